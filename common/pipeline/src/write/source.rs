//! One source's way into the open chunk: its frames, what is derived from them, and its counts.

use busreel_expr::{Body, Link, Triggers};
use busreel_runtime::Gate;
use busreel_store::write::{ChannelId, ChunkEncoder, decode_can, decode_ethernet};
use busreel_store::{Counts, MessageType, Stage, Value, frames_topic};
use busreel_wire::Timestamp;
use busreel_wire::someip::{Dissector, Faults, Message};

use super::messages::Messages;
use super::signals::{Outlets, Signals};
use crate::input::Label;
use crate::settings::{Layers, RecordingSettings};

pub(super) struct SourceWriter {
    pub(super) name: String,
    frames: Option<ChannelId>,
    dissector: Dissector,
    last_frame: Option<Label>,
    derived: Derived,
    /// Whether a message that could not be put together survives in its frames.
    pub(super) keeps_frames: bool,
}

/// All that a message needs when it comes out of the dissector.
struct Derived {
    layers: Layers,
    gate: Option<Gate>,
    messages: Messages,
    signals: Signals,
    /// Since the last chunk that reached a file.
    counts: Counts,
}

impl Derived {
    #[inline]
    fn signals<'a>(
        &'a mut self,
        encoder: &'a mut ChunkEncoder,
        triggers: &'a mut Triggers,
        label: &'a Label,
    ) -> (&'a mut Signals, Outlets<'a>) {
        let (gate, counts) = (self.gate.as_ref(), &mut self.counts);
        (&mut self.signals, Outlets { encoder, triggers, gate, counts, label })
    }

    /// Returns whether the message came in `link`, and whether signals were written.
    #[inline]
    fn add_dissected(
        &mut self,
        encoder: &mut ChunkEncoder,
        triggers: &mut Triggers,
        label: &Label,
        message: &Message<'_>,
        link: Option<&Link<'_>>,
    ) -> (bool, bool) {
        if self.layers.messages {
            let passes = self.gate.as_mut().is_none_or(|it| it.passes_dissected(message, link));
            self.counts.messages +=
                u64::from(self.messages.add_if(passes, encoder, label, message));
        }
        if !self.signals.needs_messages() {
            return (false, false);
        }
        let body = Body::dissected(message, link);
        let (signals, outlets) = self.signals(encoder, triggers, label);
        (matches!(body, Body::Dissected(_, Some(_))), signals.message(outlets, message, body))
    }
}

impl SourceWriter {
    pub(super) fn new(name: String, settings: &RecordingSettings) -> Self {
        Self {
            derived: Derived {
                layers: settings.layers,
                gate: settings.filter.as_ref().map(|filter| Gate::new(filter, &name)),
                messages: Messages::new(&name),
                signals: Signals::new(&name, settings),
                counts: Counts::default(),
            },
            name,
            frames: None,
            last_frame: None,
            dissector: Dissector::new(&settings.someip_ports),
            keeps_frames: false,
        }
    }

    pub(super) fn dissector(&self) -> &Dissector {
        &self.dissector
    }

    /// Counts a frame or message that is not even looked at.
    pub(super) fn count_filtered(&mut self) {
        self.derived.counts.add_filtered(1);
    }

    #[inline]
    pub(super) fn frame(
        &mut self,
        encoder: &mut ChunkEncoder,
        triggers: &mut Triggers,
        label: &Label,
        message_type: MessageType,
        bytes: &[u8],
    ) {
        let Derived { layers, ref mut gate, ref mut signals, .. } = self.derived;
        let has_signals = signals.is_active(triggers);
        let is_looked_into = layers.messages || gate.is_some() || has_signals;
        let is = |wanted| is_looked_into && message_type == wanted;
        let link = match is(MessageType::EthernetFrame).then(|| decode_ethernet(bytes)) {
            Some(Ok(frame)) => Some(Link::new(frame)),
            _ => None,
        };
        let can = is(MessageType::CanFrame).then(|| decode_can(bytes)).and_then(Result::ok);
        let passes = match (gate, &link, &can) {
            (Some(gate), Some(link), _) => gate.passes_ethernet(link, &self.dissector),
            (Some(gate), _, Some(frame)) => gate.passes_can(frame),
            _ => true,
        };
        self.keeps_frames = layers.frames;
        let is_wanted = layers.frames && passes;
        // The frame goes first, so that LZ4 finds each message's payload just behind it.
        let mut is_written =
            is_wanted && !label.is_context && self.write_frame(encoder, label, message_type, bytes);
        if let Some(link) = &link {
            is_written |= self.dissect(encoder, triggers, label, link, passes) && !layers.frames;
        } else if has_signals && let Some(frame) = &can {
            let (signals, outlets) = self.derived.signals(encoder, triggers, label);
            is_written |= signals.can(outlets, frame) && !layers.frames;
        }
        let counts = &mut self.derived.counts;
        match (label.is_context, is_written, is_wanted) {
            (true, ..) => drop(self.dissector.take_faults()),
            (_, true, _) => counts.add_written(1),
            (_, false, false) => counts.add_filtered(1),
            (_, false, true) => counts.add_dropped(Stage::Storage, 1),
        }
    }

    /// Returns whether the frame lives on in the layer of messages or that of signals.
    #[inline]
    fn dissect(
        &mut self,
        encoder: &mut ChunkEncoder,
        triggers: &mut Triggers,
        label: &Label,
        link: &Link<'_>,
        passes: bool,
    ) -> bool {
        let (now, direction, derived) = (label.log_time, link.frame().direction, &mut self.derived);
        if !derived.layers.messages
            && !derived.signals.needs_messages()
            && !derived.gate.as_ref().is_some_and(|gate| gate.needs_dissector(link))
        {
            return false;
        }
        self.last_frame = Some(*label);
        let (mut has_message, mut has_signals) = (false, false);
        let is_someip = self.dissector.read_packet(now, link.packet(), direction, |message| {
            let (is_own, is_written) =
                derived.add_dissected(encoder, triggers, label, &message, Some(link));
            has_message |= is_own;
            has_signals |= is_own && is_written;
        });
        if derived.signals.needs_messages() && !has_message {
            derived.signals.ethernet(triggers, label, link, is_someip);
        }
        has_signals || (is_someip && passes && derived.layers.messages)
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
    pub(super) fn message(
        &mut self,
        encoder: &mut ChunkEncoder,
        triggers: &mut Triggers,
        label: &Label,
        bytes: &[u8],
    ) {
        let Ok(Value::Someip(message)) = Value::decode(MessageType::SomeipMessage, bytes) else {
            return;
        };
        if message.header.is_sd() {
            // Whoever received it has counted it if it is malformed.
            let _ = self.dissector.register_mut().observe(label.received(), &message);
        }
        let Derived { gate, messages, counts, .. } = &mut self.derived;
        let passes = gate.as_mut().is_none_or(|gate| match label.is_context {
            true => gate.passes_dissected(&message, None),
            false => gate.passes_message(&message),
        });
        if messages.add_if(passes, encoder, label, &message) {
            counts.messages += 1;
            counts.add_written(1);
        } else if !label.is_context && passes {
            counts.add_dropped(Stage::Storage, 1);
        } else if !label.is_context {
            counts.add_filtered(1);
        }
        if self.derived.signals.is_active(triggers) {
            let (signals, outlets) = self.derived.signals(encoder, triggers, label);
            signals.message(outlets, &message, Body::Message(&message));
        }
    }

    /// Carries over the SD that a filter left only in the state of an imported recording.
    pub(super) fn change_state(&mut self, encoder: &mut ChunkEncoder, label: &Label, bytes: &[u8]) {
        if let Ok(Value::Someip(message)) = Value::decode(MessageType::SomeipMessage, bytes) {
            self.derived.messages.add_to_state(encoder, label, &message);
        }
    }

    pub(super) fn write_state(
        &mut self,
        encoder: &mut ChunkEncoder,
        now: Timestamp,
        budget: usize,
    ) {
        self.derived.messages.write_state(encoder, self.dissector.register(), now, budget);
    }

    /// Gives up on the messages whose missing parts are overdue.
    pub(super) fn expire(&mut self, now: Timestamp) {
        self.dissector.expire(now);
    }

    /// Writes the whole messages that still wait behind a hole in a TCP stream.
    pub(super) fn finish(&mut self, encoder: &mut ChunkEncoder, triggers: &mut Triggers) {
        let Some(label) = self.last_frame else { return };
        self.dissector.finish(label.log_time, |message| {
            self.derived.add_dissected(encoder, triggers, &label, &message, None);
        });
    }

    pub(super) fn add_faults(&mut self, faults: Faults) {
        self.derived.counts.malformed += faults.malformed;
        self.derived.counts.incomplete += faults.incomplete;
    }

    pub(super) fn take_counts(&mut self) -> Counts {
        let faults = self.dissector.take_faults();
        if self.derived.layers.messages || self.derived.signals.stores_someip() {
            self.add_faults(faults);
        }
        std::mem::take(&mut self.derived.counts)
    }
}
