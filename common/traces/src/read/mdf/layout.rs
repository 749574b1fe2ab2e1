//! Where a group's records keep the parts of a frame, found by the standard's channel names.

use std::collections::BTreeMap;

use super::blocks::{MdfBlock, MdfBlocks};

const VARIABLE_LENGTH: u8 = 1;
const MASTER: u8 = 2;
const VIRTUAL_MASTER: u8 = 3;
const VIRTUAL_DATA: u8 = 6;
const SYNC_TIME: u8 = 1;
const ALL_INVALID: u32 = 1;
const HAS_INVALIDATION_BIT: u32 = 2;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ChannelKind {
    Data,
    Remote,
    Error,
}

const KINDS: [(&str, ChannelKind); 3] = [
    ("CAN_DataFrame", ChannelKind::Data),
    ("CAN_RemoteFrame", ChannelKind::Remote),
    ("CAN_ErrorFrame", ChannelKind::Error),
];

/// One record of a group, and how many came before it.
#[derive(Clone, Copy)]
pub(super) struct MdfRecord<'a> {
    pub(super) bytes: &'a [u8],
    pub(super) index: u64,
}

#[derive(Clone, Copy)]
enum Encoding {
    Integer {
        is_signed: bool,
    },
    Float,
    /// A virtual channel takes no room: its raw value is the record's index.
    Index,
}

/// A channel that holds a number.
pub(super) struct NumberChannel {
    encoding: Encoding,
    is_big_endian: bool,
    at: usize,
    shift: u32,
    bits: u32,
    /// The bit of the record that says it has no value.
    invalidation_bit: Option<u64>,
    /// The offset and factor, unless the conversion is not linear, as one to text is.
    linear: Option<(f64, f64)>,
}

impl NumberChannel {
    fn new(blocks: &MdfBlocks, channel: &MdfBlock, data_size: u32) -> Result<Option<Self>, String> {
        let fields = channel.fields();
        let (data_type, bits, flags) = (fields.bytes[2], fields.u32(8), fields.u32(12));
        let encoding = match (fields.bytes[0], data_type, bits) {
            _ if flags & ALL_INVALID != 0 => return Ok(None),
            (VIRTUAL_MASTER | VIRTUAL_DATA, ..) => Encoding::Index,
            (_, 0..=3, 1..=64) => Encoding::Integer { is_signed: data_type >= 2 },
            (_, 4 | 5, 32 | 64) => Encoding::Float,
            _ => return Ok(None),
        };
        Ok(Some(Self {
            encoding,
            is_big_endian: data_type % 2 == 1,
            at: fields.u32(4) as usize,
            shift: (fields.bytes[3] & 7).into(),
            bits,
            invalidation_bit: (flags & HAS_INVALIDATION_BIT != 0)
                .then(|| u64::from(data_size) * 8 + u64::from(fields.u32(16))),
            linear: linear(blocks, channel.link(4))?,
        }))
    }

    pub(super) fn value(&self, record: MdfRecord<'_>) -> Option<f64> {
        let is_set = |bit: u64| {
            record.bytes.get((bit / 8) as usize).is_some_and(|byte| byte >> (bit % 8) & 1 != 0)
        };
        if self.invalidation_bit.is_some_and(is_set) {
            return None;
        }
        let raw = match self.encoding {
            Encoding::Index => record.index as f64,
            Encoding::Integer { is_signed: false } => self.raw(record.bytes)? as f64,
            Encoding::Integer { is_signed: true } => {
                let unused = 64 - self.bits;
                ((self.raw(record.bytes)? << unused).cast_signed() >> unused) as f64
            }
            Encoding::Float if self.bits == 32 => {
                f32::from_bits(self.raw(record.bytes)? as u32).into()
            }
            Encoding::Float => f64::from_bits(self.raw(record.bytes)?),
        };
        Some(self.linear.map_or(raw, |(offset, factor)| offset + factor * raw))
    }

    fn raw(&self, record: &[u8]) -> Option<u64> {
        let bytes = record.get(self.at..)?.get(..(self.shift + self.bits).div_ceil(8) as usize)?;
        let push = |word: u128, &byte: &u8| word << 8 | u128::from(byte);
        let word = match self.is_big_endian {
            true => bytes.iter().fold(0, push),
            false => bytes.iter().rfold(0, push),
        };
        Some((word >> self.shift) as u64 & u64::MAX >> (64 - self.bits))
    }
}

fn linear(blocks: &MdfBlocks, conversion: u64) -> Result<Option<(f64, f64)>, String> {
    if conversion == 0 {
        return Ok(Some((0.0, 1.0)));
    }
    let block = blocks.read(conversion)?;
    let parameters = [24, 32, 40, 48, 56, 64].map(|at| f64::from_bits(block.fields().u64(at)));
    Ok(match (block.fields().bytes[0], parameters) {
        (0, _) => Some((0.0, 1.0)),
        (1, [offset, factor, ..]) => Some((offset, factor)),
        (2, [0.0, factor, offset, 0.0, 0.0, divisor]) => Some((offset / divisor, factor / divisor)),
        _ => None,
    })
}

/// Where the data bytes are.
#[derive(Clone, Copy)]
pub(super) enum Bytes {
    InRecord {
        at: usize,
        len: usize,
    },
    /// The record has an offset at `at`, into the signal data or the group that `link` points at.
    Elsewhere {
        at: usize,
        link: u64,
    },
}

pub(super) struct RecordLayout {
    pub(super) kind: ChannelKind,
    /// In seconds from the file's start.
    pub(super) time: NumberChannel,
    pub(super) bus_channel: Option<NumberChannel>,
    pub(super) id: Option<NumberChannel>,
    pub(super) ide: Option<NumberChannel>,
    pub(super) dlc: Option<NumberChannel>,
    pub(super) data_length: Option<NumberChannel>,
    pub(super) dir: Option<NumberChannel>,
    pub(super) edl: Option<NumberChannel>,
    pub(super) brs: Option<NumberChannel>,
    pub(super) esi: Option<NumberChannel>,
    pub(super) bytes: Option<Bytes>,
}

/// The kind of frame that a channel's name mentions, and the part of the name after it.
fn kind_in(name: &str) -> Option<(ChannelKind, &str)> {
    KINDS.iter().find_map(|&(word, kind)| match name.split_once(word)?.1 {
        "" => Some((kind, "")),
        rest => Some((kind, rest.strip_prefix('.')?)),
    })
}

impl RecordLayout {
    /// `None` if the group holds no CAN frames.
    pub(super) fn of(blocks: &mut MdfBlocks, group: &MdfBlock) -> Result<Option<Self>, String> {
        let (mut kind, mut master, mut members) = (None, None, BTreeMap::new());
        for channel in blocks.chain(group.link(1), b"CN")? {
            if let [MASTER | VIRTUAL_MASTER, SYNC_TIME, ..] = channel.fields().bytes {
                master = Some(channel);
                continue;
            }
            let name = blocks.text(channel.link(2))?;
            let Some((found, member)) = kind_in(&name) else { continue };
            if *kind.get_or_insert(found) != found {
                return Err(format!("the group at byte {} mixes kinds of frame", group.at));
            }
            if !member.is_empty() {
                members.insert(member.to_owned(), channel);
                continue;
            }
            for part in blocks.chain(channel.link(1), b"CN")? {
                let name = blocks.text(part.link(2))?;
                members.insert(kind_in(&name).map_or(&name[..], |it| it.1).to_owned(), part);
            }
        }
        let Some(kind) = kind else { return Ok(None) };
        let lacks = |what| format!("the CAN group at byte {} has no readable {what}", group.at);
        let number = |channel: Option<&MdfBlock>| {
            channel.map_or(Ok(None), |it| NumberChannel::new(blocks, it, group.fields().u32(24)))
        };
        let member = |name: &str| number(members.get(name));
        let time = number(master.as_ref())?.filter(|time| time.linear.is_some());
        let layout = Self {
            kind,
            time: time.ok_or_else(|| lacks("time"))?,
            bus_channel: member("BusChannel")?,
            id: member("ID")?,
            ide: member("IDE")?,
            dlc: member("DLC")?,
            data_length: member("DataLength")?,
            dir: member("Dir")?,
            edl: member("EDL")?,
            brs: member("BRS")?,
            esi: member("ESI")?,
            bytes: members.get("DataBytes").filter(|_| kind == ChannelKind::Data).map(|channel| {
                let (fields, link) = (channel.fields(), channel.link(5));
                let at = fields.u32(4) as usize;
                match fields.bytes[0] {
                    VARIABLE_LENGTH => Bytes::Elsewhere { at, link },
                    _ => Bytes::InRecord { at, len: fields.u32(8) as usize / 8 },
                }
            }),
        };
        match kind {
            ChannelKind::Data | ChannelKind::Remote if layout.id.is_none() => Err(lacks("ID")),
            ChannelKind::Data if layout.bytes.is_none() => Err(lacks("DataBytes")),
            _ => Ok(Some(layout)),
        }
    }
}
