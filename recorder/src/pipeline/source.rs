//! One source's way into the open chunk: its frames, what is derived from them, and its counts.

use busreel_expr::Link;
use busreel_runtime::Gate;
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
    gate: Option<Gate>,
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
            gate: settings.filter.as_ref().map(|filter| Gate::new(filter, &name)),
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
        let is_looked_into = self.layers.messages || self.gate.is_some();
        let (link, mut passes) = match is_looked_into.then(|| Value::decode(message_type, bytes)) {
            Some(Ok(Value::Frame(Frame::Ethernet(frame)))) => (Some(Link::new(frame)), true),
            Some(Ok(Value::Frame(Frame::Can(frame)))) => {
                (None, self.gate.as_ref().is_none_or(|gate| gate.passes_can(&frame)))
            }
            _ => (None, true),
        };
        if let (Some(gate), Some(link)) = (&mut self.gate, &link) {
            passes = gate.passes_ethernet(link, &self.dissector);
        }
        self.keeps_frames = self.layers.frames;
        let is_wanted = self.layers.frames && passes;
        // The frame goes first, so that LZ4 finds each message's payload just behind it.
        let mut is_written =
            is_wanted && !label.is_context && self.write_frame(encoder, label, message_type, bytes);
        if let Some(link) = &link {
            is_written |= self.dissect(encoder, label, link) && passes && !self.layers.frames;
        }
        match (label.is_context, is_written, is_wanted) {
            (true, ..) => drop(self.dissector.take_faults()),
            (_, true, _) => self.counts.add_written(1),
            (_, false, false) => self.counts.add_filtered(1),
            (_, false, true) => self.counts.add_dropped(Stage::Storage, 1),
        }
    }

    /// Returns whether the frame carries SOME/IP for the layer of messages.
    #[inline]
    fn dissect(&mut self, encoder: &mut ChunkEncoder, label: &Label, link: &Link<'_>) -> bool {
        let (now, direction) = (label.log_time, link.frame().direction);
        if !self.layers.messages {
            if self.gate.as_ref().is_some_and(|gate| gate.needs_dissector(link)) {
                self.dissector.read_packet(now, link.packet(), direction, |_| {});
            }
            return false;
        }
        self.last_frame = Some(*label);
        self.dissector.read_packet(now, link.packet(), direction, |message| {
            let passes =
                self.gate.as_mut().is_none_or(|it| it.passes_dissected(&message, Some(link)));
            self.counts.messages +=
                u64::from(self.messages.add_if(passes, encoder, label, &message));
        })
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
        }
        self.frames
            .map(|channel| encoder.push(channel, label.log_time, label.publish_time, bytes))
            .is_some()
    }

    /// A message that came without frames. It is this source's truth, whatever the layers.
    pub(super) fn message(&mut self, encoder: &mut ChunkEncoder, label: &Label, bytes: &[u8]) {
        let Ok(Value::Someip(message)) = Value::decode(MessageType::SomeipMessage, bytes) else {
            return;
        };
        if message.header.is_sd() {
            // Whoever received it has counted it if it is malformed.
            let _ = self.dissector.register_mut().observe(label.publish_time, &message);
        }
        let passes = self.gate.as_mut().is_none_or(|gate| match label.is_context {
            true => gate.passes_dissected(&message, None),
            false => gate.passes_message(&message),
        });
        if self.messages.add_if(passes, encoder, label, &message) {
            self.counts.messages += 1;
            self.counts.add_written(1);
        } else if !label.is_context && passes {
            self.counts.add_dropped(Stage::Storage, 1);
        } else if !label.is_context {
            self.counts.add_filtered(1);
        }
    }

    /// Carries over the SD that a filter left only in the state of an imported recording.
    pub(super) fn change_state(&mut self, encoder: &mut ChunkEncoder, label: &Label, bytes: &[u8]) {
        if let Ok(Value::Someip(message)) = Value::decode(MessageType::SomeipMessage, bytes) {
            self.messages.add_to_state(encoder, label, &message);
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
            let passes = self.gate.as_mut().is_none_or(|it| it.passes_dissected(&message, None));
            self.counts.messages +=
                u64::from(self.messages.add_if(passes, encoder, &label, &message));
        });
    }

    pub(super) fn add_faults(&mut self, faults: Faults) {
        self.counts.malformed += faults.malformed;
        self.counts.incomplete += faults.incomplete;
    }

    pub(super) fn take_counts(&mut self) -> Counts {
        let faults = self.dissector.take_faults();
        if self.layers.messages {
            self.add_faults(faults);
        }
        std::mem::take(&mut self.counts)
    }
}
