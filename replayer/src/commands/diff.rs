//! `busplay diff`: did this run do what the golden one did?

use std::io::Write;
use std::path::PathBuf;

use busreel_analysis::diff::{self, Junit, Verdict};
use busreel_analysis::{Paths, Timeline};
use busreel_cli::describe::DescribeFlags;
use busreel_cli::{FilterFlags, Outcome, OutputFile, TraceFlags, Window, print_json, stdout};

#[derive(clap::Args)]
pub(crate) struct DiffArguments {
    /// The recording that is known to be right
    golden: PathBuf,
    /// The recording to judge
    run: PathBuf,
    #[command(flatten)]
    rules: diff::RulesFlags,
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

pub(crate) fn run(arguments: &DiffArguments) -> anyhow::Result<Outcome> {
    let DiffArguments { golden, run, .. } = arguments;
    let described = arguments.describe.paths();
    let inputs = [golden, run].into_iter().chain(&arguments.rules.rules).chain(&described);
    let junit = arguments.junit.as_ref().map(|path| OutputFile::claim("--junit", path, inputs));
    let junit = junit.transpose()?;
    let write_junit =
        |file: &OutputFile, result| file.write(|mut file| write!(file, "{}", Junit(result)));
    // However this run ends, the last one's verdict must not stand for it.
    if let Some(file) = junit.as_ref().filter(|file| !file.is_stream()) {
        write_junit(file, Err(diff::NO_VERDICT))?;
    }
    let verdict = judge(arguments);
    let failure = verdict.as_ref().err().map(|error| format!("{error:#}")).unwrap_or_default();
    if let Some(file) = &junit {
        write_junit(file, verdict.as_ref().map_err(|_| failure.as_str()))?;
    }
    let verdict = verdict?;
    match arguments.json {
        _ if junit.is_some_and(|file| file.is_stdout()) => {}
        true => print_json(&verdict)?,
        false => write!(stdout(), "{verdict}")?,
    }
    Ok(verdict.outcome())
}

fn judge(arguments: &DiffArguments) -> anyhow::Result<Verdict> {
    let (rules, given) = (arguments.rules.load()?, arguments.describe.given()?);
    let open = |path| Timeline::open_own(&Paths::of(path, &arguments.traces), given.clone());
    let (golden, run) = (open(&arguments.golden)?, open(&arguments.run)?);
    diff::compare(&golden, &run, &rules, &arguments.filter, &arguments.window)
}
