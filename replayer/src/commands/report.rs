//! `busplay report`: a picture of a recording, or of a run beside its golden recording.

use std::io::Write;
use std::path::PathBuf;

use busreel_analysis::{Paths, Timeline, diff};
use busreel_cli::describe::DescribeFlags;
use busreel_cli::{FilterFlags, Outcome, OutputFile, Window, bail_usage};
use busreel_derive::Layers;

use crate::report::{PageRequest, render};

#[derive(clap::Args)]
pub(crate) struct ReportArguments {
    #[command(flatten)]
    paths: Paths,
    /// The page to write
    #[arg(long, short, value_name = "PAGE.html")]
    output: PathBuf,
    /// Plot this signal, such as Chassis.Speed or 'Body.*'; repeat it for more [default: a few that vary]
    #[arg(long, value_name = "NAME")]
    signal: Vec<String>,
    /// Compare with this recording as `diff` does, and show both
    #[arg(long, value_name = "GOLDEN")]
    golden: Option<PathBuf>,
    #[command(flatten)]
    rules: diff::RulesFlags,
    #[command(flatten)]
    window: Window,
    #[command(flatten)]
    filter: FilterFlags,
    #[command(flatten)]
    describe: DescribeFlags,
}

/// Without their directories, since the page may be passed on.
fn names(paths: &[PathBuf]) -> String {
    let names = paths.iter().map(|it| it.file_name().unwrap_or(it.as_os_str()).to_string_lossy());
    names.collect::<Vec<_>>().join(", ")
}

pub(crate) fn run(arguments: &ReportArguments) -> anyhow::Result<Outcome> {
    let ReportArguments { paths, golden, .. } = arguments;
    let described = arguments.describe.paths();
    let inputs =
        paths.recordings.iter().chain(golden).chain(&arguments.rules.rules).chain(&described);
    let output = OutputFile::claim("--output", &arguments.output, inputs)?;
    let extension = arguments.output.extension().unwrap_or_default();
    // A slip of the hand must not put a page in a recording's place.
    if !output.is_stream() && !["html", "htm"].iter().any(|it| extension.eq_ignore_ascii_case(it)) {
        bail_usage!("--output {output} must end in .html");
    }
    if arguments.golden.is_none() && arguments.rules.rules.is_some() {
        bail_usage!("--rules needs --golden, the recording to compare with");
    }
    output.check()?;
    // However this run ends, the last one's verdict must not stand for it.
    if golden.is_some() && output.path().is_file() && !output.is_stream() {
        output.write(|mut file| {
            write!(
                file,
                "<!doctype html>\n<title>No verdict</title>\n<p>No verdict: {}.\n",
                diff::NO_VERDICT
            )
        })?;
    }
    let (page, outcome) = draw(arguments)?;
    output.write(|mut file| file.write_all(page.as_bytes()))?;
    Ok(outcome)
}

fn draw(arguments: &ReportArguments) -> anyhow::Result<(String, Outcome)> {
    let ReportArguments { paths, window, filter, .. } = arguments;
    let (rules, given) = (arguments.rules.load()?, arguments.describe.given()?);
    let open = |paths: &Paths| {
        Timeline::open_own(paths, given.clone())
            .map(|it| it.counted_once().deriving(Layers::ALL, None))
    };
    let run = open(paths)?;
    let golden =
        arguments.golden.as_ref().map(|it| open(&Paths::of(it, &paths.traces))).transpose()?;
    let compare = |golden| diff::compare(golden, &run, &rules, filter, window);
    let verdict = golden.as_ref().map(compare).transpose()?;

    let request = PageRequest {
        title: &names(&paths.recordings),
        golden_title: &names(arguments.golden.as_slice()),
        window,
        filter,
        signals: &arguments.signal,
    };
    let page = render(&request, &run, golden.as_ref().zip(verdict.as_ref()))?;
    Ok((page, verdict.map_or_else(|| run.outcome(), |it| it.outcome())))
}
