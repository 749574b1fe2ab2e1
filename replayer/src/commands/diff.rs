//! `busplay diff`: did this run do what the golden one did?

use std::io::{self, Write};
use std::path::PathBuf;

use busreel_runtime::describe::DescribeFlags;
use busreel_runtime::{FilterFlags, Outcome, TraceFlags, Window, print_json};

use crate::diff::{self, Junit};
use crate::reading::{Paths, Reading};
use crate::whole_file::write_whole;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The recording that is known to be right
    golden: PathBuf,
    /// The recording to judge
    run: PathBuf,
    #[command(flatten)]
    rules: diff::Flags,
    #[command(flatten)]
    window: Window,
    #[command(flatten)]
    filter: FilterFlags,
    #[command(flatten)]
    describe: DescribeFlags,
    #[command(flatten)]
    traces: TraceFlags,
    /// Write the verdict as JUnit XML too, with a test case for each stream
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(arguments: &Arguments) -> anyhow::Result<Outcome> {
    let (rules, given) = (arguments.rules.load()?, arguments.describe.given()?);
    let open = |path| Reading::open_own(&Paths::of(path, &arguments.traces), given.clone());
    let (golden, run) = (open(&arguments.golden)?, open(&arguments.run)?);
    let verdict = diff::compare(&golden, &run, &rules, &arguments.filter, &arguments.window)?;
    if let Some(path) = &arguments.junit {
        write_whole(path, |mut file| write!(file, "{}", Junit(&verdict)))?;
    }
    let printed = match arguments.json {
        true => print_json(&verdict),
        false => write!(io::stdout(), "{verdict}"),
    };
    match printed {
        // A reader such as `head` must not turn a regression into a success.
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(verdict.outcome()),
    }
}
