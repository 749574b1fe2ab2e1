//! `busplay verify`: is everything there, and is it intact?

mod cycle;
mod files;
mod gaps;
mod report;
mod sessions;
mod traffic;

use busreel_runtime::{Outcome, stdout};
use busreel_store::check::{FileCheck, check_file};
use busreel_store::{FileInfo, Recording};

use self::report::{Json, Report, Summary, Text};
use crate::incidents::{UNFINISHED, unfinished_incidents};
use crate::reading::Paths;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    #[command(flatten)]
    paths: Paths,
    /// List the valid chunks too
    #[arg(long)]
    chunks: bool,
    /// Fail on gaps in session ids and cycles too, though the vehicle may have made them
    #[arg(long)]
    strict: bool,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(arguments: &Arguments) -> anyhow::Result<Outcome> {
    let (recording, imported) = arguments.paths.open(Default::default())?;
    let recording = recording.counted_once();
    let out = stdout();
    let mut report: Box<dyn Report> = match arguments.json {
        true => Box::new(Json::begin(out)?),
        false => Box::new(Text { out, lists_valid_chunks: arguments.chunks }),
    };
    let mut summary = Summary::default();
    for file in recording.files() {
        let check = examine(&recording, file);
        let invalid = report::invalid_chunks(&check);
        summary.valid_chunks += check.chunks.len() - invalid;
        summary.invalid_chunks += invalid;
        summary.damaged_files += usize::from(!report::is_valid(&check));
        report.file(&imported.name_of(&file.path), file, &check)?;
    }
    summary.unreadable = (recording.damage().iter())
        .filter(|damage| recording.files().iter().all(|file| file.path != damage.path))
        .map(|damage| imported.describe(damage))
        .collect();
    summary.missing_files = files::missing(&recording);
    summary.dropped = (recording.sources().iter())
        .filter(|source| source.counts.dropped.total() > 0)
        .map(|source| (source.name.clone(), source.counts.dropped))
        .collect();
    summary.traffic = traffic::search(&recording);
    for directory in unfinished_incidents(&recording) {
        summary.traffic.add_cut_short(&directory, UNFINISHED, true);
    }

    let Summary { damaged_files, unreadable, missing_files, dropped, traffic, .. } = &summary;
    let is_whole = *damaged_files == 0
        && unreadable.is_empty()
        && missing_files.is_empty()
        && traffic.undecodable.is_empty()
        && !traffic.cut_short.iter().any(|it| it.is_fault);
    let has_losses = !dropped.is_empty() || !traffic.losses.is_empty();
    let has_gaps = !traffic.session_gaps.is_empty() || !traffic.cycle_gaps.is_empty();
    summary.ok = is_whole && !has_losses && !(arguments.strict && has_gaps);
    report.finish(&summary)?;
    Ok(Outcome::incomplete_if(!summary.ok))
}

/// All that is wrong with a file, each thing once.
fn examine(recording: &Recording, file: &FileInfo) -> FileCheck {
    let mut check = check_file(recording, file);
    let of_chunks: Vec<_> = check.chunks.iter().filter_map(|chunk| chunk.damage(file)).collect();
    let on_opening = recording.damage().iter().filter(|damage| damage.path == file.path);
    check.faults.extend(on_opening.filter(|it| !of_chunks.contains(it)).map(|it| it.what.clone()));
    // Damage explains a wrong count.
    if report::is_valid(&check) {
        check.faults = files::miscounts(recording, file);
    }
    check
}
