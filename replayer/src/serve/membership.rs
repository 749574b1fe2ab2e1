//! Which events an eventgroup holds and which are fields. The wire says neither, so both are
//! inferred from what each recorded subscriber had subscribed to and what it then received.
//!
//! Where the evidence is thin the answer errs towards sending: a client ignores an event it did
//! not want, but fails without one it needs.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::net::SocketAddr;
use std::time::Duration;

use busreel_wire::Timestamp;
use busreel_wire::someip::sd::{Entry, EntryKind};

/// Subscriptions this close together count as one act, since renewals come in a burst.
const BURST: Duration = Duration::from_millis(200);
/// A field's value follows the first subscription within this time.
const INITIAL_WINDOW: Duration = Duration::from_millis(100);
/// An event is absent from a group if this many were due there and none came.
const MISSED_FOR_ABSENCE: f64 = 5.0;
const MOST_LISTENERS: usize = 4096;

type Groups = BTreeSet<u16>;

/// An endpoint that events go to: a subscriber's, or a multicast group.
#[derive(Debug, Default)]
struct Listener {
    groups: Groups,
    since: Timestamp,
    /// The events received since then, with their counts.
    received: BTreeMap<u16, u64>,
    has_received: bool,
    /// When it subscribed, unless events came before and so that was a renewal.
    first_subscribed: Option<Timestamp>,
}

/// All that was received while subscribed to one set of groups.
#[derive(Debug, Default)]
struct Evidence {
    duration: Duration,
    received: BTreeMap<u16, u64>,
}

/// Gathers the evidence for one instance.
#[derive(Debug, Default)]
pub(super) struct Observer {
    listeners: HashMap<SocketAddr, Listener>,
    evidence: BTreeMap<Groups, Evidence>,
    refused: Groups,
    fields: BTreeSet<u16>,
    last_time: Timestamp,
}

#[derive(Debug, Default)]
pub(super) struct Membership {
    /// The groups that each event may be in. An event that is not here may be in any.
    inferred: BTreeMap<u16, Groups>,
    /// The groups that the recording has evidence of.
    seen: Groups,
    pub(super) declared: BTreeMap<u16, BTreeSet<u16>>,
    /// `None` if there is no telling, and then every event is taken for one.
    pub(super) fields: Option<BTreeSet<u16>>,
}

impl Membership {
    pub(super) fn holds(&self, group: u16, event: u16) -> bool {
        match self.declared.get(&group) {
            Some(events) => events.contains(&event),
            None => {
                !self.seen.contains(&group)
                    || self.inferred.get(&event).is_none_or(|groups| groups.contains(&group))
            }
        }
    }

    pub(super) fn is_field(&self, event: u16) -> bool {
        self.fields.as_ref().is_none_or(|fields| fields.contains(&event))
    }
}

impl Observer {
    /// `is_state` marks an entry from a file's state, which is older than the recording shows.
    pub(super) fn entry(&mut self, time: Timestamp, entry: &Entry, is_state: bool) {
        let endpoints: Vec<SocketAddr> = match entry.kind {
            EntryKind::Subscribe => entry.endpoints().map(|(_, address)| address).collect(),
            EntryKind::Ack if entry.ttl == 0 => return self.refused.extend([entry.eventgroup]),
            EntryKind::Ack => {
                self.refused.remove(&entry.eventgroup);
                entry.multicast().into_iter().collect()
            }
            _ => return,
        };
        for endpoint in endpoints {
            let Some(listener) = listener(&mut self.listeners, endpoint) else { continue };
            let is_joining = entry.ttl > 0;
            if listener.groups.contains(&entry.eventgroup) == is_joining {
                continue;
            }
            if listener.groups.is_empty() || !is_joining || time - listener.since > BURST {
                listener.conclude(time, &mut self.evidence);
            }
            if is_joining {
                let is_first =
                    !is_state && (!listener.has_received || listener.first_subscribed.is_some());
                listener.first_subscribed = is_first.then_some(time);
                listener.groups.insert(entry.eventgroup);
            } else {
                listener.groups.remove(&entry.eventgroup);
            }
        }
    }

    pub(super) fn event(&mut self, time: Timestamp, event: u16, destination: SocketAddr) {
        self.last_time = time;
        let Some(listener) = listener(&mut self.listeners, destination) else { return };
        listener.has_received = true;
        *listener.received.entry(event).or_default() += 1;
        if listener.first_subscribed.is_some_and(|subscribed| time - subscribed <= INITIAL_WINDOW) {
            self.fields.insert(event);
        }
    }

    pub(super) fn conclude(mut self) -> Membership {
        self.listeners
            .values_mut()
            .for_each(|listener| listener.conclude(self.last_time, &mut self.evidence));
        let events: BTreeSet<u16> =
            self.evidence.values().flat_map(|it| it.received.keys().copied()).collect();
        Membership {
            inferred: events.into_iter().map(|event| (event, self.groups_of(event))).collect(),
            seen: self
                .evidence
                .keys()
                .flatten()
                .copied()
                .filter(|group| !self.refused.contains(group))
                .collect(),
            declared: BTreeMap::new(),
            fields: Some(self.fields).filter(|fields| !fields.is_empty()),
        }
    }

    fn groups_of(&self, event: u16) -> Groups {
        let (with, without): (Vec<_>, Vec<_>) =
            self.evidence.iter().partition(|(_, it)| it.received.contains_key(&event));
        // Getting it with A alone explains getting it with A and B.
        let is_explained = |groups: &Groups| {
            with.iter().any(|(other, _)| *other != groups && other.is_subset(groups))
        };
        let possible: Groups = with
            .iter()
            .filter(|(groups, _)| !is_explained(groups))
            .flat_map(|it| it.0)
            .copied()
            .collect();

        // The first of each may be an initial value, which says nothing of a rate.
        let repeats: u64 = with.iter().map(|(_, it)| it.received[&event] - 1).sum();
        let rate = repeats as f64
            / with.iter().map(|(_, it)| it.duration).sum::<Duration>().max(BURST).as_secs_f64();
        let missed =
            without.iter().filter(|(_, it)| rate * it.duration.as_secs_f64() >= MISSED_FOR_ABSENCE);
        let narrowed = missed.fold(possible.clone(), |left, (groups, _)| &left - groups);
        if narrowed.is_empty() { possible } else { narrowed }
    }
}

fn listener(
    listeners: &mut HashMap<SocketAddr, Listener>,
    endpoint: SocketAddr,
) -> Option<&mut Listener> {
    (listeners.len() < MOST_LISTENERS || listeners.contains_key(&endpoint))
        .then(|| listeners.entry(endpoint).or_default())
}

impl Listener {
    /// Files what it received under the groups it had, and starts afresh.
    fn conclude(&mut self, now: Timestamp, evidence: &mut BTreeMap<Groups, Evidence>) {
        let received = std::mem::take(&mut self.received);
        // An endpoint that got nothing, such as the TCP one of a UDP group, proves no absence.
        if !self.groups.is_empty() && !received.is_empty() {
            let sum = evidence.entry(self.groups.clone()).or_default();
            sum.duration += now - self.since;
            received
                .into_iter()
                .for_each(|(event, count)| *sum.received.entry(event).or_default() += count);
        }
        self.since = now;
    }
}

#[cfg(test)]
mod tests {
    use busreel_wire::someip::Transport;
    use busreel_wire::someip::sd::SdOption;

    use super::*;

    enum Step {
        Subscribe(u16),
        Event(u16),
    }
    use Step::{Event, Subscribe};

    /// Each step has its time in milliseconds and its client's port.
    fn infer(steps: impl IntoIterator<Item = (u64, u16, Step)>) -> Membership {
        let mut steps: Vec<_> = steps.into_iter().collect();
        steps.sort_by_key(|step| step.0);
        let mut observer = Observer::default();
        for (millis, port, step) in steps {
            let (time, client) = (
                Timestamp::from_nanos(millis * 1_000_000),
                SocketAddr::from(([10, 0, 0, 2], port)),
            );
            match step {
                Subscribe(eventgroup) => {
                    let options = vec![SdOption::Endpoint(Transport::Udp, client)];
                    observer.entry(
                        time,
                        &Entry {
                            eventgroup,
                            options,
                            ..Entry::new(EntryKind::Subscribe, 1, 1, 1, 3)
                        },
                        false,
                    );
                }
                Event(event) => observer.event(time, event, client),
            }
        }
        observer.conclude()
    }

    fn cyclic(event: u16, port: u16, from: u64, to: u64) -> impl Iterator<Item = (u64, u16, Step)> {
        (from..to).step_by(150).map(move |time| (time, port, Event(event)))
    }

    fn table(membership: &Membership) -> [[bool; 2]; 3] {
        [1, 2, 9].map(|group| [0x8001, 0x8002].map(|event| membership.holds(group, event)))
    }

    #[test]
    fn two_clients_tell_two_groups_apart_and_an_unseen_group_gets_all() {
        let steps = [
            (0, 1, Subscribe(1)),
            (0, 2, Subscribe(2)),
            (500, 1, Event(0x8001)),
            (500, 2, Event(0x8002)),
        ];
        assert_eq!(table(&infer(steps)), [[true, false], [false, true], [true, true]]);
    }

    #[test]
    fn so_does_one_client_that_subscribes_to_them_in_turn() {
        let steps = [(0, 1, Subscribe(1)), (3000, 1, Subscribe(2))].into_iter();
        let membership =
            infer(steps.chain(cyclic(0x8001, 1, 150, 6000)).chain(cyclic(0x8002, 1, 3150, 6000)));
        assert_eq!(table(&membership), [[true, false], [false, true], [true, true]]);
    }

    #[test]
    fn an_event_between_two_renewals_is_not_pinned_on_the_first() {
        let steps = [
            (0, 1, Event(0x8001)),
            (10, 1, Subscribe(1)),
            (11, 1, Event(0x8002)),
            (12, 1, Subscribe(2)),
        ];
        let membership = infer(steps);
        assert_eq!(table(&membership), [[true; 2]; 3]);
        assert_eq!(membership.fields, None);
    }

    #[test]
    fn a_field_is_what_follows_a_first_subscription_at_once() {
        let membership = infer([
            (0, 1, Subscribe(1)),
            (5, 1, Event(0x8002)),
            (900, 1, Subscribe(1)),
            (905, 1, Event(0x8001)),
        ]);
        assert_eq!([0x8001, 0x8002].map(|event| membership.is_field(event)), [false, true]);
    }
}
