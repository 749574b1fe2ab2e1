//! Walks the records of one channel group, and finds the data bytes that are kept apart.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::data::Data;

pub(super) const MAX_DATA: usize = 64;

/// How the records of a data group's channel groups follow each other.
pub(super) struct Framing {
    /// Zero in a sorted group, whose records have no ids.
    pub(super) id_size: usize,
    /// By record id. `None` is a record that starts with its own length.
    pub(super) sizes: BTreeMap<u64, Option<u64>>,
}

/// Each group makes its own pass, since only the records of one group are in order of time.
pub(super) struct Records {
    pub(super) data: Data,
    framing: Arc<Framing>,
    id: u64,
    pub(super) offset: u64,
}

impl Records {
    pub(super) fn new(data: Data, framing: Arc<Framing>, id: u64) -> Self {
        Self { data, framing, id, offset: 0 }
    }

    /// The offset and length of the group's next record.
    pub(super) fn next(&mut self) -> Result<Option<(u64, u64)>, String> {
        while !self.data.ends_cleanly_at(self.offset) {
            let id_size = self.framing.id_size;
            let id =
                if id_size == 0 { self.id } else { word(&mut self.data, self.offset, id_size)? };
            let start = self.offset + id_size as u64;
            let (start, len) = match self.framing.sizes.get(&id) {
                Some(&Some(len)) => (start, len),
                Some(None) => (start + 4, word(&mut self.data, start, 4)?),
                None => return Err(format!("the data is damaged from here on: record id {id}")),
            };
            self.data.check_reaches(start + len)?;
            self.offset = start + len;
            if id == self.id {
                return Ok(Some((start, len)));
            }
        }
        Ok(None)
    }
}

fn word(data: &mut Data, offset: u64, size: usize) -> Result<u64, String> {
    let mut bytes = [0; 8];
    data.read(offset, &mut bytes[..size])?;
    Ok(u64::from_le_bytes(bytes))
}

/// Values of variable length, each after four bytes that give it.
pub(super) struct ChannelValues {
    pub(super) store: Store,
    /// False in a file that was left before its offsets were written: values are taken in turn.
    pub(super) has_offsets: bool,
    /// The offset of the value after the last one read.
    pub(super) next: u64,
}

pub(super) enum Store {
    SignalData(Data),
    /// Offsets count as if the group's records stood alone, without their ids.
    Group(Records),
}

impl ChannelValues {
    /// Gives as much of the value at `offset` as a frame can hold.
    pub(super) fn read(&mut self, offset: u64, out: &mut Vec<u8>) -> Result<(), String> {
        let offset = if self.has_offsets { offset } else { self.next };
        let missing = || format!("its data bytes are not at their offset, {offset}");
        let (data, start, len) = match &mut self.store {
            Store::SignalData(data) => {
                let len = word(data, offset, 4)?;
                self.next = offset + 4 + len;
                (data, offset + 4, len)
            }
            Store::Group(records) => loop {
                let here = self.next;
                if here > offset {
                    return Err(missing());
                }
                let (start, len) = records.next()?.ok_or_else(missing)?;
                self.next += 4 + len;
                if here == offset {
                    break (&mut records.data, start, len);
                }
            },
        };
        out.resize(len.min(MAX_DATA as u64) as usize, 0);
        data.read(start, out)
    }
}
