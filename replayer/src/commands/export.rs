use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::Context;
use busreel_runtime::describe::DescribeFlags;
use busreel_runtime::{FilterFlags, Outcome, Sieve, UsageError, Window, bail_usage, print_json};
use busreel_store::{Layer, MessageType, Query, Value};
use busreel_traces::{ExportFormat, TraceWriter};

use crate::reading::{Paths, Reading};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    #[command(flatten)]
    paths: Paths,
    /// The file to write; its extension picks the format: .pcapng, .pcap or .log (candump)
    #[arg(long, short, value_name = "FILE")]
    output: PathBuf,
    /// Export only this source; repeat it for more
    #[arg(long, value_name = "NAME")]
    source: Vec<String>,
    #[command(flatten)]
    window: Window,
    #[command(flatten)]
    filter: FilterFlags,
    #[command(flatten)]
    describe: DescribeFlags,
    /// Print the closing summary as JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(arguments: &Arguments) -> anyhow::Result<Outcome> {
    let format = ExportFormat::from_path(&arguments.output).map_err(UsageError::of)?;
    let reading = Reading::open_own(&arguments.paths)?.described_by(arguments.describe.given()?);
    let filter = reading.filter(&arguments.filter)?;
    let mut sieve = Sieve::new(filter.as_ref(), &reading.recording);
    let sources = choose_sources(&reading, &sieve, &arguments.source, format)?;
    reading.warn_of_losses(sources.iter().copied());
    let query = Query::all().during(arguments.window.of(&reading.recording)?).topics(|topic| {
        topic.message_type.and_then(MessageType::bus).is_some()
            && topic.source.is_some_and(|it| sources.contains(&it))
    });

    let mut frames = 0u64;
    write_whole(&arguments.output, |file| {
        let mut writer = TraceWriter::new(file, format)?;
        reading.for_each(query, |message, value| {
            let Value::Frame(frame) = value else { return Ok(()) };
            if !sieve.passes(message, value) {
                return Ok(());
            }
            frames += 1;
            writer.write(reading.source_name(message.topic), message.log_time, frame)
        })?;
        writer.finish().map(drop)
    })?;
    if arguments.json {
        print_json(&serde_json::json!({ "frames": frames }))?;
    } else {
        writeln!(io::stdout(), "{frames} frames in {}", arguments.output.display())?;
    }
    Ok(reading.outcome())
}

/// Those that were named, or else all that the format can hold, if their frames may pass.
fn choose_sources(
    reading: &Reading,
    sieve: &Sieve,
    named: &[String],
    format: ExportFormat,
) -> anyhow::Result<Vec<usize>> {
    let all = reading.recording.sources();
    let mut asked: Vec<usize> = match named {
        [] => (0..all.len()).collect(),
        _ => named.iter().map(|name| reading.find_source(name)).collect::<Result<_, _>>()?,
    };
    let topics = reading.recording.topics().iter();
    for topic in topics.filter(|it| it.layer == Layer::Frames && !sieve.may_pass(it)) {
        asked.retain(|&source| Some(source) != topic.source);
    }
    let (held, left): (Vec<usize>, Vec<usize>) =
        asked.iter().partition(|&&it| all[it].bus.is_none_or(|bus| format.holds(bus)));
    let names = |sources: &[usize]| {
        sources.iter().map(|&it| all[it].name.as_str()).collect::<Vec<_>>().join(", ")
    };
    if !left.is_empty() {
        if held.is_empty() || !named.is_empty() {
            bail_usage!(
                "{format} cannot hold the frames of {}; export them to .pcapng",
                names(&left)
            );
        }
        tracing::info!("leaving out {}, whose frames {format} cannot hold", names(&left));
    }
    let mut buses = held.iter().filter_map(|&it| all[it].bus);
    if !format.mixes_buses() && buses.next().is_some_and(|first| buses.any(|bus| bus != first)) {
        bail_usage!(
            "{format} holds Ethernet or CAN, not both; export to .pcapng, or pick with --source from {}",
            names(&held)
        );
    }
    Ok(held)
}

/// Puts a file at `path` only once it is whole, so that a failure harms nothing that was there.
fn write_whole(path: &Path, write: impl FnOnce(File) -> io::Result<()>) -> anyhow::Result<()> {
    let mut scratch = path.to_owned();
    scratch.as_mut_os_string().push(".tmp");
    let file = File::options().write(true).create(true).truncate(true).mode(0o640).open(&scratch);
    let written = file.and_then(write).and_then(|()| fs::rename(&scratch, path));
    written
        .inspect_err(|_| drop(fs::remove_file(&scratch)))
        .with_context(|| format!("cannot write {}", path.display()))
}
