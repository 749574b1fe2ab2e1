//! Where cues end up: on wires, or with the SOME/IP server.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use busreel_runtime::{Batch, Shutdown, bail_usage};
use busreel_store::{Layer, MessageType, Value};
use busreel_wire::Timestamp;

use super::cue::{Action, Cue, Routing};
use super::report::Report;
use super::wire::{Route, Wire};
use crate::reading::Reading;
use crate::serve::{self, Plan, Server, Values};

pub(super) struct Outputs {
    wires: Vec<Wire>,
    pub(super) server: Option<Server>,
    /// The fields' values at the start of a lap.
    opening_values: Values,
    report: Report,
}

impl Outputs {
    /// `start` is where playing will begin.
    pub(super) fn open(
        reading: &Reading,
        routes: &[Route],
        serve: Option<&serve::Settings>,
        start: Timestamp,
    ) -> anyhow::Result<(Self, Routing)> {
        let topics = reading.recording.topics();
        let mut wires: Vec<Wire> = Vec::new();
        let mut routing = Routing { wires: vec![Vec::new(); topics.len()], plan: None };
        for Route { source, interface } in routes {
            let index = reading.find_source(source)?;
            let frames = topics
                .iter()
                .find(|topic| topic.source == Some(index) && topic.layer == Layer::Frames);
            let Some((topic, bus)) = frames.zip(reading.recording.sources()[index].bus) else {
                bail_usage!(
                    "the recording has no frames of {source}; --serve plays SOME/IP messages"
                );
            };
            if !wires.iter().any(|wire| wire.is(interface, bus)) {
                wires.push(Wire::open(interface, bus)?);
            }
            routing.wires[topic.index]
                .extend(wires.iter().position(|wire| wire.is(interface, bus)));
        }

        let mut outputs =
            Self { wires, server: None, opening_values: Values::new(), report: Report::default() };
        if let Some(settings) = serve {
            let plan = Arc::new(Plan::read(reading, settings)?);
            outputs.opening_values = plan.values_at(reading, start);
            outputs.server = Some(Server::start(
                Arc::clone(&plan),
                settings,
                start,
                outputs.opening_values.clone(),
            )?);
            routing.plan = Some(plan);
        }
        let mut played: Vec<usize> =
            topics.iter().filter(|it| routing.takes(it)).filter_map(|it| it.source).collect();
        played.dedup();
        reading.warn_of_losses(played.into_iter());
        Ok((outputs, routing))
    }

    /// Carries out these cues of the batch, which all have the same action.
    pub(super) fn perform(
        &mut self,
        action: Action,
        batch: &Batch<Cue>,
        cues: Range<usize>,
        shutdown: &Shutdown,
    ) -> anyhow::Result<()> {
        let bytes = |index| batch.get(index).map_or(&[][..], |(_, bytes)| bytes);
        match (action, &self.server) {
            (Action::Send(wire), _) => self.wires[wire].send(cues, bytes, shutdown)?,
            (Action::SkipErrorFrame, _) => self.report.error_frames += cues.len() as u64,
            (Action::Fail, _) => self.report.failed += cues.len() as u64,
            (Action::Publish(instance), Some(server)) => {
                for index in cues {
                    while server.is_congested() && !shutdown.wait(Duration::from_millis(1)) {}
                    if let Ok(Value::Someip(event)) =
                        Value::decode(MessageType::SomeipMessage, bytes(index))
                    {
                        server.publish(instance, &event);
                    }
                }
            }
            (Action::BeginLap, Some(server)) => server.begin_lap(self.opening_values.clone()),
            _ => {}
        }
        Ok(())
    }

    pub(super) fn sent(&self) -> u64 {
        self.wires.iter().map(|wire| wire.sent).sum()
    }

    pub(super) fn finish(self, shutdown: &Shutdown) -> Report {
        let undrained = self.wires.iter().filter(|wire| !wire.drain(shutdown)).count();
        let sent = self.sent();
        let served = self.server.map(Server::finish);
        let failed = self
            .wires
            .iter()
            .map(|wire| wire.failed)
            .chain(served.map(|it| it.failed))
            .sum::<u64>();
        Report {
            sent,
            failed: self.report.failed + failed,
            served,
            met_trouble: undrained > 0,
            ..self.report
        }
    }
}
