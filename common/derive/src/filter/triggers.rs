use busreel_expr::{Body, Carried, SlicedFrame, Subject, Triggers, Watch};
use busreel_signals::Descriptions;
use busreel_wire::Timestamp;
use busreel_wire::someip::SomeipMessage;

use super::topics::TopicNames;

/// Shows the frames and messages of one source to the triggers.
#[derive(Debug, Clone)]
pub(crate) struct TriggerProbe {
    watch: Watch,
    topics: TopicNames,
}

impl TriggerProbe {
    pub(crate) fn new(triggers: &mut Triggers, source: &str, descriptions: &Descriptions) -> Self {
        let watch = triggers.watch(source);
        Self { topics: TopicNames::new(source, descriptions, watch.needs().topic), watch }
    }

    #[inline]
    pub(crate) fn watch(&self) -> &Watch {
        &self.watch
    }

    #[inline]
    pub(crate) fn frame(
        &self,
        triggers: &mut Triggers,
        time: Timestamp,
        body: Body<'_, '_>,
        signals: Carried<'_>,
    ) {
        if self.watch.wants_bus_frames() || signals.id().is_some_and(|id| self.watch.reads(id)) {
            let subject = self.subject(&self.topics.frames, body, signals);
            triggers.observe(&self.watch, time, &subject, false);
        }
    }

    /// For a frame that completes no message. `is_piece` says that it holds part of one.
    #[inline]
    pub(crate) fn ethernet(
        &self,
        triggers: &mut Triggers,
        time: Timestamp,
        link: &SlicedFrame<'_>,
        is_piece: bool,
    ) {
        if self.watch.wants_ethernet() {
            let subject =
                self.subject(&self.topics.frames, Body::Ethernet(link, None), Carried::NOTHING);
            triggers.observe(&self.watch, time, &subject, is_piece);
        }
    }

    /// `body` is that of `message`. A dissected message stands for its frame too.
    #[inline]
    pub(crate) fn message(
        &mut self,
        triggers: &mut Triggers,
        time: Timestamp,
        message: &SomeipMessage<'_>,
        body: Body<'_, '_>,
        signals: Carried<'_>,
    ) {
        if self.watch.wants_ethernet() || signals.id().is_some_and(|id| self.watch.reads(id)) {
            self.topics.learn(&message.header);
            let mut subject = self.subject(self.topics.member(&message.header), body, signals);
            if let Body::Dissected(..) = body {
                subject = subject.carrying(&self.topics.frames);
            }
            triggers.observe(&self.watch, time, &subject, false);
        }
    }

    #[inline]
    fn subject<'a, 'f>(
        &'a self,
        topic: &'a str,
        body: Body<'a, 'f>,
        signals: Carried<'a>,
    ) -> Subject<'a, 'f> {
        Subject::new(Some(&self.topics.source), topic, body)
            .with_signals(signals)
            .with_signals_topic(self.topics.signals(signals.id()))
    }
}
