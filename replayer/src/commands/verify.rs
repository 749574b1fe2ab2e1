//! `busplay verify`: is everything there, and is it intact?

use busreel_analysis::verify::{JsonReport, TextReport, VerifyReport, verify};
use busreel_analysis::{Paths, Timeline};
use busreel_cli::{Outcome, stdout};

#[derive(clap::Args)]
pub(crate) struct VerifyArguments {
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

pub(crate) fn run(arguments: &VerifyArguments) -> anyhow::Result<Outcome> {
    let timeline = Timeline::open_unreported(&arguments.paths, None)?;
    let out = stdout();
    let mut report: Box<dyn VerifyReport> = match arguments.json {
        true => Box::new(JsonReport::begin(out)?),
        false => Box::new(TextReport { out, lists_valid_chunks: arguments.chunks }),
    };
    Ok(Outcome::incomplete_if(!verify(timeline, arguments.strict, &mut *report)?))
}
