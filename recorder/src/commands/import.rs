use std::path::PathBuf;

use anyhow::Context;
use busreel_pipeline::{import, open_recordings};
use busreel_runtime::{Outcome, Shutdown, Window};

use crate::config::ImportFlags;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// pcap, pcapng or candump files (gzipped or not), or recordings; merged by time
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    #[command(flatten)]
    flags: ImportFlags,
    #[command(flatten)]
    window: Window,
    /// Print the closing summary as JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(arguments: Arguments) -> anyhow::Result<Outcome> {
    let shutdown = Shutdown::on_signals()?;
    let recorded = open_recordings(&arguments.inputs)?;
    let recording = arguments.flags.resolve(recorded.as_ref())?;
    let mut summary =
        import(&recording, &arguments.inputs, recorded.as_ref(), &arguments.window, &shutdown)?;
    summary.print(&recording.output, arguments.json)?;
    summary.failure.take().map_or(Ok(()), Err).context("the import stopped early")?;
    Ok(Outcome::incomplete_if(summary.is_incomplete()))
}
