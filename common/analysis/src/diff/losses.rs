//! Where a recording is known to lack what was on the wire.

use std::collections::HashMap;
use std::convert::Infallible;
use std::ops::RangeInclusive;

use busreel_store::{Event, Layer, Query, Value};

use super::side::Side;
use super::survey::DiffSurvey;
use crate::incidents::{UNFINISHED, unfinished_incidents};
use crate::timeline::source_of_event;

/// A loss is noted when the recorder learns of it, which is up to this much later.
const NOTICE_NS: i64 = 2_000_000_000;
/// Beyond this many holes, the last one grows instead.
const MOST_HOLES: usize = 1000;
const MOST_NOTES: usize = 20;
const ALWAYS: RangeInclusive<i64> = i64::MIN..=i64::MAX;

#[derive(Default)]
pub(super) struct Losses {
    /// Each with its source, unless it concerns all.
    holes: Vec<(Option<String>, RangeInclusive<i64>)>,
    pub(super) notes: Vec<String>,
}

impl Losses {
    /// The survey has met the damaged chunks, if there are any.
    pub(super) fn of(side: &Side<'_>, survey: &DiffSurvey<'_>) -> Self {
        let (mut losses, recording) = (Self::default(), &side.timeline.recording);
        let (mut placed, mut paused) = (vec![0u64; side.names.len()], None);
        let query = Query::all().topics(|it| it.layer == Layer::Events);
        let Ok(()) = side.timeline.for_each::<Infallible>(query, |message, value| {
            let Value::Event(event) = value else { return Ok(()) };
            let time = side.offset(message.log_time);
            let source = source_of_event(recording, message.file, event);
            match event.kind.as_str() {
                Event::LOSS | Event::SKIPPED => {
                    if let Some(source) = source {
                        placed[source] = placed[source].saturating_add(event.count);
                    }
                    if message.log_time >= side.times.start && time - NOTICE_NS < side.length() {
                        let name = source.map(|it| side.names[it].clone());
                        let note = format!("{event}, at {:.3} s", time as f64 / 1e9);
                        // A recorder that hung has lost all since it fell silent.
                        let since = time - NOTICE_NS;
                        let since = source.map_or(since, |it| survey.silent_since(it, since));
                        losses.add(name, since..=time, note);
                    }
                }
                Event::CUT_SHORT if event.is_cut_short_by_fault() => {
                    losses.add(None, ALWAYS, event.to_string())
                }
                Event::PAUSED => paused = paused.or(Some(time)),
                Event::RESUMED => losses.add_pause(side, paused.take().unwrap_or(0), time),
                _ => {}
            }
            Ok(())
        });
        if let Some(since) = paused {
            losses.add_pause(side, since, i64::MAX);
        }
        for ((source, name), placed) in recording.sources().iter().zip(&side.names).zip(placed) {
            if source.counts.dropped.total() > placed {
                let note = format!("{}: frames were lost: {}", source.name, source.counts.dropped);
                losses.add(Some(name.clone()), ALWAYS, note);
            }
        }
        let mut latest = HashMap::new();
        for file in recording.files() {
            let Some(sequence) = file.origin.as_ref().map(|it| it.sequence) else { continue };
            let recorder = (file.path.parent(), &file.host);
            if let Some((before, end)) = latest.insert(recorder, (sequence, file.span.end))
                && sequence.saturating_sub(before) > 1
                && file.span.start > side.times.start
                && end < side.times.end
            {
                let note = format!("files are missing before {}", file.path.display());
                losses.add(None, side.offset(end)..=side.offset(file.span.start), note);
            }
        }
        for directory in unfinished_incidents(recording) {
            losses.add(None, ALWAYS, format!("{}: {UNFINISHED}", directory.display()));
        }
        side.timeline.damage().into_iter().for_each(|damage| losses.add(None, ALWAYS, damage));
        losses
    }

    fn add_pause(&mut self, side: &Side<'_>, start: i64, end: i64) {
        if end > 0 && start < side.length() {
            self.add(None, start..=end, format!("it was paused at {:.3} s", start as f64 / 1e9));
        }
    }

    fn add(&mut self, source: Option<String>, times: RangeInclusive<i64>, note: String) {
        match self.notes.len() {
            ..MOST_NOTES => self.notes.push(note),
            MOST_NOTES => self.notes.push("and more, which `busplay verify` lists".into()),
            _ => {}
        }
        if self.holes.len() == MOST_HOLES
            && let Some((_, last)) = self.holes.pop()
        {
            self.holes
                .push((None, *last.start().min(times.start())..=*last.end().max(times.end())));
        } else {
            self.holes.push((source, times));
        }
    }

    /// Whether anything of `source` may have been lost within `times`.
    pub(super) fn touch(&self, source: &str, times: RangeInclusive<i64>) -> bool {
        self.holes.iter().any(|(of, hole)| {
            of.as_ref().is_none_or(|it| it == source)
                && hole.start() <= times.end()
                && times.start() <= hole.end()
        })
    }
}
