//! The flags of `--serve`, and the configuration file that can hold them.

use std::net::IpAddr;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use busreel_runtime::config_file::{self, list_or};
use busreel_runtime::someip::{EventgroupId, InstanceId, parse_id};
use busreel_runtime::{ParseError, Span, bail_usage, from_string_by_parsing};
use serde::Deserialize;

/// `service.instance:eventgroup=event,event`.
#[derive(Debug, Clone, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct Eventgroup {
    pub(super) id: EventgroupId,
    pub(super) events: Vec<u16>,
}

/// `service.event`.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct Field {
    pub(super) service: u16,
    pub(super) event: u16,
}

impl FromStr for Eventgroup {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let parsed = text.split_once('=').and_then(|(id, events)| {
            Some(Self {
                id: id.parse().ok()?,
                events: events.split(',').map(parse_id).collect::<Option<_>>()?,
            })
        });
        parsed.ok_or_else(|| {
            ParseError::new(
                text,
                "an eventgroup and its events, such as 0x1234.0x5678:0x4465=0x8001,0x8002",
            )
        })
    }
}

impl FromStr for Field {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let parsed = text.split_once('.').and_then(|(service, event)| {
            Some(Self { service: parse_id(service)?, event: parse_id(event)? })
        });
        parsed.ok_or_else(|| ParseError::new(text, "service.event, such as 0x1234.0x8002"))
    }
}

from_string_by_parsing!(Eventgroup, Field);

#[derive(Debug, Clone, Default, clap::Args, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[command(next_help_heading = "Serving SOME/IP")]
pub(crate) struct Flags {
    /// Stand in for the recorded SOME/IP providers at this address of this host
    #[arg(long, value_name = "IP")]
    serve: Option<IpAddr>,
    /// Serve only this instance, which also names it if the recording has no SD; repeat it for more
    #[arg(long, value_name = "SERVICE.INSTANCE")]
    offer: Vec<InstanceId>,
    /// An eventgroup's events, such as 0x1234.0x5678:0x4465=0x8001,0x8002 [default: inferred]
    #[arg(long, value_name = "GROUP=EVENTS")]
    eventgroup: Vec<Eventgroup>,
    /// An event that is a field, whose value a new subscriber gets [default: inferred]
    #[arg(long, value_name = "SERVICE.EVENT")]
    field: Vec<Field>,
    /// Hold the start until so many clients have subscribed
    #[arg(long, value_name = "N")]
    wait_for_subscribers: Option<usize>,
    /// Fail if they have not come by then [default: 30s]
    #[arg(long, value_name = "TIME")]
    wait_timeout: Option<Span>,
    /// Go on serving this long after the last event [default: 1s]
    #[arg(long, value_name = "TIME")]
    linger: Option<Span>,
    /// SD's multicast group [default: the recording's, else 224.224.224.245]
    #[arg(long, value_name = "IP")]
    sd_group: Option<IpAddr>,
    /// SD's port [default: the recording's, else 30490]
    #[arg(long, value_name = "PORT")]
    sd_port: Option<u16>,
    /// How long an offer holds [default: 3s]
    #[arg(long, value_name = "TIME")]
    sd_ttl: Option<Span>,
    /// How often offers are repeated [default: 1s]
    #[arg(long, value_name = "TIME")]
    sd_cycle: Option<Span>,
    /// A TOML file with these settings; flags override it
    #[arg(long, value_name = "FILE")]
    #[serde(skip)]
    config: Option<PathBuf>,
}

#[derive(Debug, Clone)]
pub(crate) struct Settings {
    pub(super) address: IpAddr,
    pub(super) offers: Vec<InstanceId>,
    pub(super) eventgroups: Vec<Eventgroup>,
    pub(super) fields: Vec<Field>,
    pub(super) sd_group: Option<IpAddr>,
    pub(super) sd_port: Option<u16>,
    pub(super) ttl: Duration,
    pub(super) cycle: Duration,
    pub(super) wait_for_subscribers: usize,
    pub(super) wait_timeout: Duration,
    pub(crate) linger: Duration,
}

impl Flags {
    /// `None` if nothing is to be served.
    pub(crate) fn resolve(self) -> anyhow::Result<Option<Settings>> {
        let file: Self =
            self.config.as_deref().map(config_file::read).transpose()?.unwrap_or_default();
        let wait_for_subscribers = self.wait_for_subscribers.or(file.wait_for_subscribers);
        let offers = list_or(self.offer, &file.offer);
        let Some(address) = self.serve.or(file.serve) else {
            if wait_for_subscribers.is_some() || !offers.is_empty() {
                bail_usage!("--wait-for-subscribers and --offer need --serve IP");
            }
            return Ok(None);
        };
        if address.is_unspecified() || address.is_multicast() {
            bail_usage!(
                "--serve takes one address of this host, which SD gives to clients, and {address} is none"
            );
        }
        let seconds = |flag: Option<Span>, key, default| {
            flag.or(key).map_or(Duration::from_secs(default), |span| span.0)
        };
        let settings = Settings {
            address,
            offers,
            eventgroups: list_or(self.eventgroup, &file.eventgroup),
            fields: list_or(self.field, &file.field),
            sd_group: self.sd_group.or(file.sd_group),
            sd_port: self.sd_port.or(file.sd_port),
            ttl: seconds(self.sd_ttl, file.sd_ttl, 3),
            cycle: seconds(self.sd_cycle, file.sd_cycle, 1),
            wait_for_subscribers: wait_for_subscribers.unwrap_or(0),
            wait_timeout: seconds(self.wait_timeout, file.wait_timeout, 30),
            linger: seconds(self.linger, file.linger, 1),
        };
        if settings.cycle < Duration::from_millis(10)
            || settings.cycle.as_secs() >= settings.ttl.as_secs()
        {
            bail_usage!(
                "--sd-cycle must be at least 10ms and shorter than --sd-ttl in whole seconds, or offers lapse"
            );
        }
        if settings
            .sd_group
            .is_some_and(|group| !group.is_multicast() || group.is_ipv4() != address.is_ipv4())
        {
            bail_usage!("--sd-group must be a multicast address of the same IP version as --serve");
        }
        Ok(Some(settings))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_example_is_valid() {
        let config = Some(concat!(env!("CARGO_MANIFEST_DIR"), "/../config/play/serve.toml").into());
        let settings = Flags { config, ..Flags::default() }.resolve().unwrap().unwrap();
        assert_eq!(settings.eventgroups[0].events, [0x8001, 0x8002]);
    }
}
