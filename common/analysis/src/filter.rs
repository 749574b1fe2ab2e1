//! A filter's verdicts on one pass through a timeline.

use std::collections::HashMap;
use std::ops::Range;

use busreel_derive::{SD_LAYER, SourceFilter, StoredType};
use busreel_expr::Filter;
use busreel_signals::Descriptions;
use busreel_store::{Layer, Message, MessageType, Query, Recording, Topic, Value, signals_topic};
use busreel_wire::Timestamp;
use busreel_wire::someip::Dissector;

use crate::timeline::{Cursor, Timeline};

/// Without a filter, everything passes.
pub struct RecordFilter(Option<ActiveFilter>);

struct ActiveFilter {
    timeline: Timeline,
    needs_instances: bool,
    /// By the source's index, and then one for the topics that have no source.
    sources: Vec<SourceFilter>,
    dissectors: Vec<Dissector>,
    /// By the topic's index.
    signals: Vec<Option<StoredType>>,
    stated: Option<Box<StoredDiscovery>>,
}

/// By the topic's index.
pub(crate) fn stored_types(
    descriptions: &Descriptions,
    recording: &Recording,
) -> Vec<Option<StoredType>> {
    let mut by_topic: HashMap<_, Vec<_>> = HashMap::new();
    for source in recording.sources() {
        for id in descriptions.for_source(&source.name).types() {
            let of = &descriptions.types()[id.index()];
            by_topic.entry(signals_topic(&source.name, &of.path)).or_default().push((id, of));
        }
    }
    let stored = |topic: &Topic| {
        let each = by_topic.get(&topic.name)?.iter().map(|&(id, of)| StoredType {
            id,
            is_readable: of.is_defined_by(&topic.schema.definition),
        });
        each.max_by_key(|it| it.is_readable)
    };
    recording.topics().iter().map(stored).collect()
}

impl RecordFilter {
    pub fn new(filter: Option<&Filter>, timeline: &Timeline) -> Self {
        Self::with(filter, timeline, SourceFilter::new)
    }

    /// For whoever shows frames and messages side by side: each has its own topic and no other.
    pub fn by_own_topic(filter: Option<&Filter>, timeline: &Timeline) -> Self {
        Self::with(filter, timeline, SourceFilter::by_own_topic)
    }

    fn with(
        filter: Option<&Filter>,
        timeline: &Timeline,
        of_source: fn(&Filter, &str) -> SourceFilter,
    ) -> Self {
        let recording = &timeline.recording;
        let names = || recording.sources().iter().map(|it| it.name.as_str()).chain([""]);
        let origins = recording.files().iter().flat_map(|it| &it.origin);
        let ports = Vec::from_iter(origins.flat_map(|it| it.someip_ports.iter().copied()));
        Self(filter.map(|filter| ActiveFilter {
            timeline: timeline.clone().without_progress(),
            needs_instances: filter.needs().instance,
            sources: names().map(|name| of_source(filter, name)).collect(),
            dissectors: names().map(|_| Dissector::new(&ports)).collect(),
            signals: stored_types(filter.descriptions(), recording),
            stated: None,
        }))
    }

    /// False if nothing on this topic can pass, so that it need not be read.
    pub fn may_pass(&self, topic: &Topic) -> bool {
        let Some(active) = &self.0 else { return true };
        let filter = &active.sources[topic.source.unwrap_or(active.sources.len() - 1)];
        match &active.signals[topic.index] {
            Some(signals) => filter.passes_stored_signals(&topic.name, signals, None),
            None => filter.may_pass(&topic.name, topic.layer, topic.message_type),
        }
    }

    /// Call it in time order, and for every frame of a topic that [may pass](Self::may_pass).
    #[inline]
    pub fn passes(&mut self, message: &Message<'_>, value: &Value<'_>) -> bool {
        self.0.as_mut().is_none_or(|active| active.passes(message, value))
    }
}

impl ActiveFilter {
    fn passes(&mut self, message: &Message<'_>, value: &Value<'_>) -> bool {
        let Self { timeline, needs_instances, sources, dissectors, signals, stated } = self;
        let Message { topic, log_time: now, data, .. } = *message;
        let source = topic.source.unwrap_or(sources.len() - 1);
        if let Some(signals) = &signals[topic.index] {
            return sources[source].passes_stored_signals(&topic.name, signals, Some(data));
        }
        sources[source].passes_stored((&topic.name, topic.layer), now, value, || {
            let stated =
                stated.get_or_insert_with(|| begin_at(timeline, *needs_instances, now, dissectors));
            stated.catch_up(now, dissectors);
            &mut dissectors[source]
        })
    }
}

/// Learns the SD from before the pass, and returns the states that are still to come.
fn begin_at(
    timeline: &Timeline,
    needs_instances: bool,
    now: Timestamp,
    dissectors: &mut [Dissector],
) -> Box<StoredDiscovery> {
    // Each file opens with what is in force, so nothing earlier is needed.
    let open = timeline.recording.files().iter().filter(|file| file.span.contains(&now));
    let from = open.map(|file| file.span.start).min().unwrap_or(now);
    // SD is in most chunks, and only instances are worth unpacking them all for.
    let past: &[Layer] = if needs_instances { &[Layer::State, SD_LAYER] } else { &[Layer::State] };
    StoredDiscovery::new(timeline, from..now, past).catch_up(now, dissectors);
    StoredDiscovery::new(timeline, now..Timestamp::MAX, &[Layer::State]).into()
}

/// Stored SD that a pass does not find in its frames: it came earlier, or a filter left it only in
/// the state.
struct StoredDiscovery {
    reader: Cursor,
    /// The time and source of the message in `bytes`, which is not due yet.
    waiting: Option<(Timestamp, usize)>,
    bytes: Vec<u8>,
}

impl StoredDiscovery {
    fn new(timeline: &Timeline, times: Range<Timestamp>, layers: &[Layer]) -> Self {
        let reader =
            timeline.read(Query::all().during(times).topics(|it| layers.contains(&it.layer)));
        let mut discovery = Self { reader, waiting: None, bytes: Vec::new() };
        discovery.advance();
        discovery
    }

    fn advance(&mut self) {
        self.waiting = None;
        // Damage is reported by whoever reads the frames.
        while let Some(next) = self.reader.next_message() {
            if let Ok(it) = next
                && let Some(source) = it.topic.source
            {
                it.data.clone_into(&mut self.bytes);
                self.waiting = Some((it.log_time, source));
                return;
            }
        }
    }

    fn catch_up(&mut self, now: Timestamp, dissectors: &mut [Dissector]) {
        while let Some((time, source)) = self.waiting.filter(|(time, _)| *time <= now) {
            if let Ok(Value::Someip(it)) = Value::decode(MessageType::SomeipMessage, &self.bytes)
                && it.header.is_sd()
            {
                // The recorder has counted it if it is malformed.
                let _ = dissectors[source].register_mut().observe(time, &it);
            }
            self.advance();
        }
    }
}
