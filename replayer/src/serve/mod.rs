//! `--serve`: standing in for the recorded SOME/IP providers, over ordinary sockets.
//!
//! One thread waits for the clients. The player's thread sends each event itself, so that no
//! hand-over adds to its timing. They share the [`Provider`] under a lock.

mod answers;
mod connection;
mod declared;
mod discovery;
mod instance;
mod membership;
mod notification;
mod peer;
mod plan;
mod ports;
mod provider;
mod repeats;
mod settings;

use std::os::fd::AsFd;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use busreel_cli::{Span, counted};
use busreel_net::{EgressWatch, Link};
use busreel_runtime::{Shutdown, Worker, lock, spawn};
use busreel_wire::Timestamp;
use busreel_wire::someip::SomeipMessage;
use provider::Provider;

use self::notification::{fingerprint, needs_tp};

pub(crate) use self::notification::{LastValues, Notification};
pub(crate) use plan::Plan;
pub(crate) use provider::ServedCounts;
pub(crate) use repeats::Repeats;
pub(crate) use settings::{ServeFlags, ServeSettings};

/// How soon the thread notices its end, or a backlog that the player left.
const LONGEST_WAIT: Duration = Duration::from_millis(25);
const INSPECTION_PERIOD: Duration = Duration::from_millis(100);
/// Lets the last subscriber take in its acknowledgements, and subscribe to its other eventgroups.
const SETTLING: Duration = Duration::from_millis(200);

/// `--wait-for-subscribers`. Once open it stays so.
struct SubscriberGate {
    wanted: usize,
    timeout: Duration,
    asked_since: Option<Instant>,
    opens_at: Option<Instant>,
}

pub(crate) struct Server {
    gate: SubscriberGate,
    provider: Arc<Mutex<Provider>>,
    stop: Shutdown,
    thread: Worker<()>,
}

impl Server {
    /// Starts offering, from this position and with these as the fields' values.
    pub(crate) fn start(
        plan: Arc<Plan>,
        settings: &ServeSettings,
        start: Timestamp,
        values: LastValues,
    ) -> anyhow::Result<Self> {
        let names: Vec<_> = plan.instances.iter().map(|instance| instance.id.to_string()).collect();
        let group = plan.sd_group;
        let mut provider = Provider::open(plan, settings)?;
        let link = Link::with_address(settings.address)?;
        let egress = EgressWatch::for_udp_socket(&link)?;
        if let Some(outage) = egress.outage() {
            tracing::warn!("{} reaches no other host: {outage}", link.name);
        }
        provider.position = start;
        provider.change_values(values);
        let (provider, stop) = (Arc::new(Mutex::new(provider)), Shutdown::default());
        let thread = spawn("serve", {
            let (provider, stop) = (Arc::clone(&provider), stop.clone());
            move || attend(&provider, &stop, egress, &link.name)
        })?;
        tracing::info!("serving {} at {}, with SD on {group}", names.join(", "), settings.address);
        let gate = SubscriberGate {
            wanted: settings.wait_for_subscribers,
            timeout: settings.wait_timeout,
            asked_since: None,
            opens_at: None,
        };
        Ok(Self { gate, provider, stop, thread })
    }

    pub(crate) fn publish(&self, instance: usize, event: &SomeipMessage<'_>) {
        lock(&self.provider).publish(instance, &Notification::of(event));
    }

    /// Takes the fields back to their values at the start.
    pub(crate) fn begin_lap(&self, values: LastValues) {
        lock(&self.provider).change_values(values);
    }

    /// Gives every subscriber the fields' values at a new position.
    pub(crate) fn jump(&self, time: Timestamp, values: LastValues) {
        let mut provider = lock(&self.provider);
        provider.position = time;
        provider.forget_values();
        provider.change_values(values);
    }

    /// Whether the start must still wait for subscribers. It is an error once they are overdue.
    pub(crate) fn awaits_subscribers(&mut self) -> anyhow::Result<bool> {
        let (count, now) = (self.subscriber_count(), Instant::now());
        let SubscriberGate { wanted, timeout, asked_since, opens_at } = &mut self.gate;
        if count >= *wanted {
            opens_at.get_or_insert(now + SETTLING * u32::from(*wanted > 0));
        }
        if opens_at.is_none() && now - *asked_since.get_or_insert(now) > *timeout {
            anyhow::bail!(
                "{count} of {wanted} subscribers came within {}; check their subnet, SD group and port, or raise --wait-timeout",
                Span(*timeout)
            );
        }
        Ok(opens_at.is_none_or(|opens_at| now < opens_at))
    }

    /// Requests get the response that was recorded nearest to this time.
    pub(crate) fn set_position(&self, time: Timestamp) {
        lock(&self.provider).position = time;
    }

    pub(crate) fn subscriber_count(&self) -> usize {
        lock(&self.provider).discovery.subscriber_count()
    }

    /// Whether a client over TCP is far behind, but catching up.
    pub(crate) fn is_congested(&self) -> bool {
        lock(&self.provider).ports.is_congested()
    }

    /// Withdraws the offers.
    pub(crate) fn finish(self) -> ServedCounts {
        self.stop.request();
        self.thread.join();
        let mut provider = lock(&self.provider);
        provider.stop_offering();
        if let unread @ 1.. = provider.ports.backlog_bytes() {
            tracing::warn!(
                "clients over TCP had not read the last {unread} bytes; a longer --linger gives them time"
            );
            provider.counts.failed += 1;
        }
        provider.counts
    }
}

/// Counts as failed what the link has discarded, of which a UDP socket is not told.
fn inspect(provider: &Mutex<Provider>, egress: &mut EgressWatch, link: &str) {
    egress.handed_over(std::mem::take(&mut lock(provider).datagrams_out));
    match egress.inspect() {
        Ok(None) => {}
        Ok(Some(lost)) => {
            tracing::warn!(
                "up to {} did not leave {link}: {lost}",
                counted(lost.frames, "message")
            );
            let counts = &mut lock(provider).counts;
            counts.failed += lost.frames;
            counts.deliveries = counts.deliveries.saturating_sub(lost.frames);
        }
        Err(error) => tracing::warn!("cannot watch {link}: {error}"),
    }
}

fn attend(provider: &Mutex<Provider>, stop: &Shutdown, mut egress: EgressWatch, link: &str) {
    let (began, mut inspected_at) = (Instant::now(), Instant::now());
    while !stop.is_requested() {
        if inspected_at.elapsed() >= INSPECTION_PERIOD {
            inspected_at = Instant::now();
            inspect(provider, &mut egress, link);
        }
        let mut provider = lock(provider);
        provider.attend(began.elapsed());
        let timeout =
            provider.discovery.next_deadline().saturating_sub(began.elapsed()).min(LONGEST_WAIT);
        let (readable, writable) = provider.watched();
        drop(provider);
        if let Err(error) = busreel_net::ip::wait(
            readable.iter().map(AsFd::as_fd),
            writable.iter().map(AsFd::as_fd),
            timeout,
        ) {
            tracing::warn!("cannot wait for clients: {error}");
            stop.wait(LONGEST_WAIT);
        }
    }
    inspect(provider, &mut egress, link);
}

#[cfg(test)]
mod tests {
    use busreel_wire::someip::{Header, Transport};

    use busreel_wire::Direction;

    use super::*;

    pub(super) fn message(message_type: u8, method: u16, payload: &[u8]) -> SomeipMessage<'_> {
        SomeipMessage {
            header: Header { service: 0x1234, method, message_type, ..Header::default() },
            payload,
            instance: None,
            transport: Transport::Udp,
            source: ([10, 0, 0, 1], 1).into(),
            destination: ([10, 0, 0, 2], 2).into(),
            direction: Direction::Unknown,
            was_segmented: false,
        }
    }

    #[test]
    fn tp_is_used_where_it_was_or_where_tcp_carried_more_than_a_datagram() {
        let large = message(Header::NOTIFICATION, 0x8001, &[0; 2000]);
        assert!(!needs_tp(&large));
        assert!(needs_tp(&SomeipMessage { was_segmented: true, ..large }));
        assert!(needs_tp(&SomeipMessage { transport: Transport::Tcp, ..large }));
        assert!(!needs_tp(&SomeipMessage {
            transport: Transport::Tcp,
            payload: &[0; 1400],
            ..large
        }));
    }
}
