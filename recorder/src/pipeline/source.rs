//! One source's way into the open chunk: its frames, what is derived from them, and its counts.

use busreel_store::write::{ChannelId, ChunkEncoder};
use busreel_store::{Counts, MessageType, Stage, Value, frames_topic};
use busreel_wire::someip::{Dissector, Faults};
use busreel_wire::{Frame, Timestamp};

use super::messages::Messages;
use crate::config::{Layers, RecordingSettings};
use crate::input::Label;

pub(super) struct SourceWriter {
    pub(super) name: String,
    layers: Layers,
    frames: Option<ChannelId>,
    dissector: Dissector,
    messages: Messages,
    last_frame: Option<Label>,
    /// Since the last chunk that reached a file.
    counts: Counts,
    /// Whether a message that could not be put together survives in its frames.
    pub(super) keeps_frames: bool,
}

impl SourceWriter {
    pub(super) fn new(name: String, settings: &RecordingSettings) -> Self {
        Self {
            messages: Messages::new(&name),
            name,
            layers: settings.layers,
            frames: None,
            last_frame: None,
            dissector: Dissector::new(&settings.someip_ports),
            counts: Counts::default(),
            keeps_frames: false,
        }
    }

    #[inline]
    pub(super) fn frame(
        &mut self,
        encoder: &mut ChunkEncoder,
        label: &Label,
        message_type: MessageType,
        bytes: &[u8],
    ) {
        // The frame goes first, so that LZ4 finds each message's payload just behind it.
        let mut is_written = self.layers.frames
            && !label.is_context
            && self.write_frame(encoder, label, message_type, bytes);
        if self.layers.messages
            && let Ok(Value::Frame(Frame::Ethernet(frame))) = Value::decode(message_type, bytes)
        {
            self.last_frame = Some(*label);
            let carries_someip = self.dissector.read(label.log_time, &frame, |message| {
                self.counts.messages += u64::from(self.messages.add(encoder, label, &message));
            });
            is_written |= carries_someip && !self.layers.frames;
        }
        match (label.is_context, is_written, self.layers.frames) {
            (true, ..) => drop(self.dissector.take_faults()),
            (_, true, _) => self.counts.add_written(1),
            (_, false, false) => self.counts.add_filtered(1),
            (_, false, true) => self.counts.add_dropped(Stage::Storage, 1),
        }
    }

    /// Fails only when the file has no channel id left.
    #[inline]
    fn write_frame(
        &mut self,
        encoder: &mut ChunkEncoder,
        label: &Label,
        message_type: MessageType,
        bytes: &[u8],
    ) -> bool {
        if self.frames.is_none() {
            self.frames = encoder.add_channel(&frames_topic(&self.name), message_type.schema());
            self.keeps_frames = true;
        }
        self.frames
            .map(|channel| encoder.push(channel, label.log_time, label.publish_time, bytes))
            .is_some()
    }

    /// A message that came without frames. It is this source's truth, so it is always stored.
    pub(super) fn message(&mut self, encoder: &mut ChunkEncoder, label: &Label, bytes: &[u8]) {
        let Ok(Value::Someip(message)) = Value::decode(MessageType::SomeipMessage, bytes) else {
            return;
        };
        if message.header.is_sd() {
            // Whoever received it has counted it if it is malformed.
            let _ = self.dissector.register_mut().observe(label.publish_time, &message);
        }
        if self.messages.add(encoder, label, &message) {
            self.counts.messages += 1;
            self.counts.add_written(1);
        } else if !label.is_context {
            self.counts.add_dropped(Stage::Storage, 1);
        }
    }

    pub(super) fn write_state(
        &mut self,
        encoder: &mut ChunkEncoder,
        now: Timestamp,
        budget: usize,
    ) {
        self.messages.write_state(encoder, self.dissector.register(), now, budget);
    }

    /// Gives up on the messages whose missing parts are overdue.
    pub(super) fn expire(&mut self, now: Timestamp) {
        self.dissector.expire(now);
    }

    /// Writes the whole messages that still wait behind a hole in a TCP stream.
    pub(super) fn finish(&mut self, encoder: &mut ChunkEncoder) {
        let Some(label) = self.last_frame else { return };
        self.dissector.finish(label.log_time, |message| {
            self.counts.messages += u64::from(self.messages.add(encoder, &label, &message));
        });
    }

    pub(super) fn add_faults(&mut self, faults: Faults) {
        self.counts.malformed += faults.malformed;
        self.counts.incomplete += faults.incomplete;
    }

    pub(super) fn take_counts(&mut self) -> Counts {
        let faults = self.dissector.take_faults();
        self.add_faults(faults);
        std::mem::take(&mut self.counts)
    }
}
