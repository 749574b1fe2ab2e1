//! One source's signals: each described payload is decoded once, for its topic and the triggers.

use std::sync::Arc;

use busreel_expr::{Body, Carried, Link, Triggers};
use busreel_runtime::{Gate, Probe};
use busreel_signals::{Carrier, Descriptions, Lookup, TypeId};
use busreel_store::write::{ChannelId, ChunkEncoder};
use busreel_store::{Counts, Schema, signals_topic};
use busreel_wire::CanFrame;
use busreel_wire::someip::Message;

use crate::input::Label;
use crate::settings::RecordingSettings;

/// Where the signals of one record go.
pub(super) struct Outlets<'a> {
    pub(super) encoder: &'a mut ChunkEncoder,
    pub(super) triggers: &'a mut Triggers,
    pub(super) gate: Option<&'a Gate>,
    pub(super) counts: &'a mut Counts,
    pub(super) label: &'a Label,
}

#[derive(Clone, Default)]
struct Topic {
    channel: Option<ChannelId>,
    has_warned: bool,
}

pub(super) struct Signals {
    source: String,
    descriptions: Arc<Descriptions>,
    lookup: Lookup,
    is_stored: bool,
    /// Those of the source's types that come in SOME/IP messages.
    someip_types: Vec<TypeId>,
    /// By the type's index.
    topics: Vec<Topic>,
    probe: Option<Probe>,
    needs_messages: bool,
    cdr: Vec<u8>,
}

impl Signals {
    pub(super) fn new(source: &str, settings: &RecordingSettings) -> Self {
        let descriptions = Arc::clone(&settings.descriptions);
        let lookup = descriptions.for_source(source);
        let mut types = lookup.types();
        let is_stored = settings.layers.signals && !types.is_empty();
        types.retain(|id| matches!(descriptions.carrier(*id), Carrier::Someip { .. }));
        Self {
            source: source.into(),
            topics: vec![Topic::default(); descriptions.types().len()],
            descriptions,
            lookup,
            is_stored,
            needs_messages: is_stored && !types.is_empty(),
            someip_types: types,
            probe: None,
            cdr: Vec::new(),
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
        let probe = self.probe.insert(Probe::new(triggers, &self.source, &self.descriptions));
        let watch = probe.watch();
        self.needs_messages |=
            watch.wants_ethernet() || self.someip_types.iter().any(|id| watch.reads(*id));
    }

    /// Whether the dissector must run for it.
    #[inline]
    pub(super) fn needs_messages(&self) -> bool {
        self.needs_messages
    }

    pub(super) fn stores_someip(&self) -> bool {
        self.is_stored && !self.someip_types.is_empty()
    }

    /// Returns whether signals were written.
    pub(super) fn can(&mut self, mut to: Outlets<'_>, frame: &CanFrame<'_>) -> bool {
        if to.label.is_context {
            return false;
        }
        let id = self.lookup.can(frame);
        let is_decoded = id.is_some_and(|id| self.decode(id, frame.data, to.counts));
        if let Some(probe) = &self.probe {
            probe.can(to.triggers, to.label.log_time, frame, carried(id, is_decoded, &self.cdr));
        }
        id.is_some_and(|id| is_decoded && self.write(&mut to, id, Body::Can(frame)))
    }

    /// `body` is that of `message`. Returns whether signals were written.
    pub(super) fn message(
        &mut self,
        mut to: Outlets<'_>,
        message: &Message<'_>,
        body: Body<'_, '_>,
    ) -> bool {
        if to.label.is_context {
            return false;
        }
        let id = self.lookup.someip(&message.header);
        let is_decoded = id.is_some_and(|id| self.decode(id, message.payload, to.counts));
        if let Some(probe) = &mut self.probe {
            probe.message(
                to.triggers,
                to.label.log_time,
                message,
                body,
                carried(id, is_decoded, &self.cdr),
            );
        }
        id.is_some_and(|id| is_decoded && self.write(&mut to, id, body))
    }

    /// For a frame that completes no message. `is_piece` says that it holds part of one.
    pub(super) fn ethernet(
        &self,
        triggers: &mut Triggers,
        label: &Label,
        link: &Link<'_>,
        is_piece: bool,
    ) {
        if let Some(probe) = self.probe.as_ref().filter(|_| !label.is_context) {
            probe.ethernet(triggers, label.log_time, link, is_piece);
        }
    }

    /// Returns false if the payload does not fit, or nobody wants its values.
    #[inline]
    fn decode(&mut self, id: TypeId, payload: &[u8], counts: &mut Counts) -> bool {
        if !self.is_stored && !self.probe.as_ref().is_some_and(|it| it.watch().reads(id)) {
            return false;
        }
        self.cdr.clear();
        let Err(misfit) = self.descriptions.decode(id, payload, &mut self.cdr) else { return true };
        counts.misfits += 1;
        if !std::mem::replace(&mut self.topics[id.index()].has_warned, true) {
            let (source, path) = (&self.source, &self.descriptions.types()[id.index()].path);
            tracing::warn!(
                "{path} on {source} does not fit its description and stays raw: {misfit}"
            );
        }
        false
    }

    #[inline]
    fn write(&mut self, to: &mut Outlets<'_>, id: TypeId, body: Body<'_, '_>) -> bool {
        if !self.is_stored || to.gate.is_some_and(|gate| !gate.passes_signals(id, &self.cdr, body))
        {
            return false;
        }
        let channel = &mut self.topics[id.index()].channel;
        if channel.is_none() {
            let of = &self.descriptions.types()[id.index()];
            let schema = Schema::ros2(&of.schema_name, &of.definition);
            *channel = to.encoder.add_channel(&signals_topic(&self.source, &of.path), schema);
        }
        let Some(channel) = *channel else { return false };
        to.encoder.push(channel, to.label.log_time, to.label.publish_time, &self.cdr);
        to.counts.signals += 1;
        true
    }
}

fn carried(id: Option<TypeId>, is_decoded: bool, cdr: &[u8]) -> Carried<'_> {
    id.map_or(Carried::NOTHING, |id| Carried::Known(id, is_decoded.then_some(cdr)))
}
