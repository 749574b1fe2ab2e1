//! What to serve, learnt by reading the recording's messages once before it plays.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::time::Duration;

use busreel_analysis::{NO_MESSAGES, RecordFilter, Timeline};
use busreel_cli::bail_usage;
use busreel_cli::someip::InstanceId;
use busreel_derive::SD_LAYER;
use busreel_expr::Filter;
use busreel_store::{Layer, Query, Topic, Value};
use busreel_wire::Timestamp;
use busreel_wire::someip::sd::{self, EntryKind};
use busreel_wire::someip::{SomeipMessage, Transport};

use super::declared::Declared;
use super::instance::ServedInstance;
use super::membership::Observer;
use super::{LastValues, Notification, ServeSettings};
use crate::services::{Discovered, instance_of, sd_entries, service_of};

/// The memory for recorded responses, over all instances.
const ANSWER_BYTES: usize = 256 << 20;

#[derive(Debug)]
pub(crate) struct Plan {
    /// Sorted by id.
    pub(super) instances: Vec<ServedInstance>,
    pub(super) sd_group: SocketAddr,
    /// The endpoints of instances that were offered but are not served.
    left_out: BTreeSet<(u16, Transport, SocketAddr)>,
}

impl Plan {
    pub(crate) fn read(timeline: &Timeline, settings: &ServeSettings) -> anyhow::Result<Self> {
        let declared = Declared::new(settings, timeline.descriptions())?;
        let discovered = Discovered::read(timeline);
        let sd_group = sd_group(discovered.group, settings)?;
        let (mut instances, mut left_out) = (BTreeMap::new(), BTreeSet::new());
        for ((_, id), offered) in discovered.instances {
            if declared.offers.is_empty() || declared.offers.iter().any(|named| named.covers(id)) {
                let instance = instances.entry(id).or_insert_with(|| ServedInstance::new(id));
                instance.endpoints.extend(offered.endpoints);
                instance.offer = offered.offer;
            } else {
                left_out.extend(
                    offered
                        .endpoints
                        .iter()
                        .map(|&(transport, address)| (id.service, transport, address)),
                );
            }
        }
        for &id in declared.offers.iter().filter(|id| id.instance != sd::ANY_INSTANCE) {
            instances.entry(id).or_insert_with(|| ServedInstance::new(id));
        }
        let mut plan = Self { instances: instances.into_values().collect(), sd_group, left_out };
        plan.study_messages(timeline, settings);
        plan.check(timeline, &declared)?;
        plan.instances.iter_mut().for_each(|instance| declared.apply_to(instance));
        Ok(plan)
    }

    fn of_service(&self, service: u16) -> std::ops::Range<usize> {
        let first_above =
            |last: Option<u16>| self.instances.partition_point(|it| Some(it.id.service) <= last);
        first_above(service.checked_sub(1))..first_above(Some(service))
    }

    pub(super) fn index_of(&self, id: InstanceId) -> Option<usize> {
        self.instances.binary_search_by_key(&id, |instance| instance.id).ok()
    }

    /// Whether the topic can hold events to play.
    pub(crate) fn plays(&self, topic: &Topic) -> bool {
        topic.layer == Layer::Messages(None)
            || service_of(topic).is_some_and(|it| !self.of_service(it).is_empty())
    }

    /// The index of the served instance that a recorded message belongs to.
    #[inline]
    pub(crate) fn instance_for(&self, message: &SomeipMessage<'_>) -> Option<usize> {
        let service = message.header.service;
        if let Some(instance) = message.instance {
            return self.index_of(InstanceId { service, instance });
        }
        // It was recorded before the first offer, or with no SD at all.
        let (transport, provider) = (message.transport, message.provider());
        let mut candidates = self.of_service(service);
        let at_endpoint = candidates
            .clone()
            .find(|&it| self.instances[it].endpoints.contains(&(transport, provider)));
        let is_left_out = self.left_out.contains(&(service, transport, provider));
        let only_one = Some(candidates.start).filter(|_| candidates.len() == 1);
        at_endpoint.or(candidates
            .find(|&it| self.instances[it].offer.is_none())
            .or(only_one)
            .filter(|_| !is_left_out))
    }

    fn study_messages(&mut self, timeline: &Timeline, settings: &ServeSettings) {
        let mut observers: Vec<_> = self.instances.iter().map(|_| Observer::default()).collect();
        let budget = ANSWER_BYTES / self.instances.len().clamp(1, 16);
        let is_studied =
            |topic: &Topic| self.plays(topic) || matches!(topic.layer, Layer::State | SD_LAYER);
        let studied: Vec<bool> = timeline.recording.topics().iter().map(is_studied).collect();
        timeline.for_each_someip(
            Query::all().topics(|topic| studied[topic.index]),
            |stored, message| {
                let (time, is_state) = (stored.log_time, stored.topic.layer == Layer::State);
                for entry in sd_entries(message) {
                    let Some(index) = self.index_of(instance_of(&entry)) else { continue };
                    observers[index].entry(time, &entry, is_state && stored.publish_time < time);
                    let is_usable = |group: &SocketAddr| {
                        group.ip().is_multicast() && group.is_ipv4() == settings.address.is_ipv4()
                    };
                    let group = entry
                        .multicast()
                        .filter(|group| entry.kind == EntryKind::Ack && is_usable(group));
                    self.instances[index]
                        .multicast
                        .extend(group.map(|group| (entry.eventgroup, group)));
                }
                let Some(index) = self.instance_for(message) else { return };
                let instance = &mut self.instances[index];
                instance.interface_version.get_or_insert(message.header.interface_version);
                if instance.offer.is_none()
                    && instance
                        .endpoints
                        .iter()
                        .all(|(transport, _)| *transport != message.transport)
                {
                    instance.endpoints.insert((message.transport, message.provider()));
                }
                if !message.header.is_event() {
                    instance.answers.observe(time, message, budget);
                } else if !is_state {
                    observers[index].event(time, message.header.method, message.destination);
                }
            },
        );
        for (instance, observer) in self.instances.iter_mut().zip(observers) {
            instance.membership = observer.conclude();
            if !instance.answers.index() {
                tracing::warn!(
                    "{} has more responses than fit in memory; an even sample of them is kept",
                    instance.id
                );
            }
        }
    }

    fn check(&self, timeline: &Timeline, declared: &Declared<'_>) -> anyhow::Result<()> {
        let is_served = |named: &InstanceId| {
            self.instances.iter().any(|it| {
                named.covers(it.id) && (it.offer.is_some() || it.interface_version.is_some())
            })
        };
        let named =
            declared.offers.iter().chain(declared.eventgroups.iter().map(|(id, _)| &id.instance));
        if let Some(unknown) = named.into_iter().find(|named| !is_served(named)) {
            bail_usage!(
                "the recording has nothing to serve as {unknown}; `busplay info` lists its services"
            );
        }
        let services: BTreeSet<u16> =
            timeline.recording.topics().iter().filter_map(service_of).collect();
        let mut unoffered = services.iter().filter(|&&service| self.of_service(service).is_empty());
        match (unoffered.next(), self.instances.is_empty()) {
            (None, true) => bail_usage!("{NO_MESSAGES}"),
            (Some(service), true) => bail_usage!(
                "the recording has no SD offer; name the instance, as in --offer {service:#06x}.0x0001"
            ),
            (Some(service), false) if declared.offers.is_empty() => {
                tracing::warn!(
                    "service {service:#06x} has no SD offer and is not served; --offer names its instance"
                );
            }
            _ => {}
        }
        Ok(())
    }

    /// Each field's last value before `time`, from the state of the files there and the events since.
    pub(crate) fn values_at(
        &self,
        timeline: &Timeline,
        time: Timestamp,
        filter: Option<&Filter>,
    ) -> LastValues {
        let times = timeline.state_start(time)..time + Duration::from_nanos(1);
        let query = Query::all()
            .during(times)
            .topics(|topic| topic.layer == Layer::State || self.plays(topic));
        let (mut values, mut record_filter) =
            (LastValues::new(), RecordFilter::new(filter, timeline));
        timeline.for_each_someip(query, |stored, message| {
            if let Some(index) = self.instance_for(message)
                && message.header.is_event()
                && self.instances[index].membership.is_field(message.header.method)
                && (stored.log_time < time || stored.topic.layer == Layer::State)
                && record_filter.passes(stored, &Value::Someip(*message))
            {
                values
                    .insert((index, message.header.method), Notification::of(message).into_owned());
            }
        });
        values
    }
}

/// The recorded group is the one that an unmodified client listens to. It is only ever a multicast
/// address, sent to out of the served interface with a TTL of 1.
fn sd_group(recorded: Option<SocketAddr>, settings: &ServeSettings) -> anyhow::Result<SocketAddr> {
    let recorded = recorded.filter(|group| group.is_ipv4() == settings.address.is_ipv4());
    let standard = settings.address.is_ipv4().then_some(sd::DEFAULT_GROUP.into());
    let Some(group) = settings.sd_group.or(recorded.map(|it| it.ip())).or(standard) else {
        bail_usage!("SD has no usual group on IPv6; give --sd-group");
    };
    Ok(SocketAddr::new(
        group,
        settings.sd_port.or(recorded.map(|it| it.port())).unwrap_or(sd::PORT),
    ))
}
