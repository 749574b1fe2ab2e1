use busreel_expr::{Body, Carried, Filter, Link, Subject, Truth};
use busreel_signals::{Carrier, Lookup, TypeId};
use busreel_store::someip_topic;
use busreel_wire::someip::{Dissector, Header, Message, Part};
use busreel_wire::{CanFrame, Packet, Transport};

use super::topics::Topics;

/// A filter's verdicts on the frames and messages of one source. What may pass, passes.
#[derive(Debug)]
pub struct Gate {
    filter: Filter,
    topics: Topics,
    /// What the topics of its messages look like; `None` if a frame has only its own topic.
    shape: Option<String>,
    /// `None` if no verdict depends on signals.
    lookup: Option<Lookup>,
    on_can: Described,
    on_ethernet: Described,
    cdr: Vec<u8>,
    /// What holds for every Ethernet frame.
    ethernet: Truth,
}

/// The signals that one kind of frame can carry.
#[derive(Debug, Default)]
struct Described {
    types: Vec<TypeId>,
    topics: Vec<String>,
}

impl Gate {
    pub fn new(filter: &Filter, source: &str) -> Self {
        Self::with_topics(filter, source, true)
    }

    pub(super) fn with_topics(filter: &Filter, source: &str, has_carried_topics: bool) -> Self {
        let shape = || {
            let topic = someip_topic(source, Some((0, 0)));
            let (start, ids) = topic.split_at(source.len() + 1);
            start.to_owned() + &ids.replace('0', "#")
        };
        let (needs, descriptions) = (filter.needs(), filter.descriptions());
        let has_carried_topics = has_carried_topics && needs.topic;
        let mut gate = Self {
            filter: filter.clone(),
            topics: Topics::new(source, descriptions, needs.topic),
            shape: has_carried_topics.then(shape),
            lookup: (needs.signals || has_carried_topics).then(|| descriptions.for_source(source)),
            on_can: Described::default(),
            on_ethernet: Described::default(),
            cdr: Vec::new(),
            ethernet: Truth::Maybe,
        };
        for id in gate.lookup.iter().flat_map(Lookup::types) {
            let described = match descriptions.carrier(id) {
                Carrier::Can { .. } => &mut gate.on_can,
                Carrier::Someip { .. } => &mut gate.on_ethernet,
            };
            described.types.push(id);
            let topic = gate.topics.signals(Some(id)).filter(|_| has_carried_topics);
            described.topics.extend(topic.map(Into::into));
        }
        gate.ethernet = gate.judge_carrier(&gate.topics.frames, Body::AnyEthernet);
        gate
    }

    /// For something on `topic` that may carry any signals, and any message unless it is one.
    pub(super) fn judge_unknown(&self, topic: &str, body: Body<'_, '_>, is_message: bool) -> Truth {
        let is_can = matches!(body, Body::AnyCan);
        let described = if is_can { &self.on_can } else { &self.on_ethernet };
        let subject = Subject::new(Some(&self.topics.source), topic, body)
            .with_signals(Carried::Perhaps(&described.types))
            .perhaps_on(&described.topics);
        let shape = self.shape.as_ref().filter(|_| !is_can && !is_message);
        self.filter.judge(&shape.map_or(subject, |it| subject.perhaps_carrying(it)))
    }

    fn judge_carrier(&self, topic: &str, body: Body<'_, '_>) -> Truth {
        self.judge_unknown(topic, body, false)
    }

    /// Decodes a payload, if the filter asks for its values. Returns whether it did.
    #[inline]
    fn decode(&mut self, id: Option<TypeId>, payload: &[u8]) -> bool {
        self.cdr.clear();
        id.is_some_and(|id| {
            self.filter.reads(id)
                && self.filter.descriptions().decode(id, payload, &mut self.cdr).is_ok()
        })
    }

    #[inline]
    fn subject<'a, 'f>(
        &'a self,
        topic: &'a str,
        body: Body<'a, 'f>,
        id: Option<TypeId>,
        is_decoded: bool,
    ) -> Subject<'a, 'f> {
        let subject = Subject::new(Some(&self.topics.source), topic, body);
        let Some(id) = id else { return subject };
        subject
            .with_signals(Carried::Known(id, is_decoded.then_some(&self.cdr)))
            .with_signals_topic(self.shape.as_ref().and(self.topics.signals(Some(id))))
    }

    pub fn passes_can(&mut self, frame: &CanFrame<'_>) -> bool {
        let id = self.lookup.as_ref().and_then(|it| it.can(frame));
        let is_decoded = self.decode(id, frame.data);
        self.filter.judge(&self.subject(&self.topics.frames, Body::Can(frame), id, is_decoded))
            != Truth::No
    }

    /// Whether verdicts depend on the dissector having read this frame.
    pub fn needs_dissector(&self, link: &Link<'_>) -> bool {
        let needs = self.filter.needs();
        let is_fragment = || link.packet().and_then(|it| it.ip).is_some_and(|ip| ip.is_fragment);
        self.ethernet == Truth::Maybe
            && (needs.someip
                || needs.signals
                || self.shape.is_some()
                || (needs.transport && is_fragment()))
    }

    /// A frame passes if any message that it carries does. `dissector` has not read it yet.
    pub fn passes_ethernet(&mut self, link: &Link<'_>, dissector: &Dissector) -> bool {
        if self.ethernet != Truth::Maybe {
            return self.ethernet == Truth::Yes;
        }
        let mut passes = None;
        if self.needs_dissector(link)
            && let Some(packet) = link.packet()
        {
            let mut rest = if self.filter.needs().signals { whole_datagram(packet) } else { &[] };
            dissector.parts(packet, link.frame().direction, |part| {
                let body = Body::Ethernet(link, Some(part));
                passes = Some(
                    passes == Some(true)
                        || match &part.header {
                            Some(header) => self.passes_carrier(
                                None,
                                header,
                                next_payload(&mut rest, part),
                                body,
                            ),
                            None => self.judge_carrier(&self.topics.frames, body) != Truth::No,
                        },
                );
            });
        }
        passes.unwrap_or_else(|| {
            let subject =
                self.subject(&self.topics.frames, Body::Ethernet(link, None), None, false);
            self.filter.judge(&subject) != Truth::No
        })
    }

    /// For something on `topic`, or else a frame, that carries a message with this header, and
    /// perhaps not all of its payload.
    pub(super) fn passes_carrier(
        &mut self,
        topic: Option<&str>,
        header: &Header,
        payload: Option<&[u8]>,
        body: Body<'_, '_>,
    ) -> bool {
        let id = self.lookup.as_ref().and_then(|it| it.someip(header));
        let is_decoded = payload.is_some_and(|payload| self.decode(id, payload));
        self.topics.learn(header);
        let mut subject = self.subject(topic.unwrap_or(&self.topics.frames), body, id, is_decoded);
        if payload.is_none() {
            subject = subject.with_signals(Carried::Perhaps(id.as_slice()));
        }
        if self.shape.is_some() {
            subject = subject.carrying(self.topics.member(header));
        }
        self.filter.judge(&subject) != Truth::No
    }

    /// For a message that came without frames.
    pub fn passes_message(&mut self, message: &Message<'_>) -> bool {
        self.passes_on(None, message, Body::Message(message))
    }

    /// For a message that came out of the dissector, while it read `link` if that is given.
    pub fn passes_dissected(&mut self, message: &Message<'_>, link: Option<&Link<'_>>) -> bool {
        self.passes_on(None, message, Body::dissected(message, link))
    }

    /// For a message on `topic`, or else on that of its member.
    pub(super) fn passes_on(
        &mut self,
        topic: Option<&str>,
        message: &Message<'_>,
        body: Body<'_, '_>,
    ) -> bool {
        let id = self.lookup.as_ref().and_then(|it| it.someip(&message.header));
        let is_decoded = self.decode(id, message.payload);
        self.topics.learn(&message.header);
        let topic = topic.unwrap_or_else(|| self.topics.member(&message.header));
        self.filter.judge(&self.subject(topic, body, id, is_decoded)) != Truth::No
    }

    /// For the signals that were decoded from `body`.
    pub fn passes_signals(&self, id: TypeId, cdr: &[u8], body: Body<'_, '_>) -> bool {
        let topic = self.topics.signals(Some(id)).unwrap_or_default();
        let subject = Subject::new(Some(&self.topics.source), topic, body);
        self.filter.judge(&subject.with_signals(Carried::Known(id, Some(cdr)))) != Truth::No
    }
}

/// Empty for TCP and for fragments, where a message need not begin with the payload.
fn whole_datagram<'a>(packet: &Packet<'a>) -> &'a [u8] {
    let is_whole = packet.ip.is_some_and(|ip| !ip.is_fragment);
    let udp = packet.transport.as_ref().filter(|it| is_whole && it.kind == Transport::Udp);
    udp.map_or(&[], |it| it.payload)
}

/// Takes the messages of a datagram up to that of `part`. A TP segment gives no payload.
fn next_payload<'a>(rest: &mut &'a [u8], part: &Part) -> Option<&'a [u8]> {
    let wanted = part.header.map(|it| [it.service, it.method].map(u16::to_be_bytes))?;
    loop {
        // The length counts from after itself.
        let (&[s0, s1, m0, m1, length @ ..], counted) = rest.split_first_chunk::<8>()?;
        let message;
        (message, *rest) = counted.split_at_checked(u32::from_be_bytes(length) as usize)?;
        // What comes between parts is a magic cookie.
        if [[s0, s1], [m0, m1]] == wanted {
            return message
                .get(Header::SIZE - 8..)
                .filter(|it| Some(it.len()) == part.payload_length);
        }
    }
}

#[cfg(test)]
mod tests {
    use busreel_signals::{DescriptionFile, Descriptions};
    use busreel_wire::{Direction, EthernetFrame};

    use super::*;

    const VEHICLE: &str = include_str!("../../../../examples/drive/vehicle.fibex.xml");
    const PORT: u16 = 30509;

    /// A notification of `Vehicle.Mode`.
    fn mode(message_type: u8, payload: &[u8]) -> Vec<u8> {
        let length = 8 + payload.len() as u8;
        [&[0x12, 0x34, 0x80, 0x02, 0, 0, 0, length, 0, 0, 0, 1, 1, 1, message_type, 0], payload]
            .concat()
    }

    fn passes(text: &str, messages: &[Vec<u8>]) -> bool {
        let file =
            DescriptionFile { name: "vehicle.xml".into(), source: None, text: VEHICLE.into() };
        let filter = Filter::parse(text, &Descriptions::load(vec![file]).unwrap().0).unwrap();
        let (payload, [high, low]) = (messages.concat(), PORT.to_be_bytes());
        let size = payload.len() as u8;
        let ethernet = [2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1, 8, 0];
        let ip = [0x45, 0, 0, size + 28, 0, 0, 0, 0, 64, 17, 0, 0, 10, 0, 0, 1, 10, 0, 0, 2];
        let udp = [high, low, high, low, 0, size + 8, 0, 0];
        let bytes = [&ethernet[..], &ip, &udp, &payload].concat();
        let link = Link::new(EthernetFrame::new(&bytes, Direction::Received));
        Gate::new(&filter, "eth0").passes_ethernet(&link, &Dissector::new(&[PORT]))
    }

    #[test]
    fn a_frame_has_the_signals_of_each_message_in_it() {
        let two = [mode(2, &[0]), mode(2, &[2])];
        assert!(passes("Vehicle.Mode == 'Emergency'", &two));
        assert!(!passes("Vehicle.Mode == 'Automatic'", &two));
        assert!(passes("topic == '/eth0/signals/Vehicle/Mode'", &two));
        assert!(!passes("topic ~ '/eth0/signals/Other*'", &two));
    }

    #[test]
    fn a_misfit_has_no_signals_and_a_segment_may_have_any() {
        assert!(!passes("Vehicle.Mode >= 0", &[mode(2, &[])]));
        let segment = mode(0x22, &[[0, 0, 0, 1].as_slice(), &[0; 16]].concat());
        assert!(passes("Vehicle.Mode == 'Emergency'", &[segment]));
    }
}
