//! The merge of all files' chunks by time.
//!
//! A file is opened, and a chunk unpacked, only when the timeline reaches its first message. So
//! memory depends on how many chunks overlap, not on the length of the recording.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::io;
use std::ops::Range;
use std::sync::Arc;

use busreel_derive::{Label, Record};
use busreel_wire::Timestamp;

use super::catalog::Catalog;
use super::copies::{Copies, overlaps};
use super::messages::{Messages, OpenFile, Unread};
use super::{Damage, Topic, chunk};
use crate::{DecodeError, Value};

const DEFAULT_MEMORY: usize = 32 << 20;

/// Which messages to read. Chunks that hold none of them are not unpacked.
pub struct Query<'a> {
    times: Range<Timestamp>,
    wants: Box<dyn Fn(&Topic) -> bool + 'a>,
    memory: usize,
}

impl<'a> Query<'a> {
    /// Every message.
    pub fn all() -> Self {
        Self {
            times: Timestamp::MIN..Timestamp::MAX,
            wants: Box::new(|_| true),
            memory: DEFAULT_MEMORY,
        }
    }

    /// Only those with a log time in this range.
    pub fn during(self, times: Range<Timestamp>) -> Self {
        Self { times, ..self }
    }

    /// Only those of the topics that `wants` accepts. It replaces an earlier choice of topics.
    pub fn topics(self, wants: impl Fn(&Topic) -> bool + 'a) -> Self {
        Self { wants: Box::new(wants), ..self }
    }

    /// How many bytes of overlapping chunks to hold: 32 MiB unless set. Beyond that the reader
    /// keeps only the start of each, and unpacks it again for the rest.
    pub fn memory(self, memory: usize) -> Self {
        Self { memory, ..self }
    }

    /// Its times, and whether it wants each of these topics.
    #[doc(hidden)]
    pub fn resolve(&self, topics: &[Topic]) -> (Range<Timestamp>, Vec<bool>) {
        (self.times.clone(), topics.iter().map(&self.wants).collect())
    }
}

/// A message, borrowed from its [`Reader`] until the next one is asked for.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Message<'a> {
    /// The topic it was published on.
    pub topic: &'a Topic,
    /// Its file's place in [`Recording::files`](super::Recording::files).
    pub file: usize,
    /// Counts per topic, across the files of one run of the recorder.
    pub sequence: u32,
    /// When it was received. The timeline is ordered by this.
    pub log_time: Timestamp,
    /// The sender's or the capture hardware's time if there is one, else the log time.
    pub publish_time: Timestamp,
    /// The CDR bytes.
    pub data: &'a [u8],
}

impl<'a> Message<'a> {
    #[doc(hidden)]
    #[inline]
    pub fn new(
        topic: &'a Topic,
        file: usize,
        sequence: u32,
        [log_time, publish_time]: [Timestamp; 2],
        data: &'a [u8],
    ) -> Self {
        Self { topic, file, sequence, log_time, publish_time, data }
    }

    /// `None` for what is not of a fixed type, or does not fit it.
    #[doc(hidden)]
    #[inline]
    pub fn record(&self) -> Option<Record<'a>> {
        let Topic { layer, message_type, .. } = *self.topic;
        let label = Label::of_stored(layer, message_type?, self.log_time, self.publish_time);
        Record::decode(label, self.data).ok()
    }

    /// Decodes it without copying its bytes. Other programs' types come as [`Value::Other`].
    #[inline]
    pub fn value(&self) -> Result<Value<'a>, DecodeError> {
        self.topic
            .message_type
            .map_or(Ok(Value::Other(self.data)), |known| Value::decode(known, self.data))
    }
}

/// A place on the timeline. The fields after the time make ties fall in recorded order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct TimelinePlace {
    time: Timestamp,
    file: usize,
    extent_offset: u64,
}

/// Makes a [`BinaryHeap`] give the earliest place first.
#[derive(Debug)]
struct At<T>(TimelinePlace, T);

impl<T> Ord for At<T> {
    fn cmp(&self, other: &Self) -> Ordering {
        other.0.cmp(&self.0)
    }
}

impl<T> PartialOrd for At<T> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<T> PartialEq for At<T> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl<T> Eq for At<T> {}

#[derive(Debug)]
struct Unpacked {
    from: Unread,
    messages: Messages,
}

/// A cursor over a [`Recording`](super::Recording).
#[derive(Debug)]
pub struct Reader {
    catalog: Arc<Catalog>,
    times: Range<Timestamp>,
    wanted: Vec<bool>,
    memory: usize,
    /// The files not reached yet, the earliest last.
    files: Vec<(Timestamp, usize)>,
    unread: BinaryHeap<At<Unread>>,
    unpacked: BinaryHeap<At<Box<Unpacked>>>,
    /// Whether the earliest unpacked message has been handed out.
    must_advance: bool,
    packed: Vec<u8>,
    spare: Messages,
    copies: Copies,
}

impl Reader {
    pub(super) fn new(catalog: Arc<Catalog>, query: Query<'_>) -> Self {
        let Query { times, wants, memory } = query;
        let wanted: Vec<bool> = catalog.topics.iter().map(wants).collect();
        let mut files: Vec<_> = (catalog.files.iter().enumerate())
            .filter(|(_, file)| !file.is_outline)
            .filter(|(_, file)| file.span.start < times.end && file.span.end > times.start)
            .filter(|(_, file)| {
                file.channels.iter().any(|channel| wanted[channel.topic] && channel.count > 0)
            })
            .map(|(index, file)| (file.span.start, index))
            .collect();
        files.sort_by_key(|&file| Reverse(file));
        Self {
            copies: Copies::new(overlaps(files.iter().map(|it| &catalog.files[it.1]))),
            catalog,
            times,
            wanted,
            memory,
            files,
            unread: BinaryHeap::new(),
            unpacked: BinaryHeap::new(),
            must_advance: false,
            packed: Vec::new(),
            spare: Messages::default(),
        }
    }

    /// The next message, or the next piece of damage. Reading can go on after either.
    #[inline]
    pub fn next_message(&mut self) -> Option<Result<Message<'_>, Damage>> {
        loop {
            match self.step()? {
                Ok(false) => return self.current().map(Ok),
                Ok(true) => {}
                Err(damage) => return Some(Err(damage)),
            }
        }
    }

    /// Moves to the next stored message, and says whether it is a copy of one before it.
    #[inline]
    pub(super) fn step(&mut self) -> Option<Result<bool, Damage>> {
        if std::mem::take(&mut self.must_advance) {
            self.advance();
        }
        if let Err(damage) = self.reach_next() {
            return Some(Err(damage));
        }
        let At(TimelinePlace { time, file, .. }, chunk) = self.unpacked.peek()?;
        self.must_advance = true;
        if !self.copies.are_possible(*time) {
            return Some(Ok(false));
        }
        let (topic, record) = chunk.messages.current()?;
        let message = (topic, record.sequence, record.data);
        Some(Ok(self.copies.is_copy(&self.catalog.files, (*time, *file), message)))
    }

    /// The message that was given last.
    #[doc(hidden)]
    #[inline]
    pub fn current(&self) -> Option<Message<'_>> {
        let At(place, chunk) = self.unpacked.peek()?;
        let (topic, record) = chunk.messages.current()?;
        Some(Message {
            topic: &self.catalog.topics[topic],
            sequence: record.sequence,
            file: place.file,
            log_time: place.time,
            publish_time: record.publish_time.shifted(chunk.from.file.shift),
            data: record.data,
        })
    }

    #[inline]
    fn advance(&mut self) {
        let Some(mut earliest) = self.unpacked.peek_mut() else { return };
        if let Some(time) = earliest.1.messages.advance() {
            earliest.0.time = time;
            return;
        }
        let At(place, chunk) = PeekMut::pop(earliest);
        let Unpacked { mut from, messages } = *chunk;
        if let Some((time, skip)) = messages.set_aside() {
            from.skip = skip;
            self.unread.push(At(TimelinePlace { time, ..place }, from));
        }
        self.spare = messages;
    }

    /// Opens and unpacks until nothing unread can come before the earliest unpacked message.
    #[inline]
    fn reach_next(&mut self) -> Result<(), Damage> {
        loop {
            let unpacked = self.unpacked.peek().map(|at| at.0);
            let unread = self
                .unread
                .peek()
                .map(|at| at.0)
                .filter(|&place| unpacked.is_none_or(|it| place < it));
            let earliest = unread.or(unpacked);
            let reached =
                self.files.pop_if(|(start, _)| earliest.is_none_or(|it| *start <= it.time));
            let (file, result) = match (reached, unread) {
                (Some((_, file)), _) => (file, self.open_file(file).map_err(|it| it.to_string())),
                (None, Some(place)) => {
                    let unpacked = self.unpack_earliest();
                    (
                        place.file,
                        unpacked
                            .map_err(|cause| chunk::describe_damage(place.extent_offset, cause)),
                    )
                }
                (None, None) => return Ok(()),
            };
            result.map_err(|what| Damage::new(&self.catalog.files[file].path, what))?;
        }
    }

    fn open_file(&mut self, index: usize) -> io::Result<()> {
        let (file, extents) = OpenFile::new(&self.catalog.files[index], &self.wanted)?;
        let file = Arc::new(file);
        for mut extent in extents {
            extent.channels = Vec::new();
            if extent.first < self.times.end && extent.last >= self.times.start {
                let place =
                    TimelinePlace { time: extent.first, file: index, extent_offset: extent.offset };
                self.unread.push(At(place, Unread { file: Arc::clone(&file), extent, skip: 0 }));
            }
        }
        Ok(())
    }

    fn unpack_earliest(&mut self) -> io::Result<()> {
        let Some(At(place, from)) = self.unread.pop() else { return Ok(()) };
        if let Some(time) = self.spare.load(&from, &self.times, &mut self.packed)? {
            let messages = std::mem::take(&mut self.spare);
            self.unpacked
                .push(At(TimelinePlace { time, ..place }, Box::new(Unpacked { from, messages })));
            self.keep_within_memory();
        }
        Ok(())
    }

    fn keep_within_memory(&mut self) {
        let held: usize = self.unpacked.iter().map(|at| at.1.messages.memory()).sum();
        if held > self.memory && self.unpacked.len() > 1 {
            let share = self.memory / 2 / self.unpacked.len();
            let mut chunks = std::mem::take(&mut self.unpacked).into_vec();
            chunks.iter_mut().for_each(|at| at.1.messages.shrink_to(share));
            self.unpacked = chunks.into();
        }
    }
}
