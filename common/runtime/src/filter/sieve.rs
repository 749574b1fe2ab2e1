use std::collections::HashMap;
use std::ops::Range;

use busreel_expr::{Body, Carried, Filter, Link, Subject, Truth};
use busreel_signals::{Carrier, Descriptions, TypeId};
use busreel_store::{
    Layer, Message, MessageType, Query, Reader, Recording, Topic, Value, signals_topic,
};
use busreel_wire::someip::Dissector;
use busreel_wire::{Frame, Timestamp};

use super::Gate;
use crate::someip::SD_LAYER;

/// A filter's verdicts on one pass through a recording.
pub struct Sieve(Option<Active>);

struct Active {
    filter: Filter,
    recording: Recording,
    /// By the source's index.
    sources: Vec<(Gate, Dissector)>,
    /// By the topic's index.
    signals: Vec<Option<StoredType>>,
    stated: Option<Box<Discovery>>,
}

/// The type of a topic of signals.
#[derive(Clone, Copy)]
pub struct StoredType {
    pub id: TypeId,
    /// False if it was recorded with another description, by which the filter cannot read it.
    pub is_readable: bool,
}

/// By the topic's index.
pub fn stored_types(descriptions: &Descriptions, recording: &Recording) -> Vec<Option<StoredType>> {
    let mut by_topic: HashMap<_, Vec<_>> = HashMap::new();
    for source in recording.sources() {
        for id in descriptions.for_source(&source.name).types() {
            let of = &descriptions.types()[id.index()];
            by_topic.entry(signals_topic(&source.name, &of.path)).or_default().push((id, of));
        }
    }
    let stored = |topic: &Topic| {
        let each = by_topic.get(&topic.name)?.iter().map(|&(id, of)| StoredType {
            id,
            is_readable: of.is_defined_by(&topic.schema.definition),
        });
        each.max_by_key(|it| it.is_readable)
    };
    recording.topics().iter().map(stored).collect()
}

impl Sieve {
    pub fn new(filter: Option<&Filter>, recording: &Recording) -> Self {
        Self::with_topics(filter, recording, true)
    }

    /// For whoever shows frames and messages side by side: each has its own topic and no other.
    pub fn by_own_topic(filter: Option<&Filter>, recording: &Recording) -> Self {
        Self::with_topics(filter, recording, false)
    }

    fn with_topics(filter: Option<&Filter>, recording: &Recording, has_carried: bool) -> Self {
        Self(filter.map(|filter| {
            Active {
                filter: filter.clone(),
                recording: recording.clone(),
                sources: (recording.sources().iter())
                    .map(|it| {
                        (Gate::with_topics(filter, &it.name, has_carried), Dissector::new(&[]))
                    })
                    .collect(),
                signals: stored_types(filter.descriptions(), recording),
                stated: None,
            }
        }))
    }

    /// False if nothing on this topic can pass, so that it need not be read.
    pub fn may_pass(&self, topic: &Topic) -> bool {
        let Some(active) = &self.0 else { return true };
        let body = match (topic.message_type, topic.layer) {
            (Some(MessageType::CanFrame), _) => Body::AnyCan,
            (Some(MessageType::EthernetFrame), _) => Body::AnyEthernet,
            (Some(MessageType::SomeipMessage), Layer::Messages(member)) => Body::AnyMessage(member),
            (Some(MessageType::SomeipMessage), _) => Body::AnyMessage(None),
            _ => Body::Other,
        };
        match topic.source {
            Some(it) if !matches!(body, Body::Other) => {
                let is_message = matches!(topic.layer, Layer::Messages(_));
                active.sources[it].0.judge_unknown(&topic.name, body, is_message) != Truth::No
            }
            _ if topic.layer == Layer::Signals => active.passes_signals(topic, None),
            _ => active.passes_alone(topic, body),
        }
    }

    /// Call it in time order, and for every frame of a topic that [may pass](Self::may_pass).
    #[inline]
    pub fn passes(&mut self, message: &Message<'_>, value: &Value<'_>) -> bool {
        self.0.as_mut().is_none_or(|active| active.passes(message, value))
    }
}

impl Active {
    fn passes(&mut self, stored: &Message<'_>, value: &Value<'_>) -> bool {
        let topic = stored.topic;
        match (value, topic.source) {
            (Value::Frame(Frame::Ethernet(frame)), Some(source)) => {
                self.passes_ethernet(source, stored.log_time, &Link::new(*frame))
            }
            (Value::Frame(Frame::Ethernet(frame)), None) => {
                self.passes_alone(topic, Body::Ethernet(&Link::new(*frame), None))
            }
            (Value::Frame(Frame::Can(frame)), Some(it)) => self.sources[it].0.passes_can(frame),
            (Value::Frame(Frame::Can(frame)), None) => self.passes_alone(topic, Body::Can(frame)),
            (Value::Someip(it), Some(source)) if topic.layer == Layer::State => self.sources
                [source]
                .0
                .passes_carrier(Some(&topic.name), &it.header, Some(it.payload), Body::Message(it)),
            (Value::Someip(it), Some(source)) => {
                self.sources[source].0.passes_on(Some(&topic.name), it, Body::Message(it))
            }
            (Value::Someip(message), None) => self.passes_alone(topic, Body::Message(message)),
            _ if topic.layer == Layer::Signals => self.passes_signals(topic, Some(stored.data)),
            _ => self.passes_alone(topic, Body::Other),
        }
    }

    fn subject<'a, 'f>(&'a self, topic: &'a Topic, body: Body<'a, 'f>) -> Subject<'a, 'f> {
        let source = topic.source.map(|index| self.recording.sources()[index].name.as_str());
        Subject::new(source, &topic.name, body)
    }

    fn passes_alone(&self, topic: &Topic, body: Body<'_, '_>) -> bool {
        self.filter.judge(&self.subject(topic, body)) != Truth::No
    }

    /// For one message on a topic of signals, or else for any.
    fn passes_signals(&self, topic: &Topic, cdr: Option<&[u8]>) -> bool {
        let Some(StoredType { id, is_readable }) = &self.signals[topic.index] else {
            return self.passes_alone(topic, Body::Other);
        };
        let body = match self.filter.descriptions().carrier(*id) {
            Carrier::Can { id, is_extended } => Body::CanSignals(id, is_extended),
            Carrier::Someip { service, method } => Body::SomeipSignals(service, method),
        };
        let signals = match cdr {
            Some(_) if *is_readable => Carried::Known(*id, cdr),
            _ => Carried::Perhaps(std::slice::from_ref(id)),
        };
        self.filter.judge(&self.subject(topic, body).with_signals(signals)) != Truth::No
    }

    fn passes_ethernet(&mut self, source: usize, now: Timestamp, link: &Link<'_>) -> bool {
        let needs_dissector = self.sources[source].0.needs_dissector(link);
        if needs_dissector {
            let mut stated = self.stated.take().unwrap_or_else(|| self.begin_at(now));
            stated.catch_up(now, &mut self.sources);
            self.stated = Some(stated);
        }
        let (gate, dissector) = &mut self.sources[source];
        let passes = gate.passes_ethernet(link, dissector);
        if needs_dissector {
            dissector.read_packet(now, link.packet(), link.frame().direction, |_| {});
        }
        passes
    }

    /// Learns the SD from before the pass, and returns the states that are still to come.
    fn begin_at(&mut self, now: Timestamp) -> Box<Discovery> {
        // Each file opens with what is in force, so nothing earlier is needed.
        let open = self.recording.files().iter().filter(|file| file.span.contains(&now));
        let from = open.map(|file| file.span.start).min().unwrap_or(now);
        // SD is in most chunks, and only instances are worth unpacking them all for.
        let past: &[Layer] =
            if self.filter.needs().instance { &[Layer::State, SD_LAYER] } else { &[Layer::State] };
        Discovery::new(&self.recording, from..now, past).catch_up(now, &mut self.sources);
        Discovery::new(&self.recording, now..Timestamp::MAX, &[Layer::State]).into()
    }
}

/// Stored SD that a pass does not find in its frames: it came earlier, or a filter left it only in
/// the state.
struct Discovery {
    reader: Reader,
    /// The time and source of the message in `bytes`, which is not due yet.
    waiting: Option<(Timestamp, usize)>,
    bytes: Vec<u8>,
}

impl Discovery {
    fn new(recording: &Recording, times: Range<Timestamp>, layers: &[Layer]) -> Self {
        let reader =
            recording.read(Query::all().during(times).topics(|it| layers.contains(&it.layer)));
        let mut discovery = Self { reader, waiting: None, bytes: Vec::new() };
        discovery.advance();
        discovery
    }

    fn advance(&mut self) {
        self.waiting = None;
        // Damage is reported by whoever reads the frames.
        while let Some(next) = self.reader.next_message() {
            if let Ok(it) = next
                && let Some(source) = it.topic.source
            {
                it.data.clone_into(&mut self.bytes);
                self.waiting = Some((it.log_time, source));
                return;
            }
        }
    }

    fn catch_up(&mut self, now: Timestamp, sources: &mut [(Gate, Dissector)]) {
        while let Some((time, source)) = self.waiting.filter(|(time, _)| *time <= now) {
            if let Ok(Value::Someip(it)) = Value::decode(MessageType::SomeipMessage, &self.bytes)
                && it.header.is_sd()
            {
                // The recorder has counted it if it is malformed.
                let _ = sources[source].1.register_mut().observe(time, &it);
            }
            self.advance();
        }
    }
}
