//! The `signals` layer, as one file or as a directory of them.

use std::fs::{self};

use anyhow::{Context, bail};
use busreel_analysis::tables::{SignalTables, TableFormat, UniqueNames};
use busreel_analysis::{NO_SIGNALS, RecordFilter};
use busreel_cli::{OutputDirectory, OutputFile, bail_usage, directory_of};
use busreel_store::Layer;
use serde_json::json;

use super::{ExportSummary, Selection};

/// Leaves room for a number and the extensions in the 255 bytes of a file name.
const LONGEST_STEM: usize = 200;

pub(super) fn write(
    selection: &Selection,
    format: TableFormat,
    target: &OutputFile,
) -> anyhow::Result<ExportSummary> {
    let output = target.path();
    let recording = &selection.timeline.recording;
    let record_filter = RecordFilter::by_own_topic(selection.filter.as_ref(), &selection.timeline);
    let chosen = choose_topics(selection, &record_filter)?;
    let is_directory = chosen.len() > 1;
    let is_vacant =
        !output.exists() || fs::read_dir(output).is_ok_and(|mut it| it.next().is_none());
    if is_directory && target.is_stream() {
        bail_usage!(
            "{} topics need a directory, and {target} is a stream; pick one with --topic",
            chosen.len()
        );
    }
    if is_directory && !is_vacant {
        bail_usage!(
            "{} topics need a new directory, and {} exists; remove it, or pick one topic with --topic",
            chosen.len(),
            output.display()
        );
    }
    selection.timeline.warn_of_losses(selection.sources.iter().copied());
    let cannot_write = || target.cannot_write();
    // Beside the output, since the system's temporary directory may be in memory.
    let spool = match target.is_stream() {
        true => tempfile::tempfile(),
        false => tempfile::tempfile_in(directory_of(output)),
    };
    let gather = |spool| {
        SignalTables::gather(
            &selection.timeline,
            &chosen,
            selection.times.clone(),
            record_filter,
            spool,
        )
    };
    let gathered = spool.and_then(gather).with_context(cannot_write)?;
    let write_table = |topic, output: &OutputFile| output.write(gathered.writer(topic, format)?);

    let scratch = is_directory.then(|| OutputDirectory::create(output));
    let scratch = scratch.transpose().with_context(cannot_write)?;
    let (mut names, mut tables, mut rows) = (UniqueNames::default(), Vec::new(), 0);
    for (&index, &count) in &gathered.row_counts {
        let topic = &recording.topics()[index];
        // Claimed even if it is not used, so that no name depends on the window.
        let mut name = names.claim(&file_stem(&topic.name));
        name += if matches!(format, TableFormat::Csv) { ".csv" } else { ".parquet" };
        let file = match &scratch {
            None => write_table(topic, target).map(|()| output.to_owned())?,
            Some(_) if count == 0 => continue,
            Some(it) => {
                write_table(topic, &OutputFile::claim("--output", &it.path().join(&name), [])?)?;
                output.join(name)
            }
        };
        tables.push(json!({ "topic": topic.name, "file": file.to_string_lossy(), "rows": count }));
        rows += count;
    }
    if let Some(scratch) = scratch {
        scratch.finish().with_context(cannot_write)?;
    }
    let amount = match is_directory {
        true => format!("{rows} rows, as a directory of {} tables,", tables.len()),
        false => format!("{rows} rows, as one table,"),
    };
    Ok(ExportSummary {
        amount,
        is_empty: rows == 0,
        json: json!({ "rows": rows, "is_directory": is_directory, "tables": tables }),
    })
}

/// Their indexes. There is at least one.
fn choose_topics(
    selection: &Selection,
    record_filter: &RecordFilter,
) -> anyhow::Result<Vec<usize>> {
    let topics = selection.timeline.recording.topics().iter();
    let signals: Vec<_> = topics.filter(|it| it.layer == Layer::Signals).collect();
    if signals.is_empty() {
        bail!("{NO_SIGNALS}");
    }
    let chosen =
        signals.iter().filter(|it| selection.has_source_of(it) && record_filter.may_pass(it));
    let chosen = Vec::from_iter(chosen.map(|it| it.index));
    if chosen.is_empty() {
        bail_usage!(
            "--source, --filter and --topic leave no topic of signals, such as {}; `busplay info` lists them",
            signals[0].name
        );
    }
    Ok(chosen)
}

/// Topics come from the file, so only what is harmless in any path is kept of them.
fn file_stem(topic: &str) -> String {
    let plain = |it: char| match it {
        '/' => '.',
        _ if it.is_ascii_alphanumeric() => it,
        _ => '_',
    };
    topic.trim_start_matches('/').chars().take(LONGEST_STEM).map(plain).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn file_names_stay_in_their_directory_and_apart() {
        let mut names = UniqueNames::default();
        let mut name = |topic: &str| names.claim(&file_stem(topic));
        assert_eq!(name("/can0/signals/Door"), "can0.signals.Door");
        assert_eq!(name("/can0/signals/DOOR"), "can0.signals.DOOR_2");
        assert_eq!(name("/../signals/a b\n"), "__.signals.a_b_");
        assert_eq!(name(&"ä".repeat(999)).len(), LONGEST_STEM);
    }
}
