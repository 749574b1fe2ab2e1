//! An open recording with its outputs. Opening and refilling are slow, and run off the driver's thread.

use std::sync::Arc;

use busreel_analysis::{Paths, Timeline};
use busreel_derive::Layers;
use busreel_store::Mark;

use super::outputs::Outputs;
use super::pace::{Position, Rate, Track};
use super::read_ahead::ReadAhead;
use super::script::Script;
use super::settings::PlaySettings;
use crate::serve::LastValues;

pub(super) struct Session {
    pub(super) script: Arc<Script>,
    pub(super) marks: Vec<Mark>,
    pub(super) outputs: Outputs,
    /// `None` while it is being refilled.
    pub(super) read_ahead: Option<ReadAhead>,
}

impl Session {
    pub(super) fn open(paths: &Paths, settings: &PlaySettings, rate: Rate) -> anyhow::Result<Self> {
        let timeline = Timeline::open_own(paths, settings.descriptions.clone())?;
        let filter = timeline.filter(&settings.filter)?;
        let needed = Layers { messages: settings.serve.is_some(), ..Layers::NONE };
        let timeline = timeline.deriving(needed, filter.as_ref()).without_progress();
        let recording = &timeline.recording;
        let (span, asked) = (recording.span(), settings.window.of(&timeline)?);
        let start = asked.start.max(span.start);
        let (outputs, routing) = Outputs::open(&timeline, settings, filter.as_ref(), start)?;

        // A lap ends one mean gap after its last frame, or the next lap's first would come on top of it.
        let count: u64 =
            recording.topics().iter().filter(|it| routing.takes(it)).map(|it| it.count).sum();
        let is_looped = settings.laps != Some(1);
        let gap = (span.end - span.start).div_f64(count.saturating_sub(1).max(1) as f64)
            * u32::from(is_looped);
        let times = start..asked.end.min(span.end + gap).max(start);
        let track = Track { times, last_lap: settings.laps.map_or(u64::MAX, |laps| laps - 1) };

        let marks = recording.marks();
        let script = Arc::new(Script { timeline, track, routing, filter });
        outputs.refuse_can_fd_on_classic_links(&script)?;
        let read_ahead = ReadAhead::start(
            Arc::clone(&script),
            settings.rewriter.clone(),
            (script.track.start(), false),
            settings.reach,
            rate,
        )?;
        Ok(Self { script, marks, outputs, read_ahead: Some(read_ahead) })
    }
}

/// A filled read-ahead, and the fields' values where it starts.
pub(super) fn refill(
    script: Arc<Script>,
    settings: &PlaySettings,
    (from, is_exact): (Position, bool),
    rate: Rate,
) -> anyhow::Result<(ReadAhead, LastValues)> {
    let values = script
        .routing
        .plan
        .as_ref()
        .map(|plan| plan.values_at(&script.timeline, from.time, script.filter.as_ref()));
    Ok((
        ReadAhead::start(
            script,
            settings.rewriter.clone(),
            (from, is_exact),
            settings.reach,
            rate,
        )?,
        values.unwrap_or_default(),
    ))
}
