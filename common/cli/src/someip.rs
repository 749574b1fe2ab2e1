//! How flags and the configuration name SOME/IP services and their parts.

use std::collections::BTreeSet;
use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use busreel_expr::nearest;
use busreel_signals::{Descriptions, Service};
use busreel_wire::someip::sd::ANY_INSTANCE;

use crate::{ParseError, UsageError, bail_usage};

/// An id in decimal, or in hexadecimal after `0x`.
fn parse_id(text: &str) -> Option<u16> {
    let text = text.trim();
    match text.strip_prefix("0x").or(text.strip_prefix("0X")) {
        Some(digits) => u16::from_str_radix(digits, 16).ok(),
        None => text.parse().ok(),
    }
}

/// `service.instance`, such as `0x1234.0x5678`. The instance `*` is 0xffff, which means any.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct InstanceId {
    pub service: u16,
    pub instance: u16,
}

impl InstanceId {
    /// Whether this, which may be a wildcard, names `other`.
    pub fn covers(self, other: Self) -> bool {
        self.service == other.service && [ANY_INSTANCE, other.instance].contains(&self.instance)
    }
}

/// `service.instance:eventgroup`, such as `0x1234.0x5678:0x4465`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct EventgroupId {
    pub instance: InstanceId,
    pub eventgroup: u16,
}

/// Turns what a user wrote into ids. Each part is an id, or a name from the descriptions.
#[derive(Debug, Clone, Copy)]
pub struct ServiceNames<'a>(pub &'a Descriptions);

impl<'a> ServiceNames<'a> {
    pub fn service(self, text: &str) -> anyhow::Result<u16> {
        let services = self.0.services().iter().map(|service| (service.name.as_str(), service.id));
        self.id_of(text, "service", services)
    }

    /// `service[.instance]`. Left out, the instance is the one that is described, or else any.
    pub fn instance(self, text: &str) -> anyhow::Result<InstanceId> {
        let (service, instance) = split(text, '.');
        let service = self.service(service)?;
        let described = BTreeSet::from_iter(self.versions(service).flat_map(|it| &it.instances));
        let instance = match (instance, &Vec::from_iter(described)[..]) {
            (None, [only]) => **only,
            (None | Some("*"), _) => ANY_INSTANCE,
            (Some(id), _) => parse_id(id).ok_or_else(|| {
                UsageError::of(ParseError::new(text, "service.instance, such as 0x1234.0x5678"))
            })?,
        };
        Ok(InstanceId { service, instance })
    }

    /// `service[.instance][:eventgroup]`. Left out, the eventgroup is each that is described.
    pub fn eventgroups(self, text: &str) -> anyhow::Result<Vec<EventgroupId>> {
        let (instance, group) = split(text, ':');
        let instance = self.instance(instance)?;
        let described = self.versions(instance.service).flat_map(|service| &service.eventgroups);
        let described = described.map(|group| (group.name.as_str(), group.id));
        let ids: BTreeSet<u16> = match group {
            Some(group) => [self.id_of(group, "eventgroup of that service", described)?].into(),
            None => described.map(|(_, id)| id).collect(),
        };
        if ids.is_empty() {
            bail_usage!(
                "no description gives the eventgroups of `{text}`; write service.instance:eventgroup, such as 0x1234.0x5678:0x4465"
            );
        }
        Ok(ids.into_iter().map(|eventgroup| EventgroupId { instance, eventgroup }).collect())
    }

    /// An event, or a field's notifier.
    pub fn event(self, service: u16, text: &str) -> anyhow::Result<u16> {
        let members = self.versions(service).flat_map(Service::member_names);
        self.id_of(text, "event of that service", members.filter(|(_, id)| id & 0x8000 != 0))
    }

    fn versions(self, service: u16) -> impl Iterator<Item = &'a Service> {
        self.0.services().iter().filter(move |it| it.id == service)
    }

    fn id_of(
        self,
        text: &str,
        kind: &str,
        described: impl Iterator<Item = (&'a str, u16)>,
    ) -> anyhow::Result<u16> {
        let text = text.trim();
        if let Some(id) = parse_id(text) {
            return Ok(id);
        }
        if !text.starts_with(|c: char| c.is_alphabetic() || c == '_') {
            bail_usage!("`{text}` is no {kind}: write a name, or an id from 0 to 0xffff");
        }
        let described: BTreeSet<_> = described.collect();
        let mut named = described.iter().filter(|(name, _)| *name == text).map(|(_, id)| *id);
        match (named.next(), named.next()) {
            (Some(id), None) => Ok(id),
            (Some(a), Some(b)) => {
                bail_usage!("`{text}` is both {a:#06x} and {b:#06x}; write the id")
            }
            (None, _) => match nearest(text, described.iter().map(|(name, _)| *name)) {
                Some(known) => bail_usage!("`{text}` is no {kind}; did you mean `{known}`?"),
                None if self.0.is_empty() => {
                    bail_usage!(
                        "`{text}` is no id, and names need a description; give --describe FILE"
                    )
                }
                None => bail_usage!("`{text}` is no {kind} in the descriptions"),
            },
        }
    }
}

fn split(text: &str, at: char) -> (&str, Option<&str>) {
    text.split_once(at).map_or((text, None), |(before, after)| (before, Some(after)))
}

impl fmt::Display for InstanceId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.instance {
            ANY_INSTANCE => write!(f, "{:#06x}.*", self.service),
            instance => write!(f, "{:#06x}.{instance:#06x}", self.service),
        }
    }
}

impl fmt::Display for EventgroupId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{:#06x}", self.instance, self.eventgroup)
    }
}

/// A time below `most`, by chance: Service Discovery scatters its delays.
pub fn random_up_to(most: Duration) -> Duration {
    // Each `RandomState` has new keys, which start from the system's randomness.
    most.mul_f64(f64::from(RandomState::new().hash_one(()) as u16) / 65_536.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_parse_and_print() {
        let names = ServiceNames(&Descriptions::default());
        let group = names.eventgroups("4660.*:0X1").unwrap()[0];
        assert_eq!(group.to_string(), "0x1234.*:0x0001");
        let exact = names.instance("0x1234.7").unwrap();
        assert!(group.instance.covers(exact) && !exact.covers(group.instance));
        for text in ["0x1234", "0x1234.1", "0x12345.1:1", "1.1:", "*.1:1"] {
            assert!(names.eventgroups(text).is_err(), "{text}");
        }
    }
}
