//! The buses of capture modules become sources of their own. One module for each protocol turns a
//! frame into the frames inside it.

mod inner;
mod tecmp;

use std::collections::BTreeMap;

use busreel_wire::someip::Faults;
use busreel_wire::{EthernetFrame, Timestamp};

use self::inner::InnerFrame;
pub use self::inner::ModuleReport;
use self::tecmp::Tecmp;
use crate::record::{Label, Record, SourceId, SourceNames};
use crate::value::{MessageType, Value, View, encode_frame};

/// Each source costs memory and channels, and the wire decides how many there are.
const MOST_SOURCES: usize = 256;

/// Whether a source of this name comes to be only with its first frame.
pub fn is_unwrapped_source(name: &str) -> bool {
    name.contains(&format!("_{}_", tecmp::NAME))
}

#[derive(Default)]
pub struct Unwrapper {
    taps: BTreeMap<SourceId, Tecmp>,
    sources: InnerSources,
    /// By source: when its latest frames were received, and how many there were.
    latest: Vec<(Timestamp, u32)>,
    cdr: Vec<u8>,
}

#[derive(Default)]
struct InnerSources {
    names: SourceNames,
    /// By tap, device, interface and type of frame.
    known: BTreeMap<(SourceId, u16, u32, u8), SourceId>,
    has_warned: bool,
}

impl InnerSources {
    fn of(
        &mut self,
        tap: SourceId,
        inner: &InnerFrame<'_>,
        frames: MessageType,
    ) -> Option<SourceId> {
        let InnerFrame { protocol, device, interface, .. } = *inner;
        let key = (tap, device, interface, frames as u8);
        if let Some(&source) = self.known.get(&key) {
            return Some(source);
        }
        let tap = self.names.name(tap);
        if self.known.len() == MOST_SOURCES {
            if !std::mem::replace(&mut self.has_warned, true) {
                tracing::warn!(
                    "{} has more than {MOST_SOURCES} buses; the others stay in the frames of {tap}",
                    protocol.to_uppercase()
                );
            }
            return None;
        }
        let name = format!("{tap}_{protocol}_{device:04x}_{interface:x}");
        Some(*self.known.entry(key).or_insert(self.names.add(&name, Some(frames)).0))
    }
}

impl Unwrapper {
    /// The sources that it finds are added to `names`.
    pub fn new(names: &SourceNames) -> Self {
        let sources = InnerSources { names: names.clone(), ..InnerSources::default() };
        Self { sources, ..Self::default() }
    }

    /// For a later pass over records whose flaws have been told of.
    pub fn silence(&mut self) {
        self.sources.has_warned = true;
    }

    /// Whether this frame was just taken out of another. An exported trace has each twice: within
    /// its module's frame, and then on its own.
    #[inline]
    pub fn is_repeat(&mut self, label: &Label) -> bool {
        let latest = self.latest.get_mut(label.source.index()).filter(|_| !label.is_unwrapped);
        latest.filter(|it| it.1 > 0 && it.0 == label.log_time).map(|it| it.1 -= 1).is_some()
    }

    /// Emits the frames within this record. `None` if it is not of a capture module.
    #[inline(always)]
    pub fn unwrap(
        &mut self,
        record: &Record<'_>,
        mut emit: impl FnMut(Record<'_>),
    ) -> Option<ModuleReport> {
        match record.value.view() {
            View::Ethernet(frame) if !record.label.is_unwrapped && Tecmp::recognises(frame) => {
                Some(self.read(&record.label, frame, &mut emit))
            }
            _ => None,
        }
    }

    #[inline(never)]
    fn read(
        &mut self,
        outer: &Label,
        frame: &EthernetFrame<'_>,
        emit: &mut dyn FnMut(Record<'_>),
    ) -> ModuleReport {
        let Self { taps, sources, latest, cdr } = self;
        taps.entry(outer.source).or_default().read(frame, |inner| {
            let message_type = MessageType::of_frames(inner.frame.bus());
            let Some(source) = sources.of(outer.source, &inner, message_type) else { return };
            latest.resize(latest.len().max(source.index() + 1), (Timestamp::MIN, 0));
            let (time, count) = latest[source.index()];
            let earlier = if time == outer.log_time { count } else { 0 };
            latest[source.index()] = (outer.log_time, earlier.saturating_add(1));
            cdr.clear();
            encode_frame(&inner.frame, cdr);
            let label = Label {
                source,
                message_type,
                publish_time: inner.time,
                is_unwrapped: true,
                ..*outer
            };
            emit(Record { label, value: Value::Frame(inner.frame), cdr });
        })
    }

    /// Ends the input, and gives each tap's faults.
    pub fn finish(&mut self) -> impl Iterator<Item = (SourceId, Faults)> {
        self.taps.iter_mut().map(|(&tap, modules)| (tap, modules.finish()))
    }
}
