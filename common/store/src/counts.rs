//! The counts that a file states, or that follow from its contents.

use busreel_derive::{add_losses, split_topic};

use crate::layout::Metadata;
use crate::{Counts, Event, Layer, Schema, SourceCounts};

const METADATA_NAME: &str = "busreel.counts";

/// The counts that follow from a file's topics, each with its number of messages, and its events.
pub(crate) fn of_contents<'a>(
    topics: impl Iterator<Item = (&'a str, &'a Schema, u64)>,
    events: &[Event],
) -> SourceCounts {
    let mut counts = SourceCounts::new();
    for (topic, schema, count) in topics {
        let Some((source, rest)) = split_topic(topic, schema) else { continue };
        let mut more = Counts::default();
        match Layer::of_source_topic(rest) {
            Layer::Frames => more.add_written(count),
            Layer::Messages(_) => more.messages = count,
            Layer::Signals => more.signals = count,
            _ => continue,
        }
        *counts.entry(source.into()).or_default() += more;
    }
    // A source without frames counts its messages instead.
    counts.values_mut().filter(|it| it.written == 0).for_each(|it| it.add_written(it.messages));
    add_losses(&mut counts, events);
    counts
}

pub(crate) fn to_metadata(counts: &SourceCounts) -> Metadata {
    let entries = counts.iter().map(|(source, counts)| {
        (source.clone(), serde_json::to_string(counts).unwrap_or_default())
    });
    Metadata { name: METADATA_NAME.into(), metadata: entries.collect() }
}

/// `None` if the file states no counts. A file merged from several states them several times.
pub(crate) fn from_metadata(records: &[Metadata]) -> Option<SourceCounts> {
    let mut sum = None;
    for record in records.iter().filter(|record| record.name == METADATA_NAME) {
        let sum = sum.get_or_insert_with(SourceCounts::new);
        for (source, json) in &record.metadata {
            *sum.entry(source.clone()).or_default() += serde_json::from_str(json).ok()?;
        }
    }
    sum
}
