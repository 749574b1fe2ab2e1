//! What to subscribe to, from where, and at what pace.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use anyhow::Context;
use busreel_cli::config_file::list_or;
use busreel_cli::someip::{EventgroupId, ServiceNames, random_up_to};
use busreel_cli::{Span, bail_usage};
use busreel_signals::Descriptions;
use busreel_wire::someip::sd;
use serde::Deserialize;

#[derive(Debug, Default, clap::Args)]
#[group(id = "subscription")]
pub(crate) struct SubscribeFlags {
    /// A SOME/IP eventgroup to record, such as 0x1234.0x5678:0x4465; the instance may be *; with --describe
    /// also Vehicle:Driving, or Vehicle for all its eventgroups; repeat it for more
    #[arg(long, value_name = "SERVICE.INSTANCE:EVENTGROUP")]
    pub(crate) subscribe: Vec<String>,
    /// The address of this host to subscribe from [default: the one that reaches the SD group]
    #[arg(long, value_name = "IP")]
    pub(crate) address: Option<IpAddr>,
    /// The multicast group of Service Discovery [default: 224.224.224.245]
    #[arg(long, value_name = "IP")]
    pub(crate) sd_group: Option<IpAddr>,
    /// The port of Service Discovery [default: 30490]
    #[arg(long, value_name = "PORT")]
    pub(crate) sd_port: Option<u16>,
}

/// The `[sd]` table.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Timings {
    /// Of finds and subscriptions.
    pub(super) ttl: Span,
    /// Before the first find.
    pub(super) initial_delay: Span,
    /// The most that is added to it by chance, so that hosts that start together do not send together.
    initial_jitter: Span,
    /// Before the second find. It doubles each time.
    pub(super) repetition_delay: Span,
    pub(super) repetitions: u32,
    /// Before a subscription or a connection that failed is tried again.
    pub(super) retry_delay: Span,
}

impl Default for Timings {
    fn default() -> Self {
        let millis = |count| Span(Duration::from_millis(count));
        Self {
            ttl: millis(3000),
            initial_delay: millis(10),
            initial_jitter: millis(10),
            repetition_delay: millis(100),
            repetitions: 3,
            retry_delay: millis(500),
        }
    }
}

impl Timings {
    pub(super) fn ttl_seconds(&self) -> u32 {
        self.ttl.0.as_secs() as u32
    }

    /// Draws the initial delay, once, so that the finds for all services share a message.
    fn drawn(self) -> Self {
        let initial_delay = Span(self.initial_delay.0 + random_up_to(self.initial_jitter.0));
        Self { initial_delay, ..self }
    }

    fn validate(&self) -> anyhow::Result<()> {
        const HOUR: Duration = Duration::from_secs(3600);
        let Self { ttl, repetitions, .. } = self;
        if ttl.0.subsec_nanos() != 0 || !(1..=sd::TTL_FOREVER.into()).contains(&ttl.0.as_secs()) {
            bail_usage!(
                "sd.ttl is {ttl}; it must be whole seconds, from 1s to {}s",
                sd::TTL_FOREVER
            );
        }
        if *repetitions > 10 {
            bail_usage!("sd.repetitions is {repetitions}; it must be at most 10");
        }
        for (key, delay, least) in [
            ("initial_delay", self.initial_delay, Duration::ZERO),
            ("initial_jitter", self.initial_jitter, Duration::ZERO),
            ("repetition_delay", self.repetition_delay, Duration::from_millis(1)),
            ("retry_delay", self.retry_delay, Duration::from_millis(10)),
        ] {
            if !(least..=HOUR).contains(&delay.0) {
                bail_usage!(
                    "sd.{key} is {delay}; it must be from {} to {}",
                    Span(least),
                    Span(HOUR)
                );
            }
        }
        Ok(())
    }
}

#[derive(Debug, Clone)]
pub(crate) struct SubscribeSettings {
    pub(super) wanted: Vec<EventgroupId>,
    pub(super) address: Option<IpAddr>,
    pub(super) group: SocketAddr,
    pub(super) timings: Timings,
    /// At boot the recorder may be up before the host has its address.
    pub(super) waits_for_address: bool,
}

impl SubscribeFlags {
    /// Fills in from `file` what the flags leave open. `None` if there is nothing to subscribe to.
    pub(crate) fn resolve(
        self,
        file: Self,
        timings: Timings,
        waits_for_address: bool,
        descriptions: &Descriptions,
    ) -> anyhow::Result<Option<SubscribeSettings>> {
        timings.validate()?;
        let mut wanted = Vec::new();
        for text in list_or(self.subscribe, &file.subscribe) {
            wanted.extend(ServiceNames(descriptions).eventgroups(&text).context("--subscribe")?);
        }
        wanted.sort_unstable();
        wanted.dedup();
        if wanted.is_empty() {
            if self.address.is_some() || self.sd_group.is_some() || self.sd_port.is_some() {
                bail_usage!(
                    "--address, --sd-group and --sd-port are for subscribing; give --subscribe too"
                );
            }
            return Ok(None);
        }
        if let Some(id) = wanted.iter().find(|id| id.instance.service == u16::MAX) {
            bail_usage!("{id} names Service Discovery itself; give the id of a service");
        }
        let address = self.address.or(file.address);
        let group = self.sd_group.or(file.sd_group).unwrap_or(sd::DEFAULT_GROUP.into());
        let port = self.sd_port.or(file.sd_port).unwrap_or(sd::PORT);
        if !group.is_multicast() {
            bail_usage!(
                "sd_group is {group}; it must be a multicast address, such as {}",
                sd::DEFAULT_GROUP
            );
        }
        if let Some(address) = address.filter(|address| address.is_ipv4() != group.is_ipv4()) {
            bail_usage!(
                "{address} cannot reach the SD group {group}; give an --sd-group of its IP version"
            );
        }
        if port == 0 {
            bail_usage!("sd_port is 0; give the port that the providers use, usually {}", sd::PORT);
        }
        Ok(Some(SubscribeSettings {
            wanted,
            address,
            group: (group, port).into(),
            timings: timings.drawn(),
            waits_for_address,
        }))
    }
}

pub(crate) const SOURCE: &str = "subscription";

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn the_initial_delay_is_drawn_from_its_range() {
        let draw = |_| Timings::default().drawn().initial_delay.0.as_millis();
        assert_eq!((0..1000).map(draw).collect::<BTreeSet<_>>(), (10..20).collect());
    }
}
