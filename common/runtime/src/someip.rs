//! How flags and the configuration name SOME/IP services and their parts.

use std::fmt;
use std::str::FromStr;

use serde::Deserialize;

use crate::ParseError;

/// An id in decimal, or in hexadecimal after `0x`.
pub fn parse_id(text: &str) -> Option<u16> {
    let text = text.trim();
    match text.strip_prefix("0x").or(text.strip_prefix("0X")) {
        Some(digits) => u16::from_str_radix(digits, 16).ok(),
        None => text.parse().ok(),
    }
}

/// `service.instance`, such as `0x1234.0x5678`. The instance `*` is 0xffff, which means any.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize)]
#[serde(try_from = "String")]
pub struct InstanceId {
    pub service: u16,
    pub instance: u16,
}

impl InstanceId {
    const ANY: u16 = 0xffff;

    /// Whether this, which may be a wildcard, names `other`.
    pub fn covers(self, other: Self) -> bool {
        self.service == other.service && [Self::ANY, other.instance].contains(&self.instance)
    }
}

/// `service.instance:eventgroup`, such as `0x1234.0x5678:0x4465`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize)]
#[serde(try_from = "String")]
pub struct EventgroupId {
    pub instance: InstanceId,
    pub eventgroup: u16,
}

impl FromStr for InstanceId {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let parsed = text.split_once('.').and_then(|(service, instance)| {
            let instance = if instance == "*" { Self::ANY } else { parse_id(instance)? };
            Some(Self { service: parse_id(service)?, instance })
        });
        parsed.ok_or_else(|| ParseError::new(text, "service.instance, such as 0x1234.0x5678"))
    }
}

impl FromStr for EventgroupId {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let parsed = (text.split_once(':')).and_then(|(instance, group)| {
            Some(Self { instance: instance.parse().ok()?, eventgroup: parse_id(group)? })
        });
        parsed.ok_or_else(|| {
            ParseError::new(text, "service.instance:eventgroup, such as 0x1234.0x5678:0x4465")
        })
    }
}

/// Lets the configuration give a type as the string that its flag takes.
#[macro_export]
macro_rules! from_string_by_parsing {
    ($($name:ty),*) => {$(
        impl TryFrom<String> for $name {
            type Error = <Self as std::str::FromStr>::Err;

            fn try_from(text: String) -> Result<Self, Self::Error> {
                text.parse()
            }
        }
    )*};
}

from_string_by_parsing!(InstanceId, EventgroupId);

impl fmt::Display for InstanceId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.instance {
            Self::ANY => write!(f, "{:#06x}.*", self.service),
            instance => write!(f, "{:#06x}.{instance:#06x}", self.service),
        }
    }
}

impl fmt::Display for EventgroupId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{:#06x}", self.instance, self.eventgroup)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_parse_and_print() {
        let group: EventgroupId = "4660.*:0X1".parse().unwrap();
        assert_eq!(group.to_string(), "0x1234.*:0x0001");
        let exact: InstanceId = "0x1234.7".parse().unwrap();
        assert!(group.instance.covers(exact) && !exact.covers(group.instance));
        for text in ["0x1234", "0x1234.1", "0x12345.1:1", "1.1:", "*.1:1"] {
            assert!(text.parse::<EventgroupId>().is_err(), "{text}");
        }
    }
}
