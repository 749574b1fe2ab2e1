//! One source's signals: each described payload is decoded once, for its topic and the triggers.

use std::sync::Arc;

use busreel_expr::{Body, Carried, SlicedFrame, Triggers};
use busreel_signals::{Carrier, Descriptions, Lookup, TypeId};
use busreel_wire::Timestamp;
use busreel_wire::someip::SomeipMessage;

use crate::bus::{BusFrame, Payload};
use crate::filter::TriggerProbe;

#[derive(Debug, Clone)]
pub(super) struct SignalDecoder {
    source: String,
    descriptions: Arc<Descriptions>,
    lookup: Lookup,
    is_stored: bool,
    /// Those of the source's types that come in SOME/IP messages.
    someip_types: Vec<TypeId>,
    /// By the type's index: whether a payload has failed to fit.
    has_warned: Vec<bool>,
    probe: Option<TriggerProbe>,
    needs_messages: bool,
    /// The values that were decoded last.
    pub(super) cdr: Vec<u8>,
    pub(super) misfits: u64,
}

impl SignalDecoder {
    pub(super) fn new(source: &str, descriptions: &Arc<Descriptions>, is_wanted: bool) -> Self {
        let lookup = descriptions.for_source(source);
        let mut types = lookup.types();
        let is_stored = is_wanted && !types.is_empty();
        types.retain(|id| matches!(descriptions.carrier(*id), Carrier::Someip { .. }));
        Self {
            source: source.into(),
            has_warned: vec![false; descriptions.types().len()],
            descriptions: Arc::clone(descriptions),
            lookup,
            is_stored,
            needs_messages: is_stored && !types.is_empty(),
            someip_types: types,
            probe: None,
            cdr: Vec::new(),
            misfits: 0,
        }
    }

    /// Whether it wants to see this source at all. Call it before the rest.
    #[inline]
    pub(super) fn is_active(&mut self, triggers: &mut Triggers) -> bool {
        if !triggers.is_empty() && self.probe.is_none() {
            self.attach(triggers);
        }
        self.is_stored || self.probe.is_some()
    }

    #[cold]
    fn attach(&mut self, triggers: &mut Triggers) {
        let probe =
            self.probe.insert(TriggerProbe::new(triggers, &self.source, &self.descriptions));
        let watch = probe.watch();
        self.needs_messages |=
            watch.wants_ethernet() || self.someip_types.iter().any(|id| watch.reads(*id));
    }

    /// Whether the dissector must run for it.
    #[inline]
    pub(super) fn needs_messages(&self) -> bool {
        self.needs_messages
    }

    pub(super) fn silence(&mut self) {
        self.has_warned.fill(true);
    }

    pub(super) fn stores_someip(&self) -> bool {
        self.is_stored && !self.someip_types.is_empty()
    }

    /// Returns the type of the signals to store, if there are any.
    #[inline(always)]
    pub(super) fn frame(
        &mut self,
        triggers: &mut Triggers,
        time: Timestamp,
        frame: &dyn BusFrame,
    ) -> Option<TypeId> {
        let id = frame.described_as(&self.lookup);
        let is_decoded = id.is_some_and(|id| self.decode(id, frame.bytes()));
        if let Some(probe) = &self.probe {
            probe.frame(triggers, time, frame.body(), carried(id, is_decoded, &self.cdr));
        }
        id.filter(|_| is_decoded && self.is_stored)
    }

    /// Like [`frame`](Self::frame). `body` is that of `message`.
    pub(super) fn message(
        &mut self,
        triggers: &mut Triggers,
        time: Timestamp,
        message: &SomeipMessage<'_>,
        body: Body<'_, '_>,
    ) -> Option<TypeId> {
        let id = message.described_as(&self.lookup);
        let is_decoded = id.is_some_and(|id| self.decode(id, message.payload));
        if let Some(probe) = &mut self.probe {
            probe.message(triggers, time, message, body, carried(id, is_decoded, &self.cdr));
        }
        id.filter(|_| is_decoded && self.is_stored)
    }

    /// For a frame that completes no message. `is_piece` says that it holds part of one.
    pub(super) fn ethernet(
        &self,
        triggers: &mut Triggers,
        time: Timestamp,
        link: &SlicedFrame<'_>,
        is_piece: bool,
    ) {
        if let Some(probe) = &self.probe {
            probe.ethernet(triggers, time, link, is_piece);
        }
    }

    /// Returns false if the payload does not fit, or nobody wants its values.
    #[inline]
    fn decode(&mut self, id: TypeId, payload: &[u8]) -> bool {
        if !self.is_stored && !self.probe.as_ref().is_some_and(|it| it.watch().reads(id)) {
            return false;
        }
        self.cdr.clear();
        let Err(misfit) = self.descriptions.decode(id, payload, &mut self.cdr) else { return true };
        self.misfits += 1;
        if !std::mem::replace(&mut self.has_warned[id.index()], true) {
            let (source, path) = (&self.source, &self.descriptions.types()[id.index()].path);
            tracing::warn!(
                "{path} on {source} does not fit its description and stays raw: {misfit}"
            );
        }
        false
    }
}

fn carried(id: Option<TypeId>, is_decoded: bool, cdr: &[u8]) -> Carried<'_> {
    id.map_or(Carried::NOTHING, |id| Carried::Known(id, is_decoded.then_some(cdr)))
}
