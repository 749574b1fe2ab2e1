use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use busreel_wire::Timestamp;

use super::catalog::{Catalog, StoredTopics};
use super::copies::overlaps;
use super::discover::Listing;
use super::index::FileIndex;
use super::{Damage, FileInfo, Message, OpenError, Outline, Query, Reader, Source, Topic};
use crate::{Event, FORMAT_VERSION, Layer, Schema, Value};

/// Files and directories, opened as one timeline. Opening reads only the files' summaries, and
/// clones are cheap.
#[derive(Debug, Clone)]
pub struct Recording {
    catalog: Arc<Catalog>,
    damage: Arc<[Damage]>,
}

impl Recording {
    /// A directory stands for every `.mcap` and unfinished `.mcap.part` file below it. A file that
    /// was named must be readable; one that was only found, and is not, counts as [damage](Self::damage).
    ///
    /// Where a recorder's clock stepped, its files are [shifted](FileInfo::shift) onto the last clock.
    pub fn open(paths: &[impl AsRef<Path>]) -> Result<Self, OpenError> {
        let mut listing = Listing::default();
        paths.iter().try_for_each(|path| listing.add(path.as_ref()))?;
        let Listing { files, mut damage, .. } = listing;
        let (mut stored, mut infos) = (StoredTopics::default(), Vec::new());
        for path in files {
            let was_named = paths.iter().any(|named| named.as_ref() == path);
            match FileIndex::of(&path) {
                Ok(Some(index)) => {
                    damage.extend(index.damage.iter().map(|what| Damage::new(&path, what)));
                    let file = infos.push_mut(stored.add_file(path, index));
                    let version = file.origin.as_ref().map_or(0, |origin| origin.format_version);
                    if version > FORMAT_VERSION {
                        return Err(OpenError::NewerFormat { path: file.path.clone(), version });
                    }
                }
                Ok(None) if was_named => return Err(OpenError::NotMcap { path }),
                Err(cause) if was_named => return Err(OpenError::Unreadable { path, cause }),
                Ok(None) => damage.push(Damage::new(&path, "it is not an MCAP file")),
                Err(cause) => damage.push(Damage::new(&path, cause)),
            }
        }
        let corrections = super::clocks::corrections(&infos);
        infos.iter_mut().zip(corrections).for_each(|(file, nanos)| file.shift_by(nanos));
        Ok(Self { catalog: Arc::new(Catalog::new(infos, stored)), damage: damage.into() })
    }

    /// Moves each file along the timeline by so many nanoseconds, to line up clocks that disagree.
    ///
    /// Spans, queries, the order of messages and both of their times follow. Shifts add up, and
    /// times stop at 1970. Take topics and sources from the result: ECUs of one host name are told
    /// apart only where their times overlap.
    #[must_use]
    pub fn shifted(self, mut nanos: impl FnMut(&FileInfo) -> i64) -> Self {
        let Catalog { mut files, stored, .. } = Arc::unwrap_or_clone(self.catalog);
        for file in &mut files {
            file.shift_by(nanos(file));
        }
        Self { catalog: Arc::new(Catalog::new(files, stored)), damage: self.damage }
    }

    /// Lists these as its last files. Reading it does not give their messages.
    #[doc(hidden)]
    #[must_use]
    pub fn with_outlines(self, outlines: Vec<Outline>) -> Self {
        if outlines.is_empty() {
            return self;
        }
        let Catalog { mut files, mut stored, .. } = Arc::unwrap_or_clone(self.catalog);
        files.extend(outlines.into_iter().map(|outline| stored.add_outline(outline)));
        Self { catalog: Arc::new(Catalog::new(files, stored)), damage: self.damage }
    }

    /// Lists so many messages `less` of each topic, and `more` of those with this source, name and
    /// schema. For whoever derives messages as it reads; the topics get new indexes.
    #[doc(hidden)]
    #[must_use]
    pub fn with_topics(self, less: &[u64], more: Vec<(usize, String, Schema, u64)>) -> Self {
        let mut catalog = Arc::unwrap_or_clone(self.catalog);
        catalog.change_topics(less, more);
        Self { catalog: Arc::new(catalog), damage: self.damage }
    }

    /// Takes the copies out of the counts of its topics and sources, so that they say what
    /// [`read`](Self::read) gives. Where files of one host overlap, it has to read them.
    #[must_use]
    pub fn counted_once(self) -> Self {
        let mut catalog = None;
        for times in overlaps(self.files().iter()) {
            let mut reader = self.read(Query::all().during(times));
            while let Some(is_copy) = reader.step() {
                // Whoever reads the damaged part is told of it.
                if let (Ok(true), Some(copy)) = (is_copy, reader.current()) {
                    catalog.get_or_insert_with(|| Catalog::clone(&self.catalog)).discount(&copy);
                }
            }
        }
        Self { catalog: catalog.map_or(self.catalog, Arc::new), damage: self.damage }
    }

    /// In the order they were named, and within a directory in recording order.
    pub fn files(&self) -> &[FileInfo] {
        &self.catalog.files
    }

    /// Sorted by name.
    pub fn sources(&self) -> &[Source] {
        &self.catalog.sources
    }

    /// Sorted by name.
    pub fn topics(&self) -> &[Topic] {
        &self.catalog.topics
    }

    /// Whether it has topics, and none of them is Busreel's.
    pub fn is_foreign(&self) -> bool {
        let is_foreign =
            |topic: &Topic| topic.message_type.is_none() && topic.layer != Layer::Signals;
        !self.topics().is_empty() && self.topics().iter().all(is_foreign)
    }

    /// What opening found wrong. Damage inside a finished file's chunks shows only when they are read.
    pub fn damage(&self) -> &[Damage] {
        &self.damage
    }

    /// From the first message to just after the last. Empty if there are none.
    pub fn span(&self) -> Range<Timestamp> {
        let spans =
            self.files().iter().map(|file| file.span.clone()).filter(|span| !span.is_empty());
        spans.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end)).unwrap_or_default()
    }

    /// The messages that `query` asks for, in time order, with ties in recorded order. A message
    /// that several files of one host hold, as a ring and its incidents do, comes once.
    pub fn read(&self, query: Query<'_>) -> Reader {
        Reader::new(Arc::clone(&self.catalog), query)
    }
}

impl Catalog {
    /// Takes one message out of the counts.
    fn discount(&mut self, copy: &Message<'_>) {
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
