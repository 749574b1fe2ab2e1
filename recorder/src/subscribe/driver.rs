//! Carries messages between the sockets, the SD client and the recording.

use std::collections::BTreeSet;
use std::io;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use busreel_derive::{MessageType, SourceId, encode_someip};
use busreel_net::ip::{self, Inbox};
use busreel_runtime::Shutdown;
use busreel_store::{Event, Stage};
use busreel_wire::someip::sd::{Announcement, Entry, Sessions};
use busreel_wire::someip::{DatagramReader, Faults, Flow, SomeipMessage};
use busreel_wire::{Direction, Timestamp};

use super::SOURCE;
use super::client::{Client, ClientAction, SUBSCRIBED};
use super::settings::SubscribeSettings;
use super::sockets::{ConnectionProgress, Datagrams, ProviderStream, Sockets};
use crate::clock;
use crate::input::Intake;
use crate::input::live_feed::{IDLE_WAIT, INSPECTION_PERIOD, LiveFeed};
use crate::journal::Journal;
use crate::watchdog::{Patience, Pulse};

/// How long events may still be on their way after unsubscribing.
const LINGER: Duration = Duration::from_millis(100);
/// Enough reads to empty a socket's buffer. A sender that never pauses gets no more.
const MOST_DRAINING_READS: usize = 1024;
const STREAM_READ_BYTES: usize = 64 << 10;

pub(super) struct SubscriberDriver {
    client: Client,
    sockets: Sockets,
    sessions: Sessions,
    inbox: Inbox,
    buffer: Vec<u8>,
    /// Whether the client was told something since it was last asked what to do.
    has_news: bool,
    misses_a_group: bool,
    source: SourceId,
    feed: LiveFeed,
    intake: Intake,
    journal: Journal,
}

impl SubscriberDriver {
    pub(super) fn new(subscriber: &Subscriber, sockets: Sockets) -> Self {
        let Subscriber { settings, source, intake, journal, .. } = subscriber;
        Self {
            client: Client::new(Instant::now(), settings, sockets.events.local),
            sockets,
            sessions: Sessions::default(),
            inbox: Inbox::default(),
            buffer: vec![0; STREAM_READ_BYTES],
            has_news: false,
            misses_a_group: false,
            source: *source,
            feed: LiveFeed::new(*source, MessageType::SomeipMessage, intake, journal),
            intake: intake.clone(),
            journal: journal.clone(),
        }
    }

    /// Returns whether it ran to the shutdown, and every subscription came about.
    pub(super) fn run(mut self, shutdown: &Shutdown) -> bool {
        let result = self.follow(shutdown).and(self.leave());
        let missing = self.client.never_acknowledged();
        for id in &missing {
            tracing::warn!("the subscription to {id} was never acknowledged");
        }
        if let Err(error) = &result {
            self.journal.report(Event::new(Event::LINK_DOWN, SOURCE, error));
        }
        result.is_ok() && missing.is_empty() && !self.misses_a_group
    }

    fn follow(&mut self, shutdown: &Shutdown) -> io::Result<()> {
        let (mut inspect_at, mut deadline) = (Instant::now(), self.client.deadline());
        let pulse = Pulse::of_this_thread(Patience::Capture);
        while !shutdown.is_requested() {
            pulse.beat();
            let is_busy = self.read()?;
            let now = Instant::now();
            if std::mem::take(&mut self.has_news) || deadline.is_some_and(|time| now >= time) {
                let actions = self.client.advance(now);
                self.perform(actions)?;
                deadline = self.client.deadline();
            }
            if now >= inspect_at {
                inspect_at = now + INSPECTION_PERIOD;
                self.inspect(clock::wall());
            }
            let patience = self.feed.flush_if_due(now).min(IDLE_WAIT);
            if !is_busy && !self.has_news {
                let left = deadline.map_or(patience, |time| time.saturating_duration_since(now));
                self.sockets.wait(left.min(patience))?;
            }
        }
        Ok(())
    }

    /// Unsubscribes, and records what was sent until the providers knew.
    fn leave(&mut self) -> io::Result<()> {
        let actions = self.client.leave(Instant::now());
        let result = self.perform(actions).and_then(|()| self.drain());
        self.feed.finish();
        for stream in std::mem::take(&mut self.sockets.streams).into_values() {
            self.intake.report_faults(self.source, stream.close());
        }
        self.inspect(Timestamp::MAX);
        result
    }

    fn drain(&mut self) -> io::Result<()> {
        let end = Instant::now() + LINGER;
        while let Some(left) = end.checked_duration_since(Instant::now()) {
            self.sockets.wait(left)?;
            self.read()?;
        }
        until_empty(|| self.read())
    }

    /// Reads each socket once, and returns whether any had something.
    fn read(&mut self) -> io::Result<bool> {
        let Self { client, sockets, inbox, feed, has_news, .. } = self;
        let (now, own, mut is_busy) = (Instant::now(), sockets.sd_unicast.local, false);
        for socket in [&mut sockets.sd_unicast, &mut sockets.sd_multicast] {
            is_busy |= socket.read(inbox, |time, message| {
                if !message.header.is_sd() || message.source == own {
                    return;
                }
                *has_news = true;
                match Announcement::parse(message.payload) {
                    Ok(said) if client.hear(now, &message, &said) => record(feed, time, &message),
                    Ok(_) => {}
                    Err(_) => self
                        .intake
                        .report_faults(self.source, Faults { malformed: 1, incomplete: 0 }),
                }
            })?;
        }
        for socket in [&mut sockets.events].into_iter().chain(sockets.groups.values_mut()) {
            is_busy |= socket.read(inbox, record_events(client, feed))?;
        }
        let mut lost = Vec::new();
        for (&remote, stream) in &mut sockets.streams {
            match stream.read(&mut self.buffer, record_events(client, feed)) {
                Ok(ConnectionProgress::Idle) => {}
                Ok(ConnectionProgress::Read) => is_busy = true,
                Ok(ConnectionProgress::Connected(local)) => {
                    client.connected(remote, local);
                    *has_news = true;
                }
                Err(error) => lost.push((remote, error)),
            }
        }
        for (remote, error) in lost {
            self.disconnect(remote);
            self.client.disconnected(now, remote, error);
            self.has_news = true;
        }
        Ok(is_busy)
    }

    fn perform(&mut self, actions: Vec<ClientAction>) -> io::Result<()> {
        for action in actions {
            match action {
                ClientAction::Send(peer, entries) => self.send(peer, &entries),
                ClientAction::Connect(remote) => self.connect(remote),
                ClientAction::Disconnect(remote) => self.disconnect(remote),
                ClientAction::Join(groups) => self.join(&groups)?,
                ClientAction::Report(event) if event.kind == SUBSCRIBED => {
                    tracing::info!("{event}");
                    self.journal.post(clock::steady(), event);
                }
                ClientAction::Report(event) => self.journal.report(event),
                ClientAction::Warn(text) => tracing::warn!("{text}"),
            }
        }
        Ok(())
    }

    /// A message that cannot leave is like one that is lost on the way: the client tries again.
    fn send(&mut self, destination: SocketAddr, entries: &[Entry]) {
        let Datagrams { socket, local, .. } = &self.sockets.sd_unicast;
        let flow = Flow { source: *local, destination, direction: Direction::Sent };
        for datagram in self.sessions.datagrams(destination, entries) {
            // Taken first, or the answer could be older than the question.
            let time = clock::wall();
            match socket.send_to(&datagram, destination) {
                Ok(_) => DatagramReader::default()
                    .read(time, flow, &datagram, |it| record(&mut self.feed, time, &it)),
                Err(error) => {
                    tracing::warn!("cannot send Service Discovery to {destination}: {error}")
                }
            }
        }
    }

    fn connect(&mut self, remote: SocketAddr) {
        match ProviderStream::connect(self.sockets.address(), remote) {
            Ok(stream) => drop(self.sockets.streams.insert(remote, stream)),
            Err(error) => {
                self.client.disconnected(Instant::now(), remote, error);
                self.has_news = true;
            }
        }
    }

    fn disconnect(&mut self, remote: SocketAddr) {
        let Some(mut stream) = self.sockets.streams.remove(&remote) else { return };
        // An error only says that there is no more.
        let _ = until_empty(|| {
            let progress =
                stream.read(&mut self.buffer, record_events(&self.client, &mut self.feed))?;
            Ok(!matches!(progress, ConnectionProgress::Idle))
        });
        self.intake.report_faults(self.source, stream.close());
    }

    fn join(&mut self, groups: &BTreeSet<SocketAddr>) -> io::Result<()> {
        for &group in groups {
            if self.sockets.groups.contains_key(&group) {
                continue;
            }
            match ip::join_multicast(self.sockets.address(), group) {
                Ok(socket) => {
                    drop(self.sockets.groups.insert(group, Datagrams::new(socket, group)))
                }
                Err(error) => {
                    self.misses_a_group = true;
                    tracing::warn!("the events sent to {group} are not recorded: {error}");
                }
            }
        }
        for (_, mut socket) in
            self.sockets.groups.extract_if(.., |group, _| !groups.contains(group))
        {
            until_empty(|| {
                socket.read(&mut self.inbox, record_events(&self.client, &mut self.feed))
            })?;
            let (drops, faults) = socket.take_losses(Timestamp::MAX);
            self.feed.report_loss(Stage::Socket, drops);
            self.intake.report_faults(self.source, faults);
        }
        Ok(())
    }

    /// Reports what was lost, and gives up on the segmented messages that are overdue at `now`.
    fn inspect(&mut self, now: Timestamp) {
        self.feed.report_queue_drops();
        for socket in self.sockets.datagrams() {
            let (drops, faults) = socket.take_losses(now);
            self.feed.report_loss(Stage::Socket, drops);
            self.intake.report_faults(self.source, faults);
        }
        for stream in self.sockets.streams.values_mut() {
            self.intake.report_faults(self.source, stream.take_faults());
        }
    }
}

fn until_empty(mut read: impl FnMut() -> io::Result<bool>) -> io::Result<()> {
    for _ in 0..MOST_DRAINING_READS {
        if !read()? {
            break;
        }
    }
    Ok(())
}

fn record(feed: &mut LiveFeed, time: Timestamp, message: &SomeipMessage<'_>) {
    feed.push(time, |out| encode_someip(message, out));
}

/// Events are kept whether or not the ack has come: initial values may overtake it.
fn record_events(client: &Client, feed: &mut LiveFeed) -> impl FnMut(Timestamp, SomeipMessage<'_>) {
    |time, message| {
        // A multicast group may carry other services too.
        if client.wants(message.header.service) {
            record(
                feed,
                time,
                &SomeipMessage { instance: client.instance_of(&message), ..message },
            );
        }
    }
}

pub(crate) struct Subscriber {
    pub(super) settings: SubscribeSettings,
    /// `None` while the host lacks its address.
    pub(super) sockets: Option<Sockets>,
    pub(super) source: SourceId,
    pub(super) intake: Intake,
    pub(super) journal: Journal,
}
