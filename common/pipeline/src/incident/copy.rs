//! One incident's file: the state at the start of its window, and then the window.

use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use busreel_store::write::{Copier, StoredMessage};
use busreel_store::{Event, FileName, Layer, Message, MessageType, Query, Recording, Value};
use busreel_wire::Timestamp;

use crate::output::{Opening, RingChunk};
use crate::write::StateTracker;

/// Why a chunk did not reach the incident.
pub(super) enum Failure {
    /// The ring no longer has it.
    Gone,
    Storage(io::Error),
}

pub(super) struct IncidentFile {
    pub(super) copier: Copier,
    start: Timestamp,
    /// The time of the first message that was copied.
    first: Option<Timestamp>,
}

impl IncidentFile {
    /// `attempt` rises each time the same incident is copied anew.
    pub(super) fn create(
        directory: &Path,
        opening: &Opening,
        attempt: u64,
        start: Timestamp,
    ) -> io::Result<Self> {
        let name = FileName::new(attempt, start.shifted(opening.shift));
        let writer = opening.create(&directory.join(name.to_string()), attempt)?;
        let mut copier = Copier::new(writer);
        copier.encoder().set_shift(opening.shift);
        Ok(Self { copier, start, first: None })
    }

    /// Follows the SOME/IP in an `earlier` run's file and in `chunks` up to the window's start, and
    /// writes what is in force there.
    pub(super) fn write_state(&mut self, earlier: Option<&Recording>, chunks: &[Arc<RingChunk>]) {
        let mut tracker = StateTracker::default();
        if let Some(recording) = earlier {
            let query = Query::all().during(Timestamp::MIN..self.start);
            let mut reader = recording
                .read(query.topics(|it| matches!(it.layer, Layer::State | Layer::Messages(_))));
            while let Some(message) = reader.next_message() {
                if let Ok(message) = message
                    && let (Some(source), Ok(Value::Someip(someip))) =
                        (message.topic.source, message.value())
                {
                    let is_state = message.topic.layer == Layer::State;
                    let received = if is_state { message.publish_time } else { message.log_time };
                    tracker.observe(&recording.sources()[source].name, received, &someip);
                }
            }
        }
        let has_someip = |chunk: &&Arc<RingChunk>| chunk.stored.has(MessageType::SomeipMessage);
        for chunk in
            chunks.iter().filter(|chunk| chunk.times().start < self.start).filter(has_someip)
        {
            // If it is gone, the next file's state stands in.
            let _ = chunk.for_each(|message| {
                if let Some((source, layer @ (Layer::State | Layer::Messages(_)))) =
                    message.source_and_layer()
                    && message.log_time < self.start
                    && let Ok(Value::Someip(someip)) =
                        Value::decode(MessageType::SomeipMessage, message.data)
                {
                    let is_state = layer == Layer::State;
                    let received = if is_state { message.publish_time } else { message.log_time };
                    tracker.observe(source, received, &someip);
                }
            });
        }
        tracker.write(self.copier.encoder(), self.start);
    }

    /// Adds the chunk's messages within `times` to the open chunk of the copy.
    pub(super) fn take_in(
        &mut self,
        chunk: &RingChunk,
        times: &Range<Timestamp>,
    ) -> Result<(), Failure> {
        let mut copied = Ok(());
        let visit = |message: StoredMessage<'_>| {
            if copied.is_ok() && times.contains(&message.log_time) {
                self.first.get_or_insert(message.log_time);
                copied = self.copier.take_stored(&message);
            }
        };
        chunk.for_each(visit).map_err(|_| Failure::Gone)?;
        copied.map_err(Failure::Storage)
    }

    /// Adds a message of an earlier run to the open chunk of the copy.
    pub(super) fn take_read(&mut self, message: &Message<'_>) -> io::Result<()> {
        self.first.get_or_insert(message.log_time);
        self.copier.take_read(message)
    }

    /// Dated with the data, since the window may begin long before it, and a player would wait that out.
    pub(super) fn note(&mut self, event: Event) -> io::Result<()> {
        self.copier.add_event(self.first.unwrap_or(self.start), event)
    }
}
