//! Turns the records of one channel group into frames.

use busreel_wire::{Bus, CanFrame, Direction, Timestamp};

use super::layout::{Bytes, ChannelKind, MdfRecord, NumberChannel, RecordLayout};
use super::records::{ChannelValues, MAX_DATA, Records};
use crate::read::fields::little;
use crate::read::interfaces::InterfaceKey;
use crate::read::logged;

pub(super) enum GroupContent {
    Can(Box<RecordLayout>, Option<ChannelValues>),
    /// The events of another bus, by the group's name.
    Other(String),
}

pub(super) enum GroupStep {
    Frame(Timestamp),
    Skipped(String),
    /// With the cause if it is early. Groups that share their data give the same one.
    End(Option<String>),
}

pub(super) struct ChannelGroup {
    pub(super) at: u64,
    pub(super) data_group_at: u64,
    /// The address of the block that describes the bus.
    pub(super) source_at: u64,
    pub(super) records: Records,
    pub(super) content: GroupContent,
    /// How many records the file promises.
    pub(super) promised: u64,
    pub(super) current: Current,
}

/// The last record read, and its frame.
#[derive(Default)]
pub(super) struct Current {
    count: u64,
    record: Vec<u8>,
    channel: Option<u16>,
    frame: CanFrame<'static>,
    data: Vec<u8>,
}

impl ChannelGroup {
    pub(super) fn step(&mut self, start: Timestamp) -> GroupStep {
        let (at, count, promised) = (self.at, self.current.count, self.promised);
        let found = self.records.next().and_then(|found| {
            let Some((offset, len)) = found else { return Ok(false) };
            if let GroupContent::Can(..) = self.content {
                self.current.record.resize(len as usize, 0);
                self.records.data.read(offset, &mut self.current.record)?;
            }
            Ok(true)
        });
        let cause = match (found, &mut self.content) {
            (Err(cause), _) => {
                let (at, offset) = (self.data_group_at, self.records.offset);
                let place = format!("the data group at byte {at}, after {offset} bytes");
                return GroupStep::End(Some(format!("{place}: {cause}")));
            }
            (Ok(false), _) => {
                let short = || format!("the group at byte {at} has {count} of {promised} records");
                return GroupStep::End((count < promised).then(short));
            }
            (Ok(true), GroupContent::Other(name)) => {
                Err(format!("it is {name}, and only CAN is read"))
            }
            (Ok(true), GroupContent::Can(layout, values)) => {
                self.current.decode(layout, values, start)
            }
        };
        self.current.count += 1;
        cause.map_or_else(|cause| GroupStep::Skipped(self.placed(&cause)), GroupStep::Frame)
    }

    pub(super) fn placed(&self, cause: &str) -> String {
        format!("record {} of the group at byte {}: {cause}", self.current.count, self.at)
    }

    /// The current frame, its bus, and that bus's number if the file gives one.
    pub(super) fn frame(&self) -> (CanFrame<'_>, InterfaceKey, Option<u16>) {
        let Current { channel, frame, ref data, .. } = self.current;
        let port = channel.map_or(!(self.source_at as usize), usize::from);
        (CanFrame { data, ..frame }, InterfaceKey { port, ifindex: None, bus: Bus::Can }, channel)
    }
}

impl Current {
    fn decode(
        &mut self,
        layout: &RecordLayout,
        values: &mut Option<ChannelValues>,
        start: Timestamp,
    ) -> Result<Timestamp, String> {
        let record = MdfRecord { bytes: &self.record, index: self.count };
        let get = |number: &Option<NumberChannel>| Some(number.as_ref()?.value(record)? as i64);
        let is_set = |number| get(number).is_some_and(|value| value != 0);
        let outside = "its data bytes lie outside the record";
        self.data.clear();
        match (layout.bytes, values) {
            (Some(Bytes::Elsewhere { at, .. }), Some(values)) => {
                let offset = self.record.get(at..).and_then(|it| it.get(..8)).ok_or(outside)?;
                values.read(little(offset).u64(0), &mut self.data)?;
            }
            (Some(Bytes::InRecord { at, len }), _) => {
                let bytes = self.record.get(at..).and_then(|it| it.get(..len.min(MAX_DATA)));
                self.data.extend_from_slice(bytes.ok_or(outside)?);
            }
            _ => {}
        }

        self.channel = get(&layout.bus_channel).map(|channel| channel as u16);
        if layout.kind == ChannelKind::Error {
            self.frame = logged::error_frame();
            self.data.extend_from_slice(self.frame.data);
        } else {
            let mut frame = logged::with_id(get(&layout.id).ok_or("it has no ID")? as u32);
            let dlc = get(&layout.dlc).map(|dlc| dlc.clamp(0, 15) as u8);
            frame.is_extended |= is_set(&layout.ide);
            frame.is_remote = layout.kind == ChannelKind::Remote;
            let len = match (get(&layout.data_length), dlc) {
                (Some(len), _) => len as usize,
                (None, Some(dlc)) if is_set(&layout.edl) => CanFrame::fd_len_for_dlc(dlc).into(),
                (None, Some(dlc)) => dlc.min(8).into(),
                (None, None) => self.data.len(),
            };
            frame.dlc = CanFrame::dlc_for_len(len);
            if frame.is_remote {
                frame.dlc = dlc.unwrap_or(frame.dlc);
            } else if len > self.data.len() {
                return Err(format!("it has {} of its {len} data bytes", self.data.len()));
            } else if is_set(&layout.edl) || len > 8 {
                (frame.is_fd, frame.brs, frame.esi) =
                    (true, is_set(&layout.brs), is_set(&layout.esi));
            } else if len == 8 {
                frame.dlc = dlc.unwrap_or(8).max(8);
            }
            self.data.truncate(len);
            self.frame = frame;
        }
        self.frame.direction =
            get(&layout.dir).map_or(Direction::Unknown, |code| logged::direction(code as u64));

        let seconds = layout.time.value(record).filter(|it| it.is_finite());
        let offset = (seconds.ok_or("it has no time")? * 1e9).round() as i128;
        let nanos = offset.saturating_add(start.as_nanos().into());
        Ok(Timestamp::from_nanos(nanos.try_into().map_err(|_| logged::OUT_OF_RANGE)?))
    }
}
