use std::path::PathBuf;

use anyhow::Context;
use busreel_runtime::{Outcome, Shutdown, Window, bail_usage, spawn};

use crate::config::{DEFAULT_QUEUE_BYTES, ImportFlags};
use crate::input::Intake;
use crate::input::files::{self, Files};
use crate::journal::Journal;
use crate::pipeline::{Mode, Pipeline};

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
    let recorded = files::open_recordings(&arguments.inputs)?;
    let recording = arguments.flags.resolve(recorded.as_ref())?;
    let target = std::path::absolute(&recording.output)?;
    let target = target.canonicalize().unwrap_or(target);
    if let Some(input) =
        arguments.inputs.iter().find(|it| it.canonicalize().is_ok_and(|it| target.starts_with(it)))
    {
        bail_usage!(
            "--output lies within {}, which would then hold each frame twice; name another directory",
            input.display()
        );
    }
    let intake = Intake::new(DEFAULT_QUEUE_BYTES);
    let files = Files::open(&arguments.inputs, recorded.as_ref(), &arguments.window, &intake)?;
    let origin = crate::host::origin(recording.host.as_deref().or(files.host()), false);
    let pipeline = Pipeline::open(&recording, Mode::Import, origin, &intake, &Journal::default())?;
    let writer = spawn("write", || pipeline.run())?;
    files.feed(intake.feed(), &shutdown);
    intake.finish();
    let mut summary = writer.join();
    summary.print(&recording.output, arguments.json)?;
    summary.failure.take().map_or(Ok(()), Err).context("the import stopped early")?;
    Ok(Outcome::incomplete_if(summary.is_incomplete()))
}
