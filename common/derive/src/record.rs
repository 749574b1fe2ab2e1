//! The record that crosses the program, and the sources that records come from.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use busreel_wire::Timestamp;

use crate::cdr::DecodeError;
use crate::topic::{Layer, source_name};
use crate::value::{MessageType, Value};

/// A source's place among the [`SourceNames`].
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct SourceId(u32);

impl SourceId {
    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// What goes with a record's CDR bytes through a queue.
#[derive(Debug, Clone, Copy)]
pub struct Label {
    /// It means nothing for an event.
    pub source: SourceId,
    pub message_type: MessageType,
    pub log_time: Timestamp,
    pub publish_time: Timestamp,
    /// It is not part of the output, and only sets the state that later records meet.
    pub is_context: bool,
    /// Any frames within it are records of their own already.
    pub is_unwrapped: bool,
}

impl Label {
    #[inline]
    pub fn new(source: SourceId, message_type: MessageType, time: Timestamp) -> Self {
        let (log_time, publish_time) = (time, time);
        Self {
            source,
            message_type,
            log_time,
            publish_time,
            is_context: false,
            is_unwrapped: false,
        }
    }

    pub fn of_event(time: Timestamp) -> Self {
        Self::new(SourceId::default(), MessageType::Event, time)
    }

    /// For a message that is read from a recording.
    #[inline]
    pub fn of_stored(
        layer: Layer,
        message_type: MessageType,
        log_time: Timestamp,
        publish_time: Timestamp,
    ) -> Self {
        let (source, is_context) = (SourceId::default(), layer == Layer::State);
        Self { source, message_type, log_time, publish_time, is_context, is_unwrapped: true }
    }

    /// When it was received. State has that as its `publish_time`; other records may have a
    /// capture module's time there, which must not decide when an offer expires.
    #[inline]
    pub fn received(&self) -> Timestamp {
        let is_state = self.is_context && self.message_type == MessageType::SomeipMessage;
        if is_state { self.publish_time } else { self.log_time }
    }
}

/// A frame, a message or an event, decoded once for all who look at it.
#[derive(Debug, Clone)]
pub struct Record<'a> {
    pub label: Label,
    pub value: Value<'a>,
    pub cdr: &'a [u8],
}

impl<'a> Record<'a> {
    #[inline(always)]
    pub fn decode(label: Label, cdr: &'a [u8]) -> Result<Self, DecodeError> {
        Ok(Self { label, value: Value::decode(label.message_type, cdr)?, cdr })
    }

    /// For the path of every captured frame. `take` is compiled once for each common type, since
    /// a value of any type would be put together in memory byte by byte.
    #[inline(always)]
    pub fn decode_into(
        label: Label,
        cdr: &'a [u8],
        take: impl FnOnce(Self),
    ) -> Result<(), DecodeError> {
        use MessageType::{CanFrame, EthernetFrame};
        match label.message_type {
            EthernetFrame => take(Self { label, value: Value::decode(EthernetFrame, cdr)?, cdr }),
            CanFrame => take(Self { label, value: Value::decode(CanFrame, cdr)?, cdr }),
            _ => take(Self::decode(label, cdr)?),
        }
        Ok(())
    }
}

#[derive(Debug)]
struct NamedSource {
    interface: String,
    frames: Option<MessageType>,
    name: String,
}

/// Gives each interface an id and a name that is valid in a topic. Clones share them.
#[derive(Debug, Clone, Default)]
pub struct SourceNames(Arc<Mutex<Vec<NamedSource>>>);

impl SourceNames {
    /// The source for an interface with `frames` of this type, and its name. Two files' `eth0` are
    /// one source, while `eth0.1` and `eth0_1` stay apart.
    pub fn add(&self, interface: &str, frames: Option<MessageType>) -> (SourceId, String) {
        let mut sources = self.lock();
        let known = sources.iter().position(|it| it.interface == interface && it.frames == frames);
        let index = known.unwrap_or_else(|| {
            let base = source_name(interface);
            let mut candidates =
                std::iter::once(base.clone()).chain((2..).map(|number| format!("{base}_{number}")));
            let name = candidates
                .find(|name| sources.iter().all(|it| it.name != *name))
                .unwrap_or_default();
            sources.push(NamedSource { interface: interface.into(), frames, name });
            sources.len() - 1
        });
        (SourceId(index as u32), sources[index].name.clone())
    }

    pub fn name(&self, source: SourceId) -> String {
        self.lock()[source.index()].name.clone()
    }

    /// The names in the order of their ids, leaving out the first `known`.
    pub fn after(&self, known: usize) -> Vec<String> {
        self.lock()[known..].iter().map(|source| source.name.clone()).collect()
    }

    fn lock(&self) -> MutexGuard<'_, Vec<NamedSource>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn interfaces_whose_names_collide_stay_apart() {
        let names = SourceNames::default();
        let (ethernet, can) = (MessageType::EthernetFrame, MessageType::CanFrame);
        let ids =
            [("eth0.1", ethernet), ("eth0_1", ethernet), ("eth0.1", can), ("eth0.1", ethernet)]
                .map(|(interface, frames)| names.add(interface, Some(frames)).0.index());
        assert_eq!(ids, [0, 1, 2, 0]);
        assert_eq!(names.after(0), ["eth0_1", "eth0_1_2", "eth0_1_3"]);
    }
}
