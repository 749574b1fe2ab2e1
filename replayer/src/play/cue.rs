//! From recorded messages to cues: what to do when, with bytes that are ready to send.

use std::sync::Arc;

use busreel_runtime::Batch;
use busreel_store::{Message, Topic, Value};
use busreel_wire::{ByteOrder, EthernetFrame, Frame, Packet, Transport};

use super::pace::Position;
use crate::serve::{Plan, Repeats};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Action {
    /// Send the bytes out of the wire with this index.
    Send(usize),
    /// Give the event to the subscribers of the instance with this index.
    Publish(usize),
    /// A controller makes error frames; they cannot be sent.
    SkipErrorFrame,
    /// No socket would take this frame.
    Fail,
    /// Begins each lap after the first.
    BeginLap,
    /// Holds the player to the end of the lap, since clients may call methods until then.
    EndLap,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Cue {
    pub(super) position: Position,
    pub(super) action: Action,
}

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

#[derive(Debug, Default)]
pub(super) struct Cuer {
    repeats: Repeats,
    has_warned_of_tcp: bool,
    has_warned_of_cut: bool,
}

impl Cuer {
    pub(super) fn begin_lap(&mut self) {
        self.repeats = Repeats::default();
    }

    #[inline]
    pub(super) fn add(
        &mut self,
        routing: &Routing,
        lap: u64,
        message: &Message<'_>,
        value: &Value<'_>,
        batch: &mut Batch<Cue>,
    ) {
        let time = message.log_time;
        let mut push = |action, bytes: &[u8]| {
            batch.push(Cue { position: Position { lap, time }, action }, bytes)
        };
        let wires = routing.wires[message.topic.index].iter().copied().map(Action::Send);
        match value {
            Value::Frame(Frame::Ethernet(frame)) => {
                self.warn_once(frame);
                wires.for_each(|action| push(action, frame.data));
            }
            Value::Frame(Frame::Can(frame)) if frame.is_error => push(Action::SkipErrorFrame, &[]),
            Value::Frame(Frame::Can(frame)) => match frame.to_socketcan(ByteOrder::NATIVE) {
                Ok(bytes) => wires.for_each(|action| push(action, bytes.as_ref())),
                Err(error) => {
                    tracing::warn!("at {time}: {error}");
                    push(Action::Fail, &[]);
                }
            },
            Value::Someip(event) if event.header.is_event() => {
                if let Some(instance) =
                    routing.plan.as_ref().and_then(|plan| plan.instance_for(event))
                    && !self.repeats.is_copy(
                        instance,
                        message.topic.source.unwrap_or(0),
                        time,
                        event,
                    )
                {
                    push(Action::Publish(instance), message.data);
                }
            }
            _ => {}
        }
    }

    fn warn_once(&mut self, frame: &EthernetFrame<'_>) {
        if !self.has_warned_of_cut && frame.is_cut_short() {
            self.has_warned_of_cut = true;
            tracing::warn!(
                "the capture cut some frames short; they are sent as they were captured"
            );
        }
        if !self.has_warned_of_tcp
            && Packet::parse(frame.data)
                .and_then(|it| it.transport)
                .is_some_and(|it| it.kind == Transport::Tcp)
        {
            self.has_warned_of_tcp = true;
            tracing::warn!(
                "the recording has TCP segments, which a live peer answers with a reset; --serve uses real connections"
            );
        }
    }
}
