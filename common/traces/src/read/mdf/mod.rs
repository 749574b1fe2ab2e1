//! CAN bus logs in ASAM MDF 4, finalised or not. The channel groups are merged by time.

mod blocks;
mod data;
mod group;
mod layout;
mod records;
mod survey;

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashSet};
use std::fs::File;

use busreel_wire::{Bus, Frame, Timestamp};
use jiff::tz::Offset;

use self::blocks::{MdfBlock, MdfBlocks, read_at};
use self::group::{ChannelGroup, GroupContent, GroupStep};
use self::survey::MdfSurvey;
use super::fields::little;
use super::interfaces::Interfaces;
use super::{Fault, Item, Options, TraceError, TraceFormat, logged};

const FINALISED: &[u8] = b"MDF     ";
const UNFINALISED: &[u8] = b"UnFinMF ";
const IDENTIFICATION_SIZE: usize = 64;
const LOCAL_TIME: u8 = 1;

pub(super) struct Mdf {
    groups: Vec<ChannelGroup>,
    start: Timestamp,
    /// The groups that hold a frame: its time, its place among the records, and the group.
    ready: BinaryHeap<Reverse<(Timestamp, u64, usize)>>,
    /// The groups that must read on before the earliest frame is known.
    spent: Vec<usize>,
    notes: Vec<String>,
    reported_ends: HashSet<String>,
    name: String,
}

fn refusal(description: &str) -> TraceError {
    TraceError::NotATrace { description: description.into() }
}

impl Mdf {
    pub(super) fn recognises(magic: &[u8]) -> bool {
        magic.starts_with(FINALISED) || magic.starts_with(UNFINALISED)
    }

    /// `file` is `None` if the content came through a decompressor.
    pub(super) fn new(file: Option<File>, options: &Options) -> Result<Self, TraceError> {
        let file = file.ok_or_else(|| {
            refusal("is a gzipped MDF file, which cannot be read as a stream (decompress it first)")
        })?;
        let metadata = file.metadata().map_err(TraceError::Unreadable)?;
        if !metadata.is_file() {
            return Err(refusal("is MDF, which cannot be read from a pipe (save it to a file)"));
        }
        let damaged = |cause| TraceError::Damaged { cause };
        let mut identification = [0; IDENTIFICATION_SIZE];
        read_at(&file, 0, &mut identification).map_err(damaged)?;
        let fields = little(&identification);
        if fields.u16(28) / 100 != 4 {
            let version = fields.u16(28) / 100;
            return Err(refusal(&format!("is MDF {version} (convert it to MDF 4)")));
        }
        if fields.u16(62) != 0 {
            return Err(refusal("is an MDF file that only its logger's own tool can finalise"));
        }
        let mut blocks = MdfBlocks::new(file, metadata.len());
        let header = blocks.visit(IDENTIFICATION_SIZE as u64).map_err(damaged)?;
        let MdfSurvey { groups, signal_groups, .. } =
            MdfSurvey::of(&mut blocks, &header, fields.u16(60)).map_err(damaged)?;
        if !groups.iter().any(|group| matches!(group.content, GroupContent::Can(..))) {
            return Err(refusal(
                "is an MDF file with no CAN bus logging (no CAN_DataFrame channel)",
            ));
        }
        let (start, note) = start(&header, options);
        let signals = (signal_groups > 0).then(|| {
            format!(
                "its groups of measured signals ({signal_groups}) hold no frames and are not read"
            )
        });
        Ok(Self {
            spent: (0..groups.len()).rev().collect(),
            groups,
            start,
            ready: BinaryHeap::new(),
            notes: signals.into_iter().chain(note).collect(),
            reported_ends: HashSet::new(),
            name: String::new(),
        })
    }
}

/// The header's time is in UTC whatever zone it names, unless it is flagged as local.
fn start(header: &MdfBlock, options: &Options) -> (Timestamp, Option<String>) {
    let nanos = header.fields().u64(0);
    if nanos == 0 {
        options.start(None)
    } else if header.fields().bytes[12] & LOCAL_TIME != 0 {
        let time = jiff::Timestamp::from_nanosecond(nanos.into()).ok();
        options.start(time.map(|time| Offset::UTC.to_datetime(time)))
    } else {
        (options.start_time.unwrap_or(Timestamp::from_nanos(nanos)), None)
    }
}

impl TraceFormat for Mdf {
    fn next<'a>(&'a mut self, interfaces: &'a mut Interfaces) -> Result<Option<Item<'a>>, Fault> {
        if let Some(note) = self.notes.pop() {
            return Err(Fault::Note(note));
        }
        while let Some(index) = self.spent.pop() {
            let group = &mut self.groups[index];
            match group.step(self.start) {
                GroupStep::Frame(time) => {
                    self.ready.push(Reverse((time, group.records.offset, index)))
                }
                GroupStep::Skipped(reason) => {
                    self.spent.push(index);
                    return Err(Fault::Record(reason));
                }
                GroupStep::End(Some(reason)) if self.reported_ends.insert(reason.clone()) => {
                    return Err(Fault::Record(reason));
                }
                GroupStep::End(_) => {}
            }
        }
        let Some(Reverse((time, _, index))) = self.ready.pop() else { return Ok(None) };
        self.spent.push(index);
        let group = &self.groups[index];
        let (frame, key, channel) = group.frame();
        let name = channel.map_or("", |it| logged::name(&mut self.name, Bus::Can, it.into()));
        let interface = interfaces.get(key, name).map_err(|it| Fault::Record(group.placed(&it)))?;
        Ok(Some(Item::Frame { interface, time, frame: Frame::Can(frame) }))
    }
}
