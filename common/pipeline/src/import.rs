//! The pipeline, fed from files.

use std::path::PathBuf;

use busreel_runtime::{Shutdown, Window, bail_usage, spawn};
use busreel_store::{Recording, is_recording};

use crate::input::files::Files;
use crate::{Directories, Intake, Journal, Mode, Pipeline, RecordingSettings, Summary};

/// Files can wait for the writer, so a longer queue would only take memory.
const QUEUE_BYTES: usize = 2 << 20;

/// The recordings among the inputs, as one.
pub fn open_recordings(inputs: &[PathBuf]) -> anyhow::Result<Option<Recording>> {
    let recordings: Vec<_> = inputs.iter().filter(|path| is_recording(path)).collect();
    let Some(first) = recordings.first() else { return Ok(None) };
    let recording = Recording::open(&recordings)?;
    if recording.is_foreign() {
        anyhow::bail!(
            "{} is an MCAP file of another program, with no Busreel topics; `busplay info` lists what it has",
            first.display()
        );
    }
    Ok(Some(recording))
}

/// What to import.
pub struct Inputs<'a> {
    pub paths: &'a [PathBuf],
    /// What [`open_recordings`] gave.
    pub recorded: Option<&'a Recording>,
    pub window: &'a Window,
    /// What the traces leave open.
    pub options: busreel_traces::Options,
}

pub fn import(
    settings: &RecordingSettings,
    inputs: &Inputs<'_>,
    shutdown: &Shutdown,
) -> anyhow::Result<Summary> {
    for (flag, directory) in settings.directories() {
        let target = crate::output::resolved(directory)?;
        let holds_it =
            |input: &&PathBuf| input.canonicalize().is_ok_and(|it| target.starts_with(it));
        if let Some(input) = inputs.paths.iter().find(holds_it) {
            bail_usage!(
                "{flag} lies within {}, which would then hold each frame twice; name another directory",
                input.display()
            );
        }
        crate::output::check_access(directory, flag)?;
    }
    let intake = Intake::new(QUEUE_BYTES);
    let files = Files::open(inputs, &intake)?;
    let origin = crate::origin(settings.host.as_deref().or(files.host()), false);
    let directories = Directories::lock(settings)?;
    let pipeline =
        Pipeline::open(settings, directories, Mode::Import, origin, &intake, &Journal::default())?;
    let writer = spawn("write", || pipeline.run())?;
    files.feed(intake.feed(), shutdown);
    intake.finish();
    Ok(writer.join())
}
