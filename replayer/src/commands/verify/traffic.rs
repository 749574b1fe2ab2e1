//! One pass over the timeline, for the losses that were recorded and the gaps that were not.

use std::collections::BTreeMap;
use std::fmt;

use busreel_store::{Event, Frame, Layer, MessageType, Query, Recording, Topic, Value};
use serde::Serialize;

use super::cycle::Cycle;
use super::gaps::{Finding, Streams};
use super::sessions::{Scope, Sessions};
use crate::reading::source_of_event;
use crate::signals::Shapes;
use crate::stats::StreamId;

/// The sources' counts tell of the rest.
const MOST_LOSSES_LISTED: usize = 1000;

#[derive(Debug, Serialize)]
pub(super) struct Loss {
    pub(super) time_ns: u64,
    #[serde(flatten)]
    pub(super) event: Event,
}

#[derive(Debug, Default, Serialize)]
pub(super) struct Traffic {
    pub(super) losses: Vec<Loss>,
    pub(super) unlisted_losses: u64,
    pub(super) session_gaps: Vec<Finding>,
    pub(super) cycle_gaps: Vec<Finding>,
    /// By topic, the first signals message that does not fit its schema.
    pub(super) undecodable: BTreeMap<String, String>,
    /// Whether there were too many streams to search them all for gaps.
    pub(super) too_many_streams: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Stream {
    Can { id: u32, is_extended: bool },
    Event(Scope),
}

impl fmt::Display for Stream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Can { id, is_extended } => StreamId::Can { id, is_extended }.fmt(f),
            Self::Event(scope) => scope.fmt(f),
        }
    }
}

pub(super) fn search(recording: &Recording) -> Traffic {
    let (mut traffic, mut sessions) = (Traffic::default(), Sessions::default());
    let mut cycles = Streams::<(usize, Stream), Cycle>::default();
    let shapes = Shapes::of(recording);
    let mut reader = recording.read(Query::all().topics(is_searched));
    while let Some(message) = reader.next_message() {
        // The check of the chunks has named what cannot be read.
        let Ok(message) = message else { continue };
        if let Some(Err(fault)) = shapes.read(&message) {
            traffic.undecodable.entry(message.topic.name.clone()).or_insert(fault);
        }
        let time_ns = message.log_time.as_nanos();
        let (source, stream) = match (message.topic.source, message.value()) {
            (Some(source), Ok(Value::Frame(Frame::Can(it)))) if !it.is_error && !it.is_remote => {
                (source, Stream::Can { id: it.id, is_extended: it.is_extended })
            }
            (Some(source), Ok(Value::Someip(event))) if event.header.is_event() => {
                let scope = Scope::of(source, &event);
                sessions.add_event(scope, event.header.session, time_ns);
                (source, Stream::Event(scope))
            }
            (Some(source), Ok(Value::Someip(discovery))) if discovery.header.is_sd() => {
                sessions.add_discovery(source, &discovery);
                continue;
            }
            (_, Ok(Value::Event(event))) => {
                traffic.add_event(recording, message.file, Loss { time_ns, event });
                continue;
            }
            _ => continue,
        };
        if let Some(cycle) = cycles.state((source, stream)) {
            cycle.add(time_ns);
        }
    }

    traffic.too_many_streams = cycles.overflowed || sessions.overflowed();
    let finding = |source: usize, stream: String, period_ns, gaps| Finding {
        source: recording.sources()[source].name.clone(),
        stream,
        period_ns,
        gaps,
    };
    for (scope, gaps) in sessions.finish() {
        traffic.session_gaps.push(finding(scope.source, scope.to_string(), None, gaps));
    }
    let mut cycles = Vec::from_iter(cycles.states);
    cycles.sort_by_key(|&(key, _)| key);
    for ((source, stream), cycle) in cycles {
        if let Some((period, gaps)) = cycle.finish() {
            traffic.cycle_gaps.push(finding(source, stream.to_string(), Some(period), gaps));
        }
    }
    traffic
}

fn is_searched(topic: &Topic) -> bool {
    matches!(topic.layer, Layer::Messages(_) | Layer::Signals | Layer::Events)
        || topic.message_type == Some(MessageType::CanFrame)
}

impl Traffic {
    fn add_event(&mut self, recording: &Recording, file: usize, mut loss: Loss) {
        if ![Event::LOSS, Event::SKIPPED].contains(&loss.event.kind.as_str()) {
            return;
        }
        if self.losses.len() == MOST_LOSSES_LISTED {
            self.unlisted_losses += 1;
            return;
        }
        if let Some(source) = source_of_event(recording, file, &loss.event) {
            loss.event.source.clone_from(&recording.sources()[source].name);
        }
        self.losses.push(loss);
    }
}
