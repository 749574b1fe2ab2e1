//! What the flags and the descriptions say of the services. Flags outrank descriptions, and both
//! outrank what was inferred.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Context;
use busreel_cli::bail_usage;
use busreel_cli::someip::{EventgroupId, InstanceId, ServiceNames};
use busreel_signals::Descriptions;

use super::ServeSettings;
use super::instance::ServedInstance;
use crate::services::description_of;

pub(super) struct Declared<'a> {
    pub(super) offers: Vec<InstanceId>,
    /// Each with its events.
    pub(super) eventgroups: Vec<(EventgroupId, Vec<u16>)>,
    /// By the service.
    fields: BTreeMap<u16, BTreeSet<u16>>,
    descriptions: &'a Descriptions,
}

impl<'a> Declared<'a> {
    pub(super) fn new(
        settings: &ServeSettings,
        descriptions: &'a Descriptions,
    ) -> anyhow::Result<Self> {
        let names = ServiceNames(descriptions);
        let offers = settings.offers.iter().map(|text| names.instance(text).context("--offer"));
        let eventgroups =
            settings.eventgroups.iter().map(|text| eventgroup(text, names).context("--eventgroup"));
        let mut fields = BTreeMap::<u16, BTreeSet<u16>>::new();
        for text in &settings.fields {
            let (service, event) = field(text, names).context("--field")?;
            fields.entry(service).or_default().insert(event);
        }
        Ok(Self {
            offers: offers.collect::<Result<_, _>>()?,
            eventgroups: eventgroups.collect::<Result<_, _>>()?,
            fields,
            descriptions,
        })
    }

    pub(super) fn apply_to(&self, instance: &mut ServedInstance) {
        let described = description_of(self.descriptions, instance.id.service, instance.major());
        let groups = &mut instance.membership.declared;
        for (id, events) in self.eventgroups.iter().filter(|it| it.0.instance.covers(instance.id)) {
            groups.entry(id.eventgroup).or_default().extend(events);
        }
        // A description that lists no events may only be a part of the whole, and says nothing.
        let described_groups = described.iter().flat_map(|service| &service.eventgroups);
        let described_groups = Vec::from_iter(described_groups.filter(|it| !it.events.is_empty()));
        for group in &described_groups {
            groups.entry(group.id).or_insert_with(|| group.events.iter().copied().collect());
        }
        let described_fields = (described.map(|service| BTreeSet::from_iter(service.fields())))
            .filter(|fields| !fields.is_empty() || !described_groups.is_empty());
        if let Some(fields) = self.fields.get(&instance.id.service).cloned().or(described_fields) {
            instance.membership.fields = Some(fields);
        }
    }
}

fn eventgroup(text: &str, names: ServiceNames<'_>) -> anyhow::Result<(EventgroupId, Vec<u16>)> {
    if let Some((group, events)) = text.split_once('=').filter(|(group, _)| group.contains(':'))
        && let [id] = names.eventgroups(group)?[..]
    {
        let events = events.split(',').map(|event| names.event(id.instance.service, event));
        return Ok((id, events.collect::<Result<_, _>>()?));
    }
    bail_usage!(
        "`{text}` is not an eventgroup and its events, such as 0x1234.0x5678:0x4465=0x8001,0x8002"
    )
}

fn field(text: &str, names: ServiceNames<'_>) -> anyhow::Result<(u16, u16)> {
    let Some((service, event)) = text.split_once('.') else {
        bail_usage!("`{text}` is not service.event, such as 0x1234.0x8002");
    };
    let service = names.service(service)?;
    Ok((service, names.event(service, event)?))
}
