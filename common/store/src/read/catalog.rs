//! The files, sources and topics of a recording, gathered from each file's index.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::Range;
use std::path::PathBuf;
use std::time::Duration;

use busreel_wire::{Bus, Timestamp};

use super::index::{Extent, FileIndex};
use crate::{Counts, Layer, MessageType, Origin, Schema, SourceCounts, counts, source_name};

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct FileInfo {
    pub path: PathBuf,
    pub bytes: u64,
    /// Whether it has its summary and footer.
    pub is_complete: bool,
    /// Absent from files that another program wrote.
    pub origin: Option<Origin>,
    /// From the first message to just after the last.
    pub span: Range<Timestamp>,
    /// By the names the sources have in this file.
    pub counts: SourceCounts,
    /// By channel id: the topic's index and the number of messages.
    pub(super) channels: Vec<(u16, usize, u64)>,
    pub(super) scanned_extents: Option<Vec<Extent>>,
    pub(super) inode: u64,
}

impl FileInfo {
    fn host(&self) -> &str {
        self.origin.as_ref().map_or("", |origin| &origin.host)
    }
}

/// An interface that was recorded.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Source {
    /// Prefixed with the host, as in `ecu1_eth0`, if several hosts have a source of this name.
    pub name: String,
    pub host: String,
    /// `None` if the recording has no frames of it.
    pub bus: Option<Bus>,
    pub counts: Counts,
}

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Topic {
    /// Its place in [`Recording::topics`](super::Recording::topics).
    pub index: usize,
    pub name: String,
    pub layer: Layer,
    pub schema: Schema,
    /// `None` if it is not one of Busreel's fixed types.
    pub message_type: Option<MessageType>,
    /// Its source's place in [`Recording::sources`](super::Recording::sources).
    pub source: Option<usize>,
    pub count: u64,
}

/// Topics are kept apart by host until every file is in, and only then named.
#[derive(Debug, Default)]
pub(super) struct CatalogBuilder {
    files: Vec<FileInfo>,
    hosted_topics: HashMap<(String, String, Schema), usize>,
}

#[derive(Debug)]
pub(super) struct Catalog {
    pub(super) files: Vec<FileInfo>,
    pub(super) sources: Vec<Source>,
    pub(super) topics: Vec<Topic>,
}

/// The source that a Busreel topic belongs to, and the rest of the topic's name.
fn split_topic<'a>(topic: &'a str, schema: &Schema) -> Option<(&'a str, &'a str)> {
    topic.strip_prefix('/')?.split_once('/').filter(|_| schema.name.starts_with("busreel_"))
}

impl CatalogBuilder {
    pub(super) fn add(&mut self, path: PathBuf, index: FileIndex) -> &FileInfo {
        let span = index.span.map(|(first, last)| first..last + Duration::from_nanos(1));
        let mut file = FileInfo {
            path,
            bytes: index.len,
            is_complete: index.is_complete,
            origin: Origin::from_metadata(&index.metadata),
            span: span.unwrap_or_default(),
            counts: counts::from_metadata(&index.metadata)
                .unwrap_or_else(|| count_contents(&index)),
            channels: Vec::new(),
            inode: index.inode,
            scanned_extents: index.scanned_extents,
        };
        for (id, channel) in index.channels {
            let schema = index.schemas.get(&channel.schema_id).cloned().unwrap_or_default();
            let next = self.hosted_topics.len();
            let topic = self
                .hosted_topics
                .entry((file.host().into(), channel.topic, schema))
                .or_insert(next);
            file.channels.push((id, *topic, index.message_counts.get(&id).copied().unwrap_or(0)));
        }
        self.files.push_mut(file)
    }

    pub(super) fn build(mut self) -> Catalog {
        let names = self.source_names();
        let mut sources = BTreeMap::new();
        for (&(host, _), name) in &names {
            let source = Source {
                name: name.clone(),
                host: host.into(),
                bus: None,
                counts: Counts::default(),
            };
            sources.insert(name, source);
        }
        let mut sources: Vec<Source> = sources.into_values().collect();
        let places: HashMap<_, _> = names
            .iter()
            .map(|(&key, name)| (key, sources.partition_point(|it| it.name < *name)))
            .collect();
        for file in &self.files {
            for (source, &counts) in &file.counts {
                sources[places[&(file.host(), source.as_str())]].counts += counts;
            }
        }

        let mut named: Vec<_> = (self.hosted_topics.iter())
            .map(|((host, topic, schema), &hosted)| match split_topic(topic, schema) {
                Some((source, rest)) => {
                    let source = places[&(host.as_str(), source)];
                    (format!("/{}/{rest}", sources[source].name), schema, Some(source), hosted)
                }
                None => (topic.clone(), schema, None, hosted),
            })
            .collect();
        named.sort_by(|a, b| {
            (&a.0, &a.1.name, &a.1.definition).cmp(&(&b.0, &b.1.name, &b.1.definition))
        });
        let mut topics: Vec<Topic> = Vec::new();
        let mut topic_of_hosted = vec![0; named.len()];
        for (name, schema, source, hosted) in named {
            if topics.last().is_none_or(|last| (&last.name, &last.schema) != (&name, schema)) {
                let message_type = MessageType::of_schema(schema);
                if let Some((source, bus)) = source.zip(message_type.and_then(MessageType::bus)) {
                    sources[source].bus = Some(bus);
                }
                let layer = match split_topic(&name, schema) {
                    Some((_, rest)) => Layer::of_source_topic(rest),
                    None if message_type == Some(MessageType::Event) => Layer::Events,
                    None => Layer::Foreign,
                };
                topics.push(Topic {
                    index: topics.len(),
                    name,
                    layer,
                    schema: schema.clone(),
                    message_type,
                    source,
                    count: 0,
                });
            }
            topic_of_hosted[hosted] = topics.len() - 1;
        }
        for (_, topic, count) in self.files.iter_mut().flat_map(|file| &mut file.channels) {
            *topic = topic_of_hosted[*topic];
            topics[*topic].count = topics[*topic].count.saturating_add(*count);
        }
        Catalog { files: self.files, sources, topics }
    }

    /// The name in the recording of each host's source.
    fn source_names(&self) -> BTreeMap<(&str, &str), String> {
        let in_topics = (self.hosted_topics.keys()).filter_map(|(host, topic, schema)| {
            Some((host.as_str(), split_topic(topic, schema)?.0))
        });
        let in_counts = self
            .files
            .iter()
            .flat_map(|file| file.counts.keys().map(|source| (file.host(), source.as_str())));
        let pairs: BTreeSet<(&str, &str)> = in_topics.chain(in_counts).collect();
        let mut host_counts: HashMap<&str, usize> = HashMap::new();
        for (host, source) in &pairs {
            *host_counts.entry(source).or_default() += usize::from(!host.is_empty());
        }
        let name = |(host, source): (&str, &str)| match host_counts[source] > 1 && !host.is_empty()
        {
            true => source_name(&format!("{host}_{source}")),
            false => source.into(),
        };
        pairs.iter().map(|&pair| (pair, name(pair))).collect()
    }
}

/// The counts of a file that states none, from the frames and losses in it.
fn count_contents(index: &FileIndex) -> SourceCounts {
    let mut counts = SourceCounts::new();
    for (id, channel) in &index.channels {
        let split = index
            .schemas
            .get(&channel.schema_id)
            .and_then(|schema| split_topic(&channel.topic, schema));
        let (Some((source, rest)), Some(&count)) = (split, index.message_counts.get(id)) else {
            continue;
        };
        match Layer::of_source_topic(rest) {
            Layer::Frames => counts.entry(source.into()).or_default().add_written(count),
            Layer::Messages(_) => {
                let messages = &mut counts.entry(source.into()).or_default().messages;
                *messages = messages.saturating_add(count);
            }
            _ => {}
        }
    }
    // A source without frames counts its messages instead.
    counts.values_mut().filter(|it| it.written == 0).for_each(|it| it.add_written(it.messages));
    for event in &index.losses {
        if let Some((stage, count)) = event.as_loss() {
            counts.entry(event.source.clone()).or_default().add_dropped(stage, count);
        }
    }
    counts
}
