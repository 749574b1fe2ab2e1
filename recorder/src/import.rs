//! The pipeline, fed from files.

use std::path::PathBuf;

use busreel_cli::{Landmarks, ProgressLine, Window, bail_usage, counted, open_traces};
use busreel_runtime::{Shutdown, spawn};
use busreel_store::{Recording, is_recording};
use busreel_traces::{Merge, RecordInput};
use busreel_wire::Timestamp;

use crate::input::{Intake, RecordingInput};
use crate::journal::Journal;
use crate::pipeline::{Mode, PipelineDriver};
use crate::ring::Directories;
use crate::settings::RecordingSettings;
use crate::summary::Summary;
use crate::{clock, host};

/// Files can wait for the writer, so a longer queue would only take memory.
const QUEUE_BYTES: usize = 2 << 20;

/// The recordings among the inputs, as one.
pub(crate) fn open_recordings(inputs: &[PathBuf]) -> anyhow::Result<Option<Recording>> {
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
pub(crate) struct Inputs<'a> {
    pub paths: &'a [PathBuf],
    /// What [`open_recordings`] gave.
    pub recorded: Option<&'a Recording>,
    pub window: &'a Window,
    /// What the traces leave open.
    pub options: busreel_traces::Options,
}

pub(crate) fn import(
    settings: &RecordingSettings,
    inputs: &Inputs<'_>,
    shutdown: &Shutdown,
) -> anyhow::Result<Summary> {
    for (flag, directory) in settings.directories() {
        let target = crate::ring::resolved(directory)?;
        let holds_it =
            |input: &&PathBuf| input.canonicalize().is_ok_and(|it| target.starts_with(it));
        if let Some(input) = inputs.paths.iter().find(holds_it) {
            bail_usage!(
                "{flag} lies within {}, which would then hold each frame twice; name another directory",
                input.display()
            );
        }
        crate::ring::check_access(directory, flag)?;
    }
    let intake = Intake::new(QUEUE_BYTES);
    let mut merge = open_inputs(inputs, &intake)?;
    let mut hosts = inputs.recorded.iter().flat_map(|it| it.sources()).map(|it| it.host.as_str());
    let common_host = hosts.next().filter(|first| hosts.all(|it| it == *first));
    let mut origin = host::origin(settings.host.as_deref().or(common_host), false);
    origin.is_excerpt = merge.next_time().is_some_and(|first| first < merge.times.start);
    let directories = Directories::lock(settings)?;
    let driver = PipelineDriver::start(
        settings,
        directories,
        Mode::Import,
        origin,
        &intake,
        &Journal::default(),
    )?;
    let writer = spawn("write", || driver.run())?;

    let (mut feed, mut progress, mut count) = (intake.feed(), ProgressLine::new("importing"), 0);
    while merge.step(|label, cdr| feed.batch.push(label, cdr)) {
        count += 1;
        progress.step(|| counted(count, "frame"));
        if feed.is_full() && (!feed.send() || shutdown.is_requested()) {
            break;
        }
    }
    merge.finish(clock::wall(), |label, cdr| feed.batch.push(label, cdr));
    feed.send();
    intake.finish();
    Ok(writer.join())
}

fn open_inputs(inputs: &Inputs<'_>, intake: &Intake) -> anyhow::Result<Merge> {
    let mut opened: Vec<Box<dyn RecordInput>> = Vec::new();
    if let Some(recording) = inputs.recorded {
        opened.push(Box::new(RecordingInput::new(recording, &intake.sources)));
    }
    let traces = Vec::from_iter(inputs.paths.iter().filter(|path| !is_recording(path)).cloned());
    opened.extend(open_traces(&traces, &inputs.options, &intake.sources, false)?);
    let mut merge = Merge::new(opened, false);
    // Where a trace ends shows only when it has been read.
    let known = inputs.recorded.filter(|_| traces.is_empty());
    let span =
        merge.next_time().unwrap_or_default()..known.map_or(Timestamp::MAX, |it| it.span().end);
    merge.times = inputs.window.resolve(&span, inputs.recorded.map(|it| it as &dyn Landmarks))?;
    Ok(merge)
}
