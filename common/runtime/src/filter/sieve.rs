use std::ops::Range;

use busreel_expr::{Body, Filter, Link, Subject, Truth};
use busreel_store::{Layer, Message, MessageType, Query, Reader, Recording, Topic, Value};
use busreel_wire::someip::Dissector;
use busreel_wire::{Frame, Timestamp};

use super::Gate;

const SD_LAYER: Layer = Layer::Messages(Some((0xffff, 0x8100)));

/// A filter's verdicts on one pass through a recording.
pub struct Sieve(Option<Active>);

struct Active {
    filter: Filter,
    recording: Recording,
    /// By the source's index.
    sources: Vec<(Gate, Dissector)>,
    stated: Option<Box<Discovery>>,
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
        let is_carrier = matches!(body, Body::AnyEthernet) || topic.layer == Layer::State;
        match topic.source {
            Some(it) if is_carrier => {
                active.sources[it].0.judge_carrier(&topic.name, body) != Truth::No
            }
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
            (Value::Frame(Frame::Can(frame)), _) => self.passes_alone(topic, Body::Can(frame)),
            (Value::Someip(it), Some(source)) if topic.layer == Layer::State => self.sources
                [source]
                .0
                .passes_carrier(Some(&topic.name), &it.header, Body::Message(it)),
            (Value::Someip(message), _) => self.passes_alone(topic, Body::Message(message)),
            _ => self.passes_alone(topic, Body::Other),
        }
    }

    fn passes_alone(&self, topic: &Topic, body: Body<'_, '_>) -> bool {
        let source = topic.source.map(|index| self.recording.sources()[index].name.as_str());
        self.filter.judge(&Subject::new(source, &topic.name, body)) != Truth::No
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
