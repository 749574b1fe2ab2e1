use std::collections::HashMap;

use busreel_expr::{Body, Filter, Link, Subject, Truth};
use busreel_store::{frames_topic, someip_topic};
use busreel_wire::CanFrame;
use busreel_wire::someip::{Dissector, Header, Message};

const MOST_TOPICS_KEPT: usize = 4096;

/// A filter's verdicts on the frames and messages of one source. What may pass, passes.
#[derive(Debug, Clone)]
pub struct Gate {
    filter: Filter,
    source: String,
    frames_topic: String,
    /// What the topics of its messages look like; `None` if a frame has only its own topic.
    shape: Option<String>,
    /// By service and method, so that a name is built once.
    topics: HashMap<(u16, u16), String>,
    /// What holds for every Ethernet frame.
    ethernet: Truth,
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
        let mut gate = Self {
            filter: filter.clone(),
            source: source.into(),
            frames_topic: frames_topic(source),
            shape: (has_carried_topics && filter.needs().topic).then(shape),
            topics: HashMap::new(),
            ethernet: Truth::Maybe,
        };
        gate.ethernet = gate.judge_carrier(&gate.frames_topic, Body::AnyEthernet);
        gate
    }

    /// For something on `topic` that may carry any message.
    pub(super) fn judge_carrier(&self, topic: &str, body: Body<'_, '_>) -> Truth {
        let subject = Subject::new(Some(&self.source), topic, body);
        self.filter.judge(&self.shape.as_ref().map_or(subject, |it| subject.perhaps_carrying(it)))
    }

    pub fn passes_can(&self, frame: &CanFrame<'_>) -> bool {
        self.passes_frame(Body::Can(frame))
    }

    fn passes_frame(&self, body: Body<'_, '_>) -> bool {
        self.filter.judge(&Subject::new(Some(&self.source), &self.frames_topic, body)) != Truth::No
    }

    /// Whether verdicts depend on the dissector having read this frame.
    pub fn needs_dissector(&self, link: &Link<'_>) -> bool {
        let needs = self.filter.needs();
        let is_fragment = || link.packet().and_then(|it| it.ip).is_some_and(|ip| ip.is_fragment);
        self.ethernet == Truth::Maybe
            && (needs.someip || self.shape.is_some() || (needs.transport && is_fragment()))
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
            dissector.parts(packet, link.frame().direction, |part| {
                let body = Body::Ethernet(link, Some(part));
                passes = Some(
                    passes == Some(true)
                        || match &part.header {
                            Some(header) => self.passes_carrier(None, header, body),
                            None => self.judge_carrier(&self.frames_topic, body) != Truth::No,
                        },
                );
            });
        }
        passes.unwrap_or_else(|| self.passes_frame(Body::Ethernet(link, None)))
    }

    /// For something on `topic`, or else a frame, that carries a message with this header.
    pub(super) fn passes_carrier(
        &mut self,
        topic: Option<&str>,
        header: &Header,
        body: Body<'_, '_>,
    ) -> bool {
        let mut subject =
            Subject::new(Some(&self.source), topic.unwrap_or(&self.frames_topic), body);
        if self.shape.is_some() {
            subject = subject.carrying(topic_of(&mut self.topics, &self.source, header));
        }
        self.filter.judge(&subject) != Truth::No
    }

    /// For a message that came without frames.
    pub fn passes_message(&mut self, message: &Message<'_>) -> bool {
        self.passes_on_own_topic(&message.header, Body::Message(message))
    }

    /// For a message that came out of the dissector, while it read `link` if that is given.
    pub fn passes_dissected(&mut self, message: &Message<'_>, link: Option<&Link<'_>>) -> bool {
        // Any frame can end the wait of messages behind a hole in another stream.
        let is_its_own = |link: &&Link<'_>| {
            let ends = (message.source.ip(), message.destination.ip());
            link.packet().and_then(|it| it.ip).is_some_and(|ip| (ip.source, ip.destination) == ends)
        };
        self.passes_on_own_topic(&message.header, Body::Dissected(message, link.filter(is_its_own)))
    }

    fn passes_on_own_topic(&mut self, header: &Header, body: Body<'_, '_>) -> bool {
        let is_asked = self.filter.needs().topic;
        let topic = if is_asked { topic_of(&mut self.topics, &self.source, header) } else { "" };
        self.filter.judge(&Subject::new(Some(&self.source), topic, body)) != Truth::No
    }
}

fn topic_of<'a>(
    topics: &'a mut HashMap<(u16, u16), String>,
    source: &str,
    header: &Header,
) -> &'a str {
    if topics.len() > MOST_TOPICS_KEPT {
        topics.clear();
    }
    let member = (header.service, header.method);
    topics.entry(member).or_insert_with(|| someip_topic(source, Some(member)))
}
