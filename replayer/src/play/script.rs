//! What is to be played, in order: the recording under the window, the routes and the filter.

use std::sync::Arc;

use anyhow::anyhow;
use busreel_expr::Filter;
use busreel_runtime::Sieve;
use busreel_store::{Message, Query, Topic, Value};

use super::pace::{Position, Track};
use crate::reading::Reading;
use crate::serve::{Plan, Repeats};

/// Where each topic goes.
#[derive(Debug, Clone)]
pub(super) struct Routing {
    /// By the topic's index.
    pub(super) wires: Vec<Vec<usize>>,
    pub(super) plan: Option<Arc<Plan>>,
}

impl Routing {
    pub(super) fn takes(&self, topic: &Topic) -> bool {
        !self.wires[topic.index].is_empty()
            || self.plan.as_ref().is_some_and(|plan| plan.plays(topic))
    }
}

/// A message that is played: a frame, or an event with the index of its instance.
pub(super) struct Line<'a> {
    pub(super) position: Position,
    pub(super) message: &'a Message<'a>,
    pub(super) value: &'a Value<'a>,
    pub(super) instance: Option<usize>,
}

#[derive(Debug)]
pub(super) struct Script {
    pub(super) reading: Reading,
    pub(super) track: Track,
    pub(super) routing: Routing,
    pub(super) filter: Option<Filter>,
}

impl Script {
    /// Goes through the rest of the lap. `visit` gets `None` for each message that is left out, so
    /// that it can stop a long search.
    pub(super) fn walk_lap<E>(
        &self,
        from: Position,
        visit: impl FnMut(Option<Line<'_>>) -> Result<(), E>,
    ) -> Result<(), E> {
        self.walk(from, |topic| self.routing.takes(topic), visit)
    }

    /// Like [`walk_lap`](Self::walk_lap), over some topics only.
    pub(super) fn walk<E>(
        &self,
        from: Position,
        takes: impl Fn(&Topic) -> bool,
        mut visit: impl FnMut(Option<Line<'_>>) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut sieve = Sieve::new(self.filter.as_ref(), &self.reading.recording);
        let topics = self.reading.recording.topics().iter();
        let wanted: Vec<bool> = topics.map(|topic| takes(topic) && sieve.may_pass(topic)).collect();
        let query = Query::all()
            .during(from.time..self.track.times.end)
            .topics(|topic| wanted[topic.index]);
        let (mut repeats, mut next) = (Repeats::default(), Position::at(from.lap, from.time));
        self.reading.for_each(query, |message, value| {
            let position = next.max(Position::at(from.lap, message.log_time));
            next = position.just_after();
            if !sieve.passes(message, value) || position < from {
                return visit(None);
            }
            let instance = match (value, &self.routing.plan) {
                (Value::Someip(event), Some(plan)) if event.header.is_event() => {
                    let source = message.topic.source.unwrap_or(0);
                    plan.instance_for(event).filter(|&instance| {
                        !repeats.is_copy(instance, source, position.time, event)
                    })
                }
                _ => None,
            };
            let is_played = instance.is_some() || matches!(value, Value::Frame(_));
            visit(is_played.then_some(Line { position, message, value, instance }))
        })
    }

    /// Where a step to `filter` ends, or why nowhere.
    pub(super) fn step_to(&self, from: Position, filter: &Filter) -> anyhow::Result<Position> {
        let warnings = Reading::warn_of_unknown_sources(&[&self.reading], [filter]);
        self.search(from, filter).ok_or_else(|| {
            let causes: String = warnings.iter().flat_map(|it| ["; ", it]).collect();
            anyhow!("nothing that is still to be played matches{causes}")
        })
    }

    /// The first line from `from` on that passes `filter`, on this lap or the next.
    pub(super) fn search(&self, from: Position, filter: &Filter) -> Option<Position> {
        let next_lap = (from.lap < self.track.last_lap)
            .then(|| Position::at(from.lap + 1, self.track.times.start));
        [from].into_iter().chain(next_lap).find_map(|from| {
            let mut sieve = Sieve::new(Some(filter), &self.reading.recording);
            let walked = self.walk_lap(from, |line| match line {
                Some(line) if sieve.passes(line.message, line.value) => Err(line.position),
                _ => Ok(()),
            });
            walked.err()
        })
    }
}
