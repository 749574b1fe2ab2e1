//! The stand-in provider: it delivers events to whoever is subscribed now, and answers SD and requests.

use std::net::{IpAddr, SocketAddr};
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use std::time::Duration;

use busreel_cli::someip::EventgroupId;
use busreel_net::ip::{Inbox, SdSockets};
use busreel_wire::Timestamp;
use busreel_wire::someip::sd::{self, Announcement, Entry, EntryKind, SdOption, Sessions};
use busreel_wire::someip::{DatagramReader, Header, Transport, return_code};
use serde::Serialize;

use super::discovery::{ClientSubscription, Discovery, Heard};
use super::peer::{Peer, flow_from};
use super::plan::Plan;
use super::ports::{Ports, send_datagram};
use super::{LastValues, Notification, ServeSettings};

#[derive(Debug, Clone, Copy, Default, Serialize)]
pub(crate) struct ServedCounts {
    /// Played, whether or not anyone was subscribed.
    pub(crate) events: u64,
    pub(crate) deliveries: u64,
    pub(crate) requests: u64,
    /// The most there were at once.
    pub(crate) subscribers: usize,
    #[serde(skip)]
    pub(crate) failed: u64,
}

impl ServedCounts {
    pub(crate) fn plus(self, other: Self) -> Self {
        Self {
            events: self.events + other.events,
            deliveries: self.deliveries + other.deliveries,
            requests: self.requests + other.requests,
            subscribers: self.subscribers.max(other.subscribers),
            failed: self.failed + other.failed,
        }
    }
}

pub(super) struct Provider {
    plan: Arc<Plan>,
    sd: SdSockets,
    sd_watched: [Arc<OwnedFd>; 2],
    sd_inbox: Inbox,
    sessions: Sessions,
    pub(super) discovery: Discovery,
    pub(super) ports: Ports,
    values: LastValues,
    pub(super) position: Timestamp,
    pub(super) counts: ServedCounts,
    recipients: Vec<Peer>,
    address: IpAddr,
    /// Events and responses for other hosts that went by UDP, since they were last taken.
    pub(super) datagrams_out: u64,
}

impl Provider {
    pub(super) fn open(plan: Arc<Plan>, settings: &ServeSettings) -> anyhow::Result<Self> {
        let sd = SdSockets::open(settings.address, plan.sd_group)?;
        // They listen before anything is offered.
        let ports = Ports::open(settings.address, &plan)?;
        let ttl = settings.ttl.as_secs().min(sd::TTL_FOREVER.into()) as u32;
        let mut served = Vec::new();
        for (index, instance) in plan.instances.iter().enumerate() {
            let blank = Entry::new(
                EntryKind::Offer,
                instance.id.service,
                instance.id.instance,
                instance.major(),
                ttl,
            );
            let mut offer = Entry { ttl, ..instance.offer.clone().unwrap_or(blank) };
            offer.options.retain(|option| {
                matches!(option, SdOption::Configuration(_) | SdOption::LoadBalancing { .. })
            });
            offer.options.splice(
                ..0,
                ports
                    .endpoints(index)?
                    .into_iter()
                    .map(|(transport, at)| SdOption::Endpoint(transport, at)),
            );
            served.push((offer, instance.multicast.clone()));
        }
        let watch =
            |socket: &std::net::UdpSocket| socket.as_fd().try_clone_to_owned().map(Arc::new);
        Ok(Self {
            plan,
            sd_watched: [watch(&sd.unicast)?, watch(&sd.multicast)?],
            sd,
            sd_inbox: Inbox::default(),
            sessions: Sessions::default(),
            discovery: Discovery::new(served, settings.cycle),
            ports,
            values: LastValues::new(),
            position: Timestamp::MIN,
            counts: ServedCounts::default(),
            recipients: Vec::new(),
            address: settings.address,
            datagrams_out: 0,
        })
    }

    /// The sockets to wait on for reading, and those for writing.
    pub(super) fn watched(&self) -> (Vec<Arc<OwnedFd>>, Vec<Arc<OwnedFd>>) {
        let (mut readable, writable) = self.ports.watched();
        readable.extend(self.sd_watched.iter().cloned());
        (readable, writable)
    }

    /// Does all that the clients and the clock call for.
    pub(super) fn attend(&mut self, now: Duration) {
        let heard = self.receive_sd();
        // After SD was read, so that the connection of a subscription over TCP is known by now.
        self.ports.accept();
        let mut requests = Vec::new();
        let closed = self.ports.exchange(|peer, message| {
            if message.header.message_type == Header::REQUEST {
                requests.push((peer, message.header, message.payload.to_vec()));
            }
        });
        for peer in closed {
            self.discovery
                .connection_closed(peer.address, |instance| self.ports.is_home(instance, peer));
        }
        let offers = self.discovery.poll(now);
        self.announce(self.plan.sd_group, &offers);
        for (to, offers) in self.discovery.take_answers(now) {
            self.announce(to.unwrap_or(self.plan.sd_group), &offers);
        }
        heard.iter().for_each(|heard| self.react(now, heard));
        requests
            .into_iter()
            .for_each(|(peer, header, payload)| self.answer(peer, header, &payload));
    }

    fn receive_sd(&mut self) -> Vec<Heard> {
        let mut heard = Vec::new();
        for (socket, via_multicast) in [(&self.sd.unicast, false), (&self.sd.multicast, true)] {
            // An error here concerns one datagram, and the next read goes on.
            let _ = self.sd_inbox.receive(socket, |time, from, datagram| {
                DatagramReader::default().read(time, flow_from(from), datagram, |message| {
                    match message.header.is_sd().then(|| Announcement::parse(message.payload)) {
                        Some(Ok(announcement)) => heard.push(Heard {
                            from: announcement.sender(from),
                            via_multicast,
                            session: message.header.session,
                            announcement,
                        }),
                        Some(Err(error)) => tracing::warn!("{from} sent malformed SD: {error}"),
                        None => {}
                    }
                });
            });
        }
        heard
    }

    fn react(&mut self, now: Duration, heard: &Heard) {
        let reaction = self
            .discovery
            .hear(now, heard, |instance, peer| self.ports.is_connected(instance, peer));
        self.announce(heard.from, &reaction.reply);
        for refused in reaction.reply.iter().filter(|entry| entry.ttl == 0) {
            tracing::warn!(
                "refused {}: {refused}; it must name a served instance and major version, and one endpoint of an offered transport",
                heard.from.ip()
            );
        }
        if reaction.joined.is_empty() {
            return;
        }
        self.counts.subscribers = self.counts.subscribers.max(self.discovery.subscriber_count());
        for joined in &reaction.joined {
            let group = EventgroupId {
                instance: self.plan.instances[joined.instance].id,
                eventgroup: joined.eventgroup,
            };
            tracing::info!(
                "subscribed: {} to {group}",
                joined.udp.or(joined.tcp).unwrap_or(joined.client)
            );
        }
        let values = std::mem::take(&mut self.values);
        for (&(instance, _), value) in &values {
            // An initial value is for the newcomer alone, so it never goes by multicast if it need not.
            self.deliver(
                instance,
                &Notification { by_multicast: false, ..value.borrowed() },
                Some(&reaction.joined),
            );
        }
        self.values = values;
    }

    fn announce(&mut self, to: SocketAddr, entries: &[Entry]) {
        if entries.is_empty() {
            return;
        }
        for datagram in self.sessions.datagrams(to, entries) {
            send_datagram(&self.sd.unicast, &datagram, to)
                .unwrap_or_else(|error| tracing::warn!("cannot send SD to {to}: {error}"));
        }
    }

    pub(super) fn stop_offering(&mut self) {
        self.announce(self.plan.sd_group, &self.discovery.stop_offers());
    }

    fn answer(&mut self, peer: Peer, request: Header, payload: &[u8]) {
        self.counts.requests += 1;
        let plan = Arc::clone(&self.plan);
        let mut instances = plan.instances.iter().enumerate();
        let found = instances.find(|&(index, it)| {
            it.id.service == request.service && self.ports.is_home(index, peer)
        });
        let answer = match found {
            _ if request.protocol_version != Header::PROTOCOL_VERSION => {
                Err(return_code::WRONG_PROTOCOL_VERSION)
            }
            None => Err(return_code::UNKNOWN_SERVICE),
            Some((_, it))
                if ![Some(it.major()), it.interface_version]
                    .contains(&Some(request.interface_version)) =>
            {
                Err(return_code::WRONG_INTERFACE_VERSION)
            }
            Some((_, instance)) => instance.answers.best(request.method, payload, self.position),
        };
        let is_error = answer.map_or(true, |it| it.header.return_code != return_code::OK);
        // An error must never answer an error, or two peers could keep each other busy.
        if is_error && request.return_code != return_code::OK {
            return;
        }
        let sent = match answer {
            Ok(answer) => {
                let header =
                    Header { client: request.client, session: request.session, ..answer.header };
                self.ports.send(peer, &header, &answer.payload, answer.needs_tp)
            }
            Err(return_code) => {
                let header = Header {
                    protocol_version: Header::PROTOCOL_VERSION,
                    message_type: Header::ERROR,
                    return_code,
                    ..request
                };
                self.ports.send(peer, &header, &[], false)
            }
        };
        self.count(peer, sent);
    }

    /// Returns whether it was sent.
    fn count(&mut self, peer: Peer, sent: std::io::Result<()>) -> bool {
        if let Err(error) = &sent {
            self.counts.failed += 1;
            tracing::warn!("cannot send to {} over {}: {error}", peer.address, peer.transport);
        } else if peer.transport == Transport::Udp && peer.address.ip() != self.address {
            self.datagrams_out += 1;
        }
        sent.is_ok()
    }

    pub(super) fn publish(&mut self, instance: usize, event: &Notification<'_>) {
        self.counts.events += 1;
        self.deliver(instance, event, None);
        if self.plan.instances[instance].membership.is_field(event.header.method) {
            self.values.insert((instance, event.header.method), event.borrowed().into_owned());
        }
    }

    pub(super) fn forget_values(&mut self) {
        self.values.clear();
    }

    /// Sends those that differ from the fields' present values.
    pub(super) fn change_values(&mut self, values: LastValues) {
        for (key, value) in values {
            if self.values.get(&key).is_none_or(|present| present.payload != value.payload) {
                self.deliver(key.0, &value, None);
                self.values.insert(key, value);
            }
        }
    }

    /// Sends the event once to each endpoint that wants it: of these subscriptions, or else of all.
    fn deliver(
        &mut self,
        instance: usize,
        event: &Notification<'_>,
        only: Option<&[ClientSubscription]>,
    ) {
        let membership = &self.plan.instances[instance].membership;
        let mut recipients = std::mem::take(&mut self.recipients);
        let wanting = self.discovery.subscriptions().filter(|it| {
            it.instance == instance
                && membership.holds(it.eventgroup, event.header.method)
                && only.is_none_or(|only| only.contains(it))
        });
        for subscription in wanting {
            let peer = event
                .way_to(subscription)
                .and_then(|(transport, address)| self.ports.peer(instance, transport, address));
            recipients.extend(peer.filter(|peer| !recipients.contains(peer)));
        }
        for peer in recipients.drain(..) {
            let sent = self.ports.send(peer, &event.header, &event.payload, event.needs_tp);
            self.counts.deliveries += u64::from(self.count(peer, sent));
        }
        self.recipients = recipients;
    }
}

impl Notification<'_> {
    /// The way it was recorded if the subscriber offers that, else any other.
    fn way_to(&self, subscription: &ClientSubscription) -> Option<(Transport, SocketAddr)> {
        let over_udp = |address| (Transport::Udp, address);
        let (udp, multicast) =
            (subscription.udp.map(over_udp), subscription.multicast.map(over_udp));
        let tcp = subscription.tcp.map(|address| (Transport::Tcp, address));
        match self.transport {
            Transport::Tcp => tcp.or(udp).or(multicast),
            Transport::Udp if self.by_multicast => multicast.or(udp).or(tcp),
            Transport::Udp => udp.or(multicast).or(tcp),
        }
    }
}
