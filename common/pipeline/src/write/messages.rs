//! A source's SOME/IP topics, and the state with which it opens each file.

use std::collections::BTreeMap;

use busreel_store::write::{ChannelId, ChunkEncoder, encode_someip};
use busreel_store::{MessageType, someip_topic, state_topic};
use busreel_wire::Timestamp;
use busreel_wire::someip::Message;
use busreel_wire::someip::sd::Register;
use foldhash::HashMap;

use crate::input::{Content, Label};

/// Members beyond this many share the topic `/<source>/someip/other`.
const MOST_TOPICS: usize = 4096;
/// The memory for a source's last values.
pub(super) const MOST_STATE_BYTES: usize = 4 << 20;
/// One event is remembered for at most this many instances of its service.
const MOST_INSTANCES: usize = 64;

struct LastValue {
    instance: Option<u16>,
    time: Timestamp,
    /// The whole message, in CDR.
    bytes: Vec<u8>,
}

#[derive(Default)]
struct Member {
    channel: Option<ChannelId>,
    last_values: Vec<LastValue>,
}

pub(super) struct Messages {
    source: String,
    /// By service and method id.
    members: HashMap<(u16, u16), Member>,
    others: Option<ChannelId>,
    state: Option<ChannelId>,
    state_bytes: usize,
    is_state_partial: bool,
    has_warned_of_state: bool,
    encoded: Vec<u8>,
}

fn channel(
    slot: &mut Option<ChannelId>,
    encoder: &mut ChunkEncoder,
    topic: impl FnOnce() -> String,
) -> Option<ChannelId> {
    if slot.is_none() {
        *slot = encoder.add_channel(&topic(), MessageType::SomeipMessage.schema());
    }
    *slot
}

impl Messages {
    pub(super) fn new(source: &str) -> Self {
        Self {
            source: source.into(),
            members: HashMap::default(),
            others: None,
            state: None,
            state_bytes: 0,
            is_state_partial: false,
            has_warned_of_state: false,
            encoded: Vec::new(),
        }
    }

    /// Remembers the message if it is an event, and returns whether it was written.
    #[inline]
    fn add(&mut self, encoder: &mut ChunkEncoder, label: &Label, message: &Message<'_>) -> bool {
        self.encoded.clear();
        encode_someip(message, &mut self.encoded);
        let key = (message.header.service, message.header.method);
        let has_room = self.members.len() < MOST_TOPICS || self.members.contains_key(&key);
        let mut member = has_room.then(|| self.members.entry(key).or_default());

        let mut is_written = false;
        if !label.is_context {
            let own = member.as_mut().and_then(|it| {
                channel(&mut it.channel, encoder, || someip_topic(&self.source, Some(key)))
            });
            let target = own.or_else(|| {
                channel(&mut self.others, encoder, || {
                    tracing::warn!(
                        "{} has over {MOST_TOPICS} SOME/IP members; the rest share one topic",
                        self.source
                    );
                    someip_topic(&self.source, None)
                })
            });
            is_written = target
                .map(|it| encoder.push(it, label.log_time, label.publish_time, &self.encoded))
                .is_some();
        }
        if message.header.is_event() {
            let value = (message.instance, label.received(), &self.encoded[..]);
            self.is_state_partial |=
                !member.is_some_and(|member| member.remember(value, &mut self.state_bytes));
        }
        is_written
    }

    /// Keeps an SD message that a filter left out as a change of state, for serving needs it.
    pub(super) fn add_to_state(
        &mut self,
        encoder: &mut ChunkEncoder,
        label: &Label,
        message: &Message<'_>,
    ) {
        if message.header.is_sd()
            && let Some(state) = channel(&mut self.state, encoder, || state_topic(&self.source))
        {
            self.encoded.clear();
            encode_someip(message, &mut self.encoded);
            encoder.push(state, label.log_time, label.log_time, &self.encoded);
        }
    }

    /// Returns whether the message was written to its own topic.
    #[inline]
    pub(super) fn add_if(
        &mut self,
        passes: bool,
        encoder: &mut ChunkEncoder,
        label: &Label,
        message: &Message<'_>,
    ) -> bool {
        if !passes && !label.is_context {
            self.add_to_state(encoder, label, message);
        }
        passes && self.add(encoder, label, message)
    }

    /// Writes the SD entries in force, and up to `budget` bytes of last values, smallest first.
    pub(super) fn write_state(
        &mut self,
        encoder: &mut ChunkEncoder,
        register: &Register,
        now: Timestamp,
        mut budget: usize,
    ) {
        let mut push = |time, bytes: &[u8]| {
            channel(&mut self.state, encoder, || state_topic(&self.source))
                .inspect(|&it| encoder.push(it, now, time, bytes));
        };
        register.for_each_in_force(now, |time, message| {
            self.encoded.clear();
            encode_someip(&message, &mut self.encoded);
            push(time, &self.encoded);
        });
        let mut values: Vec<_> = (self.members.iter())
            .flat_map(|(&(service, method), member)| {
                member.last_values.iter().map(move |value| (service, method, value))
            })
            .filter(|(service, _, value)| {
                value.instance.is_none_or(|instance| register.is_offered(now, *service, instance))
            })
            .collect();
        values.sort_by_key(|&(service, method, value)| {
            (value.bytes.len(), service, method, value.instance)
        });
        for (.., value) in values {
            let Some(left) = budget.checked_sub(value.bytes.len()) else {
                self.is_state_partial = true;
                break;
            };
            budget = left;
            push(value.time, &value.bytes);
        }
        if self.is_state_partial && !std::mem::replace(&mut self.has_warned_of_state, true) {
            tracing::warn!(
                "not every last value of {} fits in its state; a file served alone may lack some",
                self.source
            );
        }
    }
}

/// Follows stored messages, to write the state as of some later time.
#[derive(Default)]
pub struct StateTracker(BTreeMap<String, SourceState>);

impl StateTracker {
    /// Takes the messages of the `state` and `messages` layers in order, with their publish times.
    pub fn observe(&mut self, source: &str, time: Timestamp, message: &Message<'_>) {
        match self.0.get_mut(source) {
            Some(state) => state,
            None => self.0.entry(source.into()).or_insert(SourceState::new(source)),
        }
        .observe(time, message);
    }

    /// Writes what is in force at `now` to each source's state topic.
    pub fn write(&mut self, encoder: &mut ChunkEncoder, now: Timestamp) {
        for SourceState { register, messages } in self.0.values_mut() {
            messages.write_state(encoder, register, now, MOST_STATE_BYTES);
        }
    }
}

struct SourceState {
    register: Register,
    messages: Messages,
}

impl SourceState {
    fn new(source: &str) -> Self {
        Self { register: Register::default(), messages: Messages::new(source) }
    }

    fn observe(&mut self, time: Timestamp, message: &Message<'_>) {
        if message.header.is_sd() {
            // It was counted when it was recorded, if it is malformed.
            let _ = self.register.observe(time, message);
        }
        // Context is only remembered, so nothing reaches this encoder.
        let label = Label { is_context: true, ..Label::at(time, Content::Event) };
        self.messages.add(&mut ChunkEncoder::default(), &label, message);
    }
}

impl Member {
    /// Returns false if there is no room for the value.
    #[inline]
    fn remember(
        &mut self,
        (instance, time, bytes): (Option<u16>, Timestamp, &[u8]),
        held: &mut usize,
    ) -> bool {
        // A value from before SD named the instance is outdated by the first one after.
        let known =
            self.last_values.iter().position(|it| it.instance == instance || it.instance.is_none());
        let in_place = known.map(|index| &mut self.last_values[index]);
        if let Some(value) = in_place.filter(|it| it.bytes.len() == bytes.len()) {
            (value.instance, value.time) = (instance, time);
            value.bytes.copy_from_slice(bytes);
            return true;
        }
        let old = known.map(|index| self.last_values.swap_remove(index).bytes).unwrap_or_default();
        *held -= old.len();
        if *held + bytes.len() > MOST_STATE_BYTES || self.last_values.len() >= MOST_INSTANCES {
            return false;
        }
        let mut buffer = if old.capacity() <= 2 * bytes.len() { old } else { Vec::new() };
        bytes.clone_into(&mut buffer);
        *held += buffer.len();
        self.last_values.push(LastValue { instance, time, bytes: buffer });
        true
    }
}
