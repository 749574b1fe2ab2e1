//! Gaps in the session ids of SOME/IP events.
//!
//! Stacks count differently: per event and subscriber, per event, per service or per application.
//! So every message is counted in each of those scopes, and in the end each stream is judged in
//! the widest one whose members were seen to take turns at one counter.

use std::collections::BTreeSet;
use std::fmt;
use std::net::{IpAddr, SocketAddr};

use busreel_store::SomeipMessage;
use busreel_wire::someip::sd::Announcement;

use super::gaps::{Gap, Gaps, StreamStates};

/// Ids run from 1 to 0xffff.
const IDS: u32 = 0xffff;
/// A longer step across the wrap is a sender that started over.
const LONGEST_WRAPPING_STEP: u32 = 256;
/// How far behind the newest id a copy or an overtaken message may be.
const LONGEST_DELAY: u32 = 16;

/// The messages of a sender, narrowed by as many of the parts as are there.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct SessionScope {
    pub(super) source: usize,
    sender: IpAddr,
    /// With the sender's port, which tells instances apart.
    service: Option<(u16, u16)>,
    event: Option<u16>,
    receiver: Option<SocketAddr>,
}

impl SessionScope {
    /// The narrowest: one event to one receiver.
    pub(super) fn of(source: usize, message: &SomeipMessage<'_>) -> Self {
        Self {
            source,
            sender: message.source.ip(),
            service: Some((message.header.service, message.source.port())),
            event: Some(message.header.method),
            receiver: Some(message.destination),
        }
    }

    /// From the widest to this one.
    fn nested(self) -> [Self; 4] {
        let event = Self { receiver: None, ..self };
        let service = Self { event: None, ..event };
        [Self { service: None, ..service }, service, event, self]
    }
}

impl fmt::Display for SessionScope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some((service, port)) = self.service else {
            return write!(f, "events from {}", self.sender);
        };
        let sender = SocketAddr::new(self.sender, port);
        match self.event {
            Some(event) => write!(f, "event {service:#06x}.{event:#06x} from {sender}")?,
            None => write!(f, "events of {service:#06x} from {sender}")?,
        }
        self.receiver.map_or(Ok(()), |receiver| write!(f, " to {receiver}"))
    }
}

/// How far the counter went from one id to the other.
fn step(from: u16, to: u16) -> u32 {
    (IDS + u32::from(to) - u32::from(from)) % IDS
}

#[derive(Debug, Default)]
struct SessionCounter {
    /// The newest id, and its time.
    newest: Option<(u16, u64)>,
    /// The previous message's id, and the next narrower scope that it belongs to.
    previous: Option<(u16, SessionScope)>,
    /// The latest gap, which overtaken messages may still fill.
    open: Option<Gap>,
    gaps: Gaps,
    single_steps: u64,
    /// How often one member followed another, and how often with the next id.
    turns: u64,
    turns_in_step: u64,
}

impl SessionCounter {
    fn add(&mut self, id: u16, time_ns: u64, member: SessionScope) {
        if let Some((previous, other)) = self.previous.replace((id, member))
            && other != member
        {
            self.turns += 1;
            self.turns_in_step += u64::from(step(previous, id) == 1);
        }
        if let Some((newest, after_ns)) = self.newest {
            match step(newest, id) {
                0 => return,
                1 => self.single_steps += 1,
                _ if step(id, newest) <= LONGEST_DELAY && self.fill(id) => return,
                step if step <= if id > newest { IDS / 2 } else { LONGEST_WRAPPING_STEP } => {
                    let first_session = Some(newest.checked_add(1).unwrap_or(1));
                    let missing = u64::from(step - 1);
                    self.close_gap();
                    self.open = Some(Gap { after_ns, before_ns: time_ns, missing, first_session });
                }
                _ => self.close_gap(),
            }
        }
        self.newest = Some((id, time_ns));
    }

    /// Takes an id just behind the newest. Returns false if the sender has started over instead.
    fn fill(&mut self, id: u16) -> bool {
        let Some(Gap { first_session: Some(first), missing: missing @ 1.., .. }) = &mut self.open
        else {
            return id != 1;
        };
        if step(*first, id) > LONGEST_DELAY {
            return id != 1;
        }
        *missing -= 1;
        if id == *first {
            *first = id.checked_add(1).unwrap_or(1);
        }
        true
    }

    fn close_gap(&mut self) {
        if let Some(gap) = self.open.take().filter(|gap| gap.missing > 0) {
            self.gaps.add(gap);
        }
    }

    fn is_shared(&self) -> bool {
        self.turns_in_step * 4 > self.turns * 3
    }
}

#[derive(Debug, Default)]
pub(super) struct SessionGaps {
    counters: StreamStates<SessionScope, SessionCounter>,
    /// By source, sender and receiver: the last session id and reboot flag of Service Discovery.
    discovery: StreamStates<(usize, IpAddr, IpAddr), (u16, bool)>,
}

impl SessionGaps {
    pub(super) fn add_event(&mut self, stream: SessionScope, id: u16, time_ns: u64) {
        // A sender that does not count says 0.
        if id == 0 {
            return;
        }
        let scopes = stream.nested();
        for (&scope, &member) in scopes.iter().zip(scopes[1..].iter().chain([&stream])) {
            if let Some(counter) = self.counters.state(scope) {
                counter.add(id, time_ns, member);
            }
        }
    }

    /// After a reboot, or the end of an offer or a subscription, ids may go on anywhere.
    pub(super) fn add_discovery(&mut self, source: usize, message: &SomeipMessage<'_>) {
        let Ok(announcement) = Announcement::parse(message.payload) else { return };
        let (peer, now) = (message.source.ip(), (message.header.session, announcement.reboot));
        let last = self.discovery.state((source, peer, message.destination.ip()));
        let (id, reboot) = last.map_or(now, |last| std::mem::replace(last, now));
        let has_rebooted = now.1 && id != 0 && (!reboot || now.0 < id);
        if !has_rebooted && announcement.entries.iter().all(|entry| entry.ttl > 0) {
            return;
        }
        let ends =
            |service| announcement.entries.iter().any(|it| it.ttl == 0 && it.service == service);
        for (scope, counter) in &mut self.counters.states {
            let is_party = scope.sender == peer
                || scope.sender == message.destination.ip()
                    && scope.receiver.is_none_or(|it| it.ip() == peer);
            if scope.source == source
                && is_party
                && (has_rebooted || scope.service.is_none_or(|(service, _)| ends(service)))
            {
                counter.newest = None;
            }
        }
    }

    pub(super) fn overflowed(&self) -> bool {
        self.counters.overflowed
    }

    pub(super) fn finish(self) -> impl Iterator<Item = (SessionScope, Gaps)> {
        let mut counters = self.counters.states;
        let judged: BTreeSet<SessionScope> = (counters
            .keys()
            .filter(|scope| scope.receiver.is_some()))
        .map(|&stream| {
            let is_shared =
                |scope: &SessionScope| counters.get(scope).is_some_and(SessionCounter::is_shared);
            stream.nested().into_iter().find(is_shared).unwrap_or(stream)
        })
        .collect();
        judged.into_iter().filter_map(move |scope| {
            let mut counter = counters.remove(&scope)?;
            counter.close_gap();
            // Ids that mostly skip are shared with messages that this tap does not see.
            let counts_by_one = counter.single_steps > counter.gaps.count;
            (counts_by_one && counter.gaps.count > 0).then_some((scope, counter.gaps))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// From each message's event, receiver's port and id: each gap's first id and size.
    fn gaps(messages: impl IntoIterator<Item = (u16, u16, u16)>) -> Vec<(u16, u64)> {
        let mut sessions = SessionGaps::default();
        for (event, port, id) in messages {
            let (sender, receiver) = ([10, 0, 0, 1].into(), Some(([10, 0, 0, 2], port).into()));
            let stream = SessionScope {
                source: 0,
                sender,
                service: Some((1, 1)),
                event: Some(event),
                receiver,
            };
            sessions.add_event(stream, id, 0);
        }
        let gaps = sessions.finish().flat_map(|(_, it)| it.gaps);
        gaps.map(|gap| (gap.first_session.unwrap(), gap.missing)).collect()
    }

    fn alone(ids: &[u16]) -> Vec<(u16, u64)> {
        gaps(ids.iter().map(|&id| (1, 1, id)))
    }

    #[test]
    fn skipped_ids_are_a_gap_across_the_wrap_too() {
        assert_eq!(alone(&[1, 2, 3, 7, 8]), [(4, 3)]);
        assert_eq!(alone(&[0xfffd, 0xfffe, 2, 3]), [(0xffff, 2)]);
    }

    #[test]
    fn wraps_zeros_restarts_copies_and_overtaking_are_no_gaps() {
        for ids in [
            &[0xfffe, 0xffff, 1, 2][..],
            &[0xfffe, 0xffff, 0, 1, 2],
            &[40_000, 40_001, 3, 4],
            &[1, 2, 3, 1, 2, 3, 4, 5],
            &[5, 6, 6, 7, 5, 8],
            &[5, 6, 9, 7, 8, 10, 11],
            &[2, 4, 6, 7, 9],
        ] {
            assert_eq!(alone(ids), [], "{ids:?}");
        }
    }

    #[test]
    fn one_lost_message_is_one_gap_however_the_sender_counts() {
        type Style = fn(u16) -> (u16, u16, u16);
        let styles: [Style; 6] = [
            |n| (n % 2, 1, n / 2 + 1),
            |n| (n % 3, 1, n + 1),
            |n| (u16::from(n % 10 == 0), 1, n + 1),
            |n| (1, n % 2, n / 2 + 1),
            |n| (1, n % 2, n + 1),
            |n| (n / 2 % 2, n % 2, n + 1),
        ];
        for style in styles {
            assert_eq!(gaps((0..100).map(style)), []);
            assert_eq!(gaps((0..100).filter(|&n| n != 53).map(style)), [(style(53).2, 1)]);
        }
    }
}
