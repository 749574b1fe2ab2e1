//! The files, sources and topics of a recording, gathered from each file's index.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::Range;
use std::path::PathBuf;
use std::time::Duration;

use busreel_wire::{Bus, Timestamp};

use super::attachments::AttachmentPlace;
use super::index::{Extent, FileIndex};
use super::{Message, hosts};
use crate::names::split_topic;
use crate::{
    Counts, Event, Layer, MessageType, Origin, Schema, SourceCounts, Value, counts, source_name,
};

/// One file of a recording.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct FileInfo {
    /// As it was named or found.
    pub path: PathBuf,
    /// Its size.
    pub bytes: u64,
    /// Whether it has its summary and footer.
    pub is_complete: bool,
    /// Absent from files that another program wrote.
    pub origin: Option<Origin>,
    /// The host that wrote it, or empty. ECUs that share a host name go by their directories.
    pub host: String,
    /// From the first message to just after the last, on the timeline.
    pub span: Range<Timestamp>,
    /// The nanoseconds that are added to its times; see [`Recording::shifted`](super::Recording::shifted).
    pub shift: i64,
    /// By the names the sources have in this file.
    pub counts: SourceCounts,
    /// The first and the last log time, as stored.
    pub(super) stored_span: Option<(Timestamp, Timestamp)>,
    pub(super) channels: Vec<FileChannel>,
    pub(super) scanned_extents: Option<Vec<Extent>>,
    pub(super) bad_chunks: Vec<(u64, String)>,
    pub(super) attachments: Vec<AttachmentPlace>,
    pub(super) inode: u64,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct FileChannel {
    pub(super) id: u16,
    /// Its place among the [`StoredTopics`].
    stored: usize,
    pub(super) topic: usize,
    pub(super) count: u64,
}

impl FileInfo {
    /// How many messages of a topic it holds.
    pub fn count(&self, topic: &Topic) -> u64 {
        let channels = self.channels.iter().filter(|channel| channel.topic == topic.index);
        channels.fold(0, |sum, channel| sum.saturating_add(channel.count))
    }

    pub(super) fn shift_by(&mut self, nanos: i64) {
        self.shift = self.shift.saturating_add(nanos);
        self.span = self.stored_span.map_or_else(Range::default, |(first, last)| {
            first.shifted(self.shift)..last.shifted(self.shift) + Duration::from_nanos(1)
        });
    }
}

/// An interface that was recorded.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Source {
    /// Prefixed with the host, as in `ecu1_eth0`, if several hosts have a source of this name.
    pub name: String,
    /// Its name in its host's files and events.
    pub local_name: String,
    /// The [`FileInfo::host`] of its files.
    pub host: String,
    /// `None` if the recording has no frames of it.
    pub bus: Option<Bus>,
    /// Summed over its files.
    pub counts: Counts,
}

/// A stream of messages of one type.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Topic {
    /// Its place in [`Recording::topics`](super::Recording::topics).
    pub index: usize,
    /// Such as `/can0/frames`, with its source's name in this recording.
    pub name: String,
    /// The part of the recording that it belongs to.
    pub layer: Layer,
    /// The definition of its messages.
    pub schema: Schema,
    /// `None` if it is not one of Busreel's fixed types.
    pub message_type: Option<MessageType>,
    /// Its source's place in [`Recording::sources`](super::Recording::sources).
    pub source: Option<usize>,
    /// How many messages its files hold; see [`Recording::counted_once`](super::Recording::counted_once).
    pub count: u64,
}

/// Each name and schema that the files use, once. Every file repeats them, so a schema is hashed
/// once per file and never per channel.
#[derive(Debug, Clone, Default)]
pub(super) struct StoredTopics {
    schemas: HashMap<Schema, usize>,
    /// By name and schema.
    topics: HashMap<(String, usize), usize>,
}

impl StoredTopics {
    pub(super) fn add_file(&mut self, path: PathBuf, index: FileIndex) -> FileInfo {
        let counts =
            counts::from_metadata(&index.metadata).unwrap_or_else(|| count_contents(&index));
        let schemas: BTreeMap<_, _> =
            index.schemas.into_iter().map(|(id, it)| (id, intern(&mut self.schemas, it))).collect();
        let channels = index.channels.into_iter().map(|(id, channel)| {
            let schema = (schemas.get(&channel.schema_id).copied())
                .unwrap_or_else(|| intern(&mut self.schemas, Schema::default()));
            let stored = intern(&mut self.topics, (channel.topic, schema));
            let count = index.message_counts.get(&id).copied().unwrap_or(0);
            FileChannel { id, stored, topic: 0, count }
        });
        let mut file = FileInfo {
            path,
            bytes: index.len,
            is_complete: index.is_complete,
            origin: Origin::from_metadata(&index.metadata),
            host: String::new(),
            span: Range::default(),
            shift: 0,
            counts,
            stored_span: index.span,
            channels: channels.collect(),
            scanned_extents: index.scanned_extents,
            bad_chunks: index.bad_chunks,
            attachments: index.attachments,
            inode: index.inode,
        };
        file.shift_by(0);
        file
    }

    fn list(&self) -> Vec<(&str, &Schema)> {
        let schemas = in_order(&self.schemas);
        in_order(&self.topics).into_iter().map(|(name, it)| (name.as_str(), schemas[*it])).collect()
    }
}

fn intern<Key: Eq + std::hash::Hash>(places: &mut HashMap<Key, usize>, key: Key) -> usize {
    let next = places.len();
    *places.entry(key).or_insert(next)
}

fn in_order<Key>(places: &HashMap<Key, usize>) -> Vec<&Key> {
    let by_place: BTreeMap<_, _> = places.iter().map(|(key, place)| (place, key)).collect();
    by_place.into_values().collect()
}

#[derive(Debug, Clone)]
pub(super) struct Catalog {
    pub(super) files: Vec<FileInfo>,
    pub(super) stored: StoredTopics,
    pub(super) sources: Vec<Source>,
    pub(super) topics: Vec<Topic>,
}

impl Catalog {
    /// Names depend on which hosts there are, so they are given only when every file is in.
    pub(super) fn new(mut files: Vec<FileInfo>, stored: StoredTopics) -> Self {
        let hosts = hosts::names(&files);
        let listed = stored.list();
        // By host and stored topic: the topic's index, once it is known.
        let mut hosted: BTreeMap<&str, BTreeMap<usize, usize>> = BTreeMap::new();
        let mut locals = BTreeSet::new();
        for (file, host) in files.iter().zip(&hosts) {
            hosted.entry(host).or_default().extend(file.channels.iter().map(|it| (it.stored, 0)));
            locals.extend(file.counts.keys().map(|source| (host.as_str(), source.as_str())));
        }
        for (&host, topics) in &hosted {
            let splits = topics.keys().filter_map(|&it| split_topic(listed[it].0, listed[it].1));
            locals.extend(splits.map(|(source, _)| (host, source)));
        }
        let (mut sources, places) = name_sources(&locals);
        for (file, host) in files.iter().zip(&hosts) {
            for (source, &counts) in &file.counts {
                sources[places[&(host.as_str(), source.as_str())]].counts += counts;
            }
        }

        let mut named = Vec::new();
        for (&host, topics) in &mut hosted {
            for (&stored, index) in topics {
                let (name, schema) = listed[stored];
                named.push(match split_topic(name, schema) {
                    Some((source, rest)) => {
                        let source = places[&(host, source)];
                        (format!("/{}/{rest}", sources[source].name), schema, Some(source), index)
                    }
                    None => (name.into(), schema, None, index),
                });
            }
        }
        named.sort_by(|a, b| {
            (&a.0, &a.1.name, &a.1.definition).cmp(&(&b.0, &b.1.name, &b.1.definition))
        });
        let mut topics: Vec<Topic> = Vec::new();
        for (name, schema, source, index) in named {
            if topics.last().is_none_or(|last| (&last.name, &last.schema) != (&name, schema)) {
                let topic = new_topic(topics.len(), name, schema, source);
                if let Some((source, bus)) =
                    source.zip(topic.message_type.and_then(MessageType::bus))
                {
                    sources[source].bus = Some(bus);
                }
                topics.push(topic);
            }
            *index = topics.len() - 1;
        }
        for (file, host) in files.iter_mut().zip(&hosts) {
            file.host.clone_from(host);
            let indexes = &hosted[host.as_str()];
            for channel in &mut file.channels {
                channel.topic = indexes[&channel.stored];
                let count = &mut topics[channel.topic].count;
                *count = count.saturating_add(channel.count);
            }
        }
        Self { files, stored, sources, topics }
    }

    /// Takes one message out of the counts.
    pub(super) fn discount(&mut self, copy: &Message<'_>) {
        let less = |count: &mut u64, by: u64| *count = count.saturating_sub(by);
        less(&mut self.topics[copy.topic.index].count, 1);
        if let Some(source) = copy.topic.source.map(|it| &mut self.sources[it]) {
            let (counts, is_message) =
                (&mut source.counts, matches!(copy.topic.layer, Layer::Messages(_)));
            let is_truth =
                copy.topic.layer == Layer::Frames || (is_message && source.bus.is_none());
            less(&mut counts.received, is_truth.into());
            less(&mut counts.written, is_truth.into());
            less(&mut counts.messages, is_message.into());
            less(&mut counts.signals, (copy.topic.layer == Layer::Signals).into());
        } else if let Ok(Value::Event(event)) = copy.value() {
            let host = &self.files[copy.file].host;
            let is_its = |it: &&mut Source| it.host == *host && it.local_name == event.source;
            let Some(Source { counts, .. }) = self.sources.iter_mut().find(is_its) else { return };
            if let Some((stage, count)) = event.as_loss() {
                less(&mut counts.received, count);
                less(counts.dropped.at_mut(stage), count);
            } else if event.kind == Event::LINK_ERRORS {
                less(&mut counts.link_errors, event.count);
            }
        }
    }
}

fn new_topic(index: usize, name: String, schema: &Schema, source: Option<usize>) -> Topic {
    let message_type = MessageType::of_schema(schema);
    let layer = match split_topic(&name, schema) {
        Some((_, rest)) => Layer::of_source_topic(rest),
        None if message_type == Some(MessageType::Event) => Layer::Events,
        None => Layer::Foreign,
    };
    Topic { index, name, layer, schema: schema.clone(), message_type, source, count: 0 }
}

/// A host, and a source's name on that host.
type Local<'a> = (&'a str, &'a str);

/// The sources in the order of their names, and the place of each host's.
fn name_sources<'a>(locals: &BTreeSet<Local<'a>>) -> (Vec<Source>, HashMap<Local<'a>, usize>) {
    let mut host_counts: HashMap<&str, usize> = HashMap::new();
    for (host, source) in locals {
        *host_counts.entry(source).or_default() += usize::from(!host.is_empty());
    }
    let mut named: BTreeMap<String, Vec<Local<'a>>> = BTreeMap::new();
    for &(host, source) in locals {
        let mut name = source.to_owned();
        if host_counts[source] > 1 && !host.is_empty() {
            name = source_name(&format!("{host}_{source}"));
            // Hosts such as `ecu-1` and `ecu.1` are spelt alike in a topic.
            while named.contains_key(&name) || host_counts.contains_key(name.as_str()) {
                name.push_str("_2");
            }
        }
        named.entry(name).or_default().push((host, source));
    }
    let (mut sources, mut places) = (Vec::new(), HashMap::new());
    for (name, locals) in named {
        places.extend(locals.iter().map(|&local| (local, sources.len())));
        let (host, local_name) = locals.last().copied().unwrap_or_default();
        let (host, local_name) = (host.into(), local_name.into());
        sources.push(Source { name, local_name, host, bus: None, counts: Counts::default() });
    }
    (sources, places)
}

/// The counts of a file that states none, from the frames and losses in it.
fn count_contents(index: &FileIndex) -> SourceCounts {
    let topics = index.channels.iter().filter_map(|(id, channel)| {
        Some((
            channel.topic.as_str(),
            index.schemas.get(&channel.schema_id)?,
            *index.message_counts.get(id)?,
        ))
    });
    counts::of_contents(topics, &index.losses)
}
