//! One incident's file: the state at the start of its window, and then the window.

use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use busreel_derive::{Recipe, Record, StateTracker};
use busreel_store::write::{Copier, StoredMessage};
use busreel_store::{Event, FileName, Layer, Message, MessageType, Query, Recording, Value};
use busreel_wire::Timestamp;

use super::layers::IncidentLayers;
use crate::ring::{FileOpening, RingChunk};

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
    /// `None` if it holds what the ring holds.
    layers: Option<IncidentLayers>,
}

impl IncidentFile {
    /// `attempt` rises each time the same incident is copied anew.
    pub(super) fn create(
        directory: &Path,
        opening: &FileOpening,
        attempt: u64,
        start: Timestamp,
    ) -> io::Result<Self> {
        let name = FileName::new(attempt, start.shifted(opening.shift));
        let writer = opening.create(&directory.join(name.to_string()), attempt)?;
        let mut copier = Copier::new(writer);
        copier.encoder().set_shift(opening.shift);
        Ok(Self { copier, start, first: None, layers: None })
    }

    /// Follows the SOME/IP in an `earlier` run's file and in `chunks` up to the window's start, and
    /// writes what is in force there. With a `recipe`, it derives its layers from then on.
    pub(super) fn write_state(
        &mut self,
        recipe: Option<&Recipe>,
        earlier: Option<&Recording>,
        chunks: &[Arc<RingChunk>],
    ) -> io::Result<()> {
        let Some(recipe) = recipe else {
            let mut tracker = StateTracker::default();
            for_each_before(self.start, false, earlier, chunks, |source, record| {
                if let Value::Someip(message) = &record.value {
                    tracker.observe(source, &record.label, message);
                }
            });
            return self.copier.write_state(&mut tracker, self.start);
        };
        let at_roll = chunks.first().map_or(&[][..], |chunk| &chunk.derivers);
        let (mut layers, encoder) = (IncidentLayers::new(recipe, at_roll), self.copier.encoder());
        for_each_before(self.start, true, earlier, chunks, |source, record| {
            layers.add(source, record, false, encoder);
        });
        layers.write_state(self.start, encoder);
        self.layers = Some(layers);
        Ok(())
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
                match (&mut self.layers, message.is_event()) {
                    (Some(layers), false) => {
                        if let Some((source, record)) = message.record() {
                            layers.add(source, record, true, self.copier.encoder());
                        }
                    }
                    _ => copied = self.copier.take_stored(&message),
                }
            }
        };
        chunk.for_each(visit).map_err(|_| Failure::Gone)?;
        copied.map_err(Failure::Storage)
    }

    /// Adds a message of an earlier run to the open chunk of the copy.
    pub(super) fn take_read(&mut self, from: &Recording, message: &Message<'_>) -> io::Result<()> {
        self.first.get_or_insert(message.log_time);
        let Some((layers, source)) = self.layers.as_mut().zip(message.topic.source) else {
            return self.copier.take_read(message);
        };
        if let Some(record) = message.record() {
            layers.add(&from.sources()[source].name, record, true, self.copier.encoder());
        }
        Ok(())
    }

    pub(super) fn take_lost_messages(&mut self) -> u64 {
        self.layers.as_mut().map_or(0, IncidentLayers::take_lost_messages)
    }

    pub(super) fn end_earlier_run(&mut self) {
        if let Some(layers) = &mut self.layers {
            layers.restart();
        }
    }

    /// Dated with the data, since the window may begin long before it, and a player would wait that out.
    pub(super) fn note(&mut self, event: Event) -> io::Result<()> {
        self.copier.add_event(self.first.unwrap_or(self.start), event)
    }
}

/// Visits the SOME/IP messages and the state from before `start`, and if asked the frames.
fn for_each_before(
    start: Timestamp,
    with_frames: bool,
    earlier: Option<&Recording>,
    chunks: &[Arc<RingChunk>],
    mut visit: impl FnMut(&str, Record<'_>),
) {
    if let Some(recording) = earlier {
        let query = Query::all().during(Timestamp::MIN..start);
        let mut reader = recording.read(query.topics(|it| match it.layer {
            Layer::Frames => with_frames,
            layer => matches!(layer, Layer::State | Layer::Messages(_)),
        }));
        while let Some(message) = reader.next_message() {
            if let Ok(message) = message
                && let Some((source, record)) = message.topic.source.zip(message.record())
            {
                visit(&recording.sources()[source].name, record);
            }
        }
    }
    let is_wanted = |chunk: &&Arc<RingChunk>| {
        chunk.times().start < start && (with_frames || chunk.stored.has(MessageType::SomeipMessage))
    };
    for chunk in chunks.iter().filter(is_wanted) {
        // If it is gone, the next file's state stands in.
        let _ = chunk.for_each(|message| {
            if let Some((source, record)) = message.record().filter(|_| message.log_time < start) {
                visit(source, record);
            }
        });
    }
}
