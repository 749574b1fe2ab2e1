//! `busplay export`: what is selected, and which writer the extension picks.

mod columns;
mod csv;
mod cut;
mod frames;
mod parquet;
mod spool;
mod tables;

use std::fs;
use std::io::{self, Write};
use std::ops::Range;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use busreel_expr::Filter;
use busreel_runtime::describe::DescribeFlags;
use busreel_runtime::log::Printable;
use busreel_runtime::{FilterFlags, Outcome, UsageError, Window, bail_usage, print_json};
use busreel_store::{Timestamp, Topic};
use busreel_traces::ExportFormat;

use self::tables::TableFormat;
use crate::reading::{Paths, Reading, directory_of};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    #[command(flatten)]
    paths: Paths,
    /// The file to write; its extension picks the format. Frames: .pcapng, .pcap, .asc, .blf or .log
    /// (candump). Signals: .csv or .parquet, a directory if there are several topics. A cut: .mcap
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

#[derive(Clone, Copy)]
enum Target {
    Frames(ExportFormat),
    Tables(TableFormat),
    Cut,
}

impl Target {
    fn of(output: &Path) -> anyhow::Result<Self> {
        match output.extension().unwrap_or_default().to_ascii_lowercase().to_str() {
            Some("csv") => Ok(Self::Tables(TableFormat::Csv)),
            Some("parquet") => Ok(Self::Tables(TableFormat::Parquet)),
            Some("mcap") => Ok(Self::Cut),
            _ => ExportFormat::from_path(output).map(Self::Frames).map_err(|error| {
                UsageError::of(format_args!(
                    "{error}; .csv or .parquet for signals; .mcap for a cut"
                ))
            }),
        }
    }
}

/// The part of a recording that the flags ask for.
struct Selection {
    reading: Reading,
    filter: Option<Filter>,
    times: Range<Timestamp>,
    sources: Vec<usize>,
    /// False if `sources` are simply all there are.
    are_named: bool,
}

impl Selection {
    fn of(arguments: &Arguments) -> anyhow::Result<Self> {
        let reading = Reading::open_own(&arguments.paths, arguments.describe.given()?)?;
        let filter = reading.filter(&arguments.filter)?;
        let sources = match &arguments.source[..] {
            [] => (0..reading.recording.sources().len()).collect(),
            names => names.iter().map(|it| reading.find_source(it)).collect::<Result<_, _>>()?,
        };
        let times = arguments.window.of(&reading.recording)?;
        Ok(Self { reading, filter, times, sources, are_named: !arguments.source.is_empty() })
    }

    fn has_source_of(&self, topic: &Topic) -> bool {
        topic.source.map_or(!self.are_named, |it| self.sources.contains(&it))
    }
}

/// What was written, for people and for scripts.
struct Summary {
    amount: String,
    json: serde_json::Value,
}

pub(crate) fn run(arguments: &Arguments) -> anyhow::Result<Outcome> {
    let (output, inputs) = (&arguments.output, &arguments.paths.recordings);
    let target = Target::of(output)?;
    let selection = Selection::of(arguments)?;
    let files = selection.reading.recording.files().iter().map(|file| &file.path);
    if let Some(input) = inputs.iter().chain(files).find(|input| is_same_file(input, output)) {
        bail_usage!("--output would overwrite the input {}; choose another name", input.display());
    }
    let summary = match target {
        Target::Frames(format) => frames::write(&selection, format, output)?,
        Target::Tables(format) => tables::write(&selection, format, output)?,
        Target::Cut => {
            refuse_to_join(inputs, output)?;
            cut::write(&selection, output)?
        }
    };
    if arguments.json {
        print_json(&summary.json)?;
    } else {
        writeln!(io::stdout(), "{} in {}", summary.amount, Printable(&output.to_string_lossy()))?;
    }
    Ok(selection.reading.outcome())
}

/// Every MCAP file below a directory belongs to its recording.
fn refuse_to_join(inputs: &[PathBuf], output: &Path) -> anyhow::Result<()> {
    let Ok(place) = fs::canonicalize(directory_of(output)) else {
        return Ok(());
    };
    if let Some(input) = inputs.iter().find(|it| place.ancestors().any(|up| is_same_file(it, up))) {
        bail_usage!(
            "a cut inside {} would become part of that recording, and double its messages; write it elsewhere",
            input.display()
        );
    }
    Ok(())
}

fn is_same_file(one: &Path, other: &Path) -> bool {
    let identity = |path| fs::metadata(path).ok().map(|it| (it.dev(), it.ino()));
    identity(one).is_some_and(|it| Some(it) == identity(other))
}
