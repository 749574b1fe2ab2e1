//! Traces in time order, read straight from their files.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use busreel_cli::{ProgressLine, counted};
use busreel_derive::{SD_LAYER, split_topic};
use busreel_runtime::Batch;
use busreel_store::{Damage, Layer, Message, Recording, Schema, Timestamp};

use super::head::MessageHead;
use super::trace_pass::{TracePass, TraceSet, places_of};

/// Of each of the two kinds of messages that are held in memory.
const MOST_HELD_BYTES: usize = 8 << 20;

/// Messages in memory, with their places in time order.
#[derive(Debug, Default)]
struct HeldMessages {
    batch: Batch<MessageHead>,
    order: Vec<usize>,
}

impl HeldMessages {
    /// Gives up, and becomes `None`, when they are too many.
    fn push(this: &mut Option<Self>, head: &MessageHead, cdr: &[u8]) {
        if let Some(held) = this {
            held.order.push(held.batch.len());
            held.batch.push(*head, cdr);
        }
        this.take_if(|held| held.batch.size() > MOST_HELD_BYTES);
    }

    fn sorted(mut self) -> Self {
        self.order.sort_by_key(|&place| self.batch.get(place).map(|(head, _)| head.log_time));
        self
    }

    fn get(&self, rank: usize) -> Option<(&MessageHead, &[u8])> {
        self.batch.get(*self.order.get(rank)?)
    }
}

/// What the first pass learnt.
#[derive(Debug)]
pub(super) struct TraceIndex {
    set: TraceSet,
    /// The places of the topics in the outline.
    places: HashMap<(String, Schema), usize>,
    /// A trace that is still being written is read as far as it was then.
    steps: u64,
    /// The messages that come after a later one, and those that only the end of the input brings.
    late: HeldMessages,
    /// The events and the SD, which commands look through before their real work.
    sparse: Option<HeldMessages>,
}

fn is_sparse(layer: Layer) -> bool {
    matches!(layer, Layer::Events | SD_LAYER)
}

impl TraceIndex {
    /// The index, unless too much is out of order, and the first and the last time.
    pub(super) fn survey(
        set: &TraceSet,
        pass: &mut TracePass,
    ) -> (Option<Self>, Option<(Timestamp, Timestamp)>) {
        let (mut late, mut sparse) = (Some(HeldMessages::default()), Some(HeldMessages::default()));
        let (mut span, mut are_sparse) = (None, Vec::new());
        let (mut progress, mut has_more) = (ProgressLine::new("reading the trace"), true);
        while has_more {
            has_more = pass.step();
            for (name, schema, _) in pass.topics_after(are_sparse.len()) {
                let layer = split_topic(name, schema).map(|it| Layer::of_source_topic(it.1));
                are_sparse.push(is_sparse(layer.unwrap_or(Layer::Events)));
            }
            for (head, cdr) in pass.output.iter() {
                let (first, last) = span.unwrap_or((head.log_time, head.log_time));
                span = Some((first.min(head.log_time), last.max(head.log_time)));
                if head.log_time < last || !has_more {
                    HeldMessages::push(&mut late, head, cdr);
                }
                if are_sparse[head.topic] {
                    HeldMessages::push(&mut sparse, head, cdr);
                }
            }
            progress.step(|| counted(pass.steps, "frame"));
        }
        let index = late.map(|late| Self {
            set: set.clone(),
            places: places_of(pass.topics_after(0)),
            steps: pass.steps,
            late: late.sorted(),
            sparse: sparse.map(HeldMessages::sorted),
        });
        (index, span)
    }
}

/// A cursor over the file that stands for a set of traces.
pub(super) struct TraceCursor {
    index: Arc<TraceIndex>,
    file: usize,
    shift: i64,
    times: Range<Timestamp>,
    /// By the place in the outline: the timeline's topic, if it is wanted.
    wanted: Vec<Option<usize>>,
    /// Like `wanted`, by the place in the pass.
    wanted_of_pass: Vec<Option<usize>>,
    /// Whether all that is wanted is among the index's `sparse` messages.
    is_sparse: bool,
    derives: bool,
    pass: Option<TracePass>,
    has_begun: bool,
    latest: Timestamp,
    next_in_pass: usize,
    next_held: usize,
    /// With whether it is a held one.
    current: Option<(MessageHead, bool)>,
}

impl TraceCursor {
    /// `None` if the file has nothing that is wanted.
    pub(super) fn new(
        index: &Arc<TraceIndex>,
        recording: &Recording,
        file: usize,
        times: &Range<Timestamp>,
        wanted: &[bool],
    ) -> Option<Self> {
        let info = &recording.files()[file];
        let wanted = Vec::from_iter(info.topics().map(|topic| wanted[topic].then_some(topic)));
        let layers =
            Vec::from_iter(wanted.iter().flatten().map(|&it| recording.topics()[it].layer));
        let overlaps = info.span.start < times.end && times.start < info.span.end;
        let is_sparse = index.sparse.is_some() && layers.iter().copied().all(is_sparse);
        (overlaps && !layers.is_empty()).then(|| Self {
            index: Arc::clone(index),
            file,
            shift: info.shift,
            times: times.clone(),
            wanted,
            wanted_of_pass: Vec::new(),
            is_sparse,
            derives: layers.iter().any(|it| !matches!(it, Layer::Frames | Layer::Events)),
            pass: None,
            has_begun: is_sparse,
            latest: Timestamp::MIN,
            next_in_pass: 0,
            next_held: 0,
            current: None,
        })
    }

    fn held(&self) -> &HeldMessages {
        self.index.sparse.as_ref().filter(|_| self.is_sparse).unwrap_or(&self.index.late)
    }

    /// Moves to the next message, and returns its time.
    #[inline]
    pub(super) fn advance(&mut self) -> Result<Option<Timestamp>, Damage> {
        loop {
            match self.current.take() {
                Some((_, true)) => self.next_held += 1,
                Some((_, false)) => self.next_in_pass += 1,
                None => {}
            }
            let streamed = self.next_streamed().inspect_err(|_| self.pass = None)?;
            let held = self.held().get(self.next_held).map(|it| *it.0);
            let (head, topic, is_held) = match (streamed, held) {
                (Some(it), _) if held.is_none_or(|held| it.log_time <= held.log_time) => {
                    (it, self.wanted_of_pass[it.topic], false)
                }
                (_, Some(it)) => (it, self.wanted[it.topic], true),
                _ => return Ok(None),
            };
            let [log_time, publish_time] =
                [head.log_time, head.publish_time].map(|it| it.shifted(self.shift));
            if log_time >= self.times.end {
                return Ok(None);
            }
            let (file, index) = (self.file, topic.unwrap_or_default());
            let head = MessageHead { topic: index, file, log_time, publish_time, ..head };
            self.current = Some((head, is_held));
            if topic.is_some() && log_time >= self.times.start {
                return Ok(Some(log_time));
            }
        }
    }

    /// The next message of the pass that is not a late one.
    #[inline]
    fn next_streamed(&mut self) -> Result<Option<MessageHead>, Damage> {
        let index = &self.index;
        let damage = |what: String| Damage::new(&index.set.paths[0], what);
        if !std::mem::replace(&mut self.has_begun, true) {
            let pass = TracePass::open(&index.set, false, self.derives);
            self.pass =
                Some(pass.map_err(|it| damage(format!("it cannot be read again: {it:#}")))?);
        }
        let Some(pass) = &mut self.pass else { return Ok(None) };
        loop {
            match pass.output.get(self.next_in_pass).map(|it| *it.0) {
                Some(head) if head.log_time < self.latest => self.next_in_pass += 1,
                Some(head) => {
                    self.latest = head.log_time;
                    return Ok(Some(head));
                }
                None if pass.steps == index.steps => return Ok(None),
                None if !pass.step() => return Err(damage("it changed while it was read".into())),
                None => {
                    self.next_in_pass = 0;
                    for (name, schema, _) in pass.topics_after(self.wanted_of_pass.len()) {
                        let Some(&place) = index.places.get(&(name.clone(), schema.clone())) else {
                            return Err(damage("it changed while it was read".into()));
                        };
                        self.wanted_of_pass.push(self.wanted[place]);
                    }
                }
            }
        }
    }

    #[inline]
    pub(super) fn current<'a>(&'a self, recording: &'a Recording) -> Option<Message<'a>> {
        let (head, is_held) = self.current.as_ref()?;
        let (_, cdr) = match is_held {
            true => self.held().get(self.next_held)?,
            false => self.pass.as_ref()?.output.get(self.next_in_pass)?,
        };
        Some(head.message(recording, cdr))
    }
}
