//! MCAP's records, to and from bytes (<https://mcap.dev/spec>). Parsing borrows, so no length in
//! a file can make it allocate.

use std::collections::BTreeMap;

use busreel_wire::Timestamp;

pub(crate) const MAGIC: &[u8; 8] = b"\x89MCAP0\r\n";
/// An opcode and a 64-bit length.
pub(crate) const RECORD_HEAD: usize = 9;
/// A message's channel, sequence and two times.
pub(crate) const MESSAGE_HEAD: usize = 22;
/// A message's log time and its offset in the chunk.
pub(crate) const MESSAGE_INDEX_ENTRY: u64 = 16;
/// The footer record and the closing magic.
pub(crate) const TAIL: usize = RECORD_HEAD + 20 + MAGIC.len();

pub(crate) mod op {
    pub(crate) const HEADER: u8 = 0x01;
    pub(crate) const FOOTER: u8 = 0x02;
    pub(crate) const SCHEMA: u8 = 0x03;
    pub(crate) const CHANNEL: u8 = 0x04;
    pub(crate) const MESSAGE: u8 = 0x05;
    pub(crate) const CHUNK: u8 = 0x06;
    pub(crate) const MESSAGE_INDEX: u8 = 0x07;
    pub(crate) const CHUNK_INDEX: u8 = 0x08;
    pub(crate) const ATTACHMENT: u8 = 0x09;
    pub(crate) const ATTACHMENT_INDEX: u8 = 0x0a;
    pub(crate) const STATISTICS: u8 = 0x0b;
    pub(crate) const METADATA: u8 = 0x0c;
    pub(crate) const METADATA_INDEX: u8 = 0x0d;
    pub(crate) const SUMMARY_OFFSET: u8 = 0x0e;
    pub(crate) const DATA_END: u8 = 0x0f;
    /// From here on, opcodes are reserved for later versions or private.
    pub(crate) const FIRST_UNKNOWN: u8 = 0x10;
    /// A chunk index in the private range, for a file without message indexes. Other readers pass
    /// it over and read the file as a stream; given a real one, some would silently find nothing.
    pub(crate) const PRIVATE_CHUNK_INDEX: u8 = 0x88;
}

/// Takes fields off the front of a record's body. `None` means that the body is too short.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Fields<'a>(pub(crate) &'a [u8]);

impl<'a> Fields<'a> {
    #[inline]
    fn array<const SIZE: usize>(&mut self) -> Option<[u8; SIZE]> {
        let (bytes, rest) = self.0.split_first_chunk()?;
        self.0 = rest;
        Some(*bytes)
    }

    #[inline]
    pub(crate) fn take(&mut self, len: u64) -> Option<&'a [u8]> {
        self.0.split_off(..usize::try_from(len).ok()?)
    }

    #[inline]
    pub(crate) fn u16(&mut self) -> Option<u16> {
        self.array().map(u16::from_le_bytes)
    }

    #[inline]
    pub(crate) fn u32(&mut self) -> Option<u32> {
        self.array().map(u32::from_le_bytes)
    }

    #[inline]
    pub(crate) fn u64(&mut self) -> Option<u64> {
        self.array().map(u64::from_le_bytes)
    }

    #[inline]
    pub(crate) fn time(&mut self) -> Option<Timestamp> {
        self.u64().map(Timestamp::from_nanos)
    }

    pub(crate) fn bytes(&mut self) -> Option<&'a [u8]> {
        let len = self.u32()?;
        self.take(len.into())
    }

    pub(crate) fn string(&mut self) -> Option<&'a str> {
        str::from_utf8(self.bytes()?).ok()
    }

    fn map<Key, Item, Map: FromIterator<(Key, Item)>>(
        &mut self,
        entry: impl Fn(&mut Self) -> Option<(Key, Item)>,
    ) -> Option<Map> {
        let mut entries = Self(self.bytes()?);
        std::iter::from_fn(|| (!entries.0.is_empty()).then(|| entry(&mut entries))).collect()
    }

    fn string_map(&mut self) -> Option<BTreeMap<String, String>> {
        self.map(|entry| Some((entry.string()?.into(), entry.string()?.into())))
    }

    /// A number for each channel.
    pub(crate) fn channel_map(&mut self) -> Option<Vec<(u16, u64)>> {
        self.map(|entry| Some((entry.u16()?, entry.u64()?)))
    }

    /// A record's opcode and length.
    #[inline]
    pub(crate) fn record_head(&mut self) -> Option<(u8, u64)> {
        Some((self.array::<1>()?[0], self.u64()?))
    }

    /// A whole record: its opcode and body.
    #[inline]
    pub(crate) fn record(&mut self) -> Option<(u8, Self)> {
        let (opcode, len) = self.record_head()?;
        Some((opcode, Self(self.take(len)?)))
    }
}

/// Appends fields to a record's body.
pub(crate) struct Body<'a>(&'a mut Vec<u8>);

impl Body<'_> {
    pub(crate) fn raw(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.0.extend_from_slice(bytes.as_ref());
        self
    }

    pub(crate) fn u16(&mut self, number: u16) -> &mut Self {
        self.raw(number.to_le_bytes())
    }

    pub(crate) fn u32(&mut self, number: u32) -> &mut Self {
        self.raw(number.to_le_bytes())
    }

    pub(crate) fn u64(&mut self, number: u64) -> &mut Self {
        self.raw(number.to_le_bytes())
    }

    pub(crate) fn time(&mut self, time: Timestamp) -> &mut Self {
        self.u64(time.as_nanos())
    }

    pub(crate) fn bytes(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.u32(bytes.as_ref().len() as u32).raw(bytes)
    }

    fn string_map(&mut self, map: &BTreeMap<String, String>) -> &mut Self {
        self.u32(map.iter().map(|(key, value)| 8 + key.len() + value.len()).sum::<usize>() as u32);
        map.iter().fold(self, |body, (key, value)| body.bytes(key).bytes(value))
    }

    pub(crate) fn channel_map(&mut self, map: &[(u16, u64)]) -> &mut Self {
        self.u32(10 * map.len() as u32);
        map.iter().fold(self, |body, &(channel, number)| body.u16(channel).u64(number))
    }
}

pub(crate) fn write_record(
    out: &mut Vec<u8>,
    opcode: u8,
    fill: impl for<'a, 'b> FnOnce(&'a mut Body<'b>) -> &'a mut Body<'b>,
) {
    out.push(opcode);
    out.extend_from_slice(&[0; 8]);
    let start = out.len();
    fill(&mut Body(out));
    let len = (out.len() - start) as u64;
    out[start - 8..start].copy_from_slice(&len.to_le_bytes());
}

/// The definition of a topic's message type.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Schema {
    /// Such as `busreel_msgs/msg/CanFrame`.
    pub name: String,
    /// The language of the definition: `ros2msg` for Busreel's types.
    pub encoding: String,
    /// The fields, in that language.
    pub definition: Vec<u8>,
}

impl Schema {
    #[doc(hidden)]
    pub fn ros2(name: &str, definition: &str) -> Self {
        Self { name: name.into(), encoding: "ros2msg".into(), definition: definition.into() }
    }

    pub(crate) fn write(&self, id: u16, out: &mut Vec<u8>) {
        write_record(out, op::SCHEMA, |body| {
            body.u16(id).bytes(&self.name).bytes(&self.encoding).bytes(&self.definition)
        });
    }

    pub(crate) fn parse(body: &mut Fields<'_>) -> Option<(u16, Self)> {
        let id = body.u16()?;
        let (name, encoding) = (body.string()?.into(), body.string()?.into());
        Some((id, Self { name, encoding, definition: body.bytes()?.into() }))
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Channel {
    pub(crate) id: u16,
    pub(crate) schema_id: u16,
    pub(crate) topic: String,
    pub(crate) encoding: String,
    pub(crate) metadata: BTreeMap<String, String>,
}

impl Channel {
    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        write_record(out, op::CHANNEL, |body| {
            body.u16(self.id)
                .u16(self.schema_id)
                .bytes(&self.topic)
                .bytes(&self.encoding)
                .string_map(&self.metadata)
        });
    }

    pub(crate) fn parse(body: &mut Fields<'_>) -> Option<Self> {
        Some(Self {
            id: body.u16()?,
            schema_id: body.u16()?,
            topic: body.string()?.into(),
            encoding: body.string()?.into(),
            metadata: body.string_map()?,
        })
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Metadata {
    pub(crate) name: String,
    pub(crate) entries: BTreeMap<String, String>,
}

impl Metadata {
    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        write_record(out, op::METADATA, |body| body.bytes(&self.name).string_map(&self.entries));
    }

    pub(crate) fn parse(body: &mut Fields<'_>) -> Option<Self> {
        Some(Self { name: body.string()?.into(), entries: body.string_map()? })
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct MessageRecord<'a> {
    pub(crate) channel: u16,
    pub(crate) sequence: u32,
    pub(crate) log_time: Timestamp,
    pub(crate) publish_time: Timestamp,
    pub(crate) data: &'a [u8],
}

impl<'a> MessageRecord<'a> {
    #[inline]
    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        let mut head = [op::MESSAGE; RECORD_HEAD + MESSAGE_HEAD];
        head[1..9].copy_from_slice(&((MESSAGE_HEAD + self.data.len()) as u64).to_le_bytes());
        head[9..11].copy_from_slice(&self.channel.to_le_bytes());
        head[11..15].copy_from_slice(&self.sequence.to_le_bytes());
        head[15..23].copy_from_slice(&self.log_time.as_nanos().to_le_bytes());
        head[23..].copy_from_slice(&self.publish_time.as_nanos().to_le_bytes());
        out.extend_from_slice(&head);
        out.extend_from_slice(self.data);
    }

    #[inline]
    pub(crate) fn parse(mut body: Fields<'a>) -> Option<Self> {
        Some(Self {
            channel: body.u16()?,
            sequence: body.u32()?,
            log_time: body.time()?,
            publish_time: body.time()?,
            data: body.0,
        })
    }
}

/// What stands in a chunk record before its compressed bytes.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct ChunkHead<'a> {
    pub(crate) first: Timestamp,
    pub(crate) last: Timestamp,
    pub(crate) plain_size: u64,
    pub(crate) crc: u32,
    pub(crate) compression: &'a str,
    pub(crate) packed_size: u64,
}

impl<'a> ChunkHead<'a> {
    /// The length of the record up to the compressed bytes.
    pub(crate) fn len(&self) -> usize {
        RECORD_HEAD + 40 + self.compression.len()
    }

    pub(crate) fn to_bytes(self) -> Vec<u8> {
        let mut out = vec![op::CHUNK];
        Body(&mut out)
            .u64((self.len() - RECORD_HEAD) as u64 + self.packed_size)
            .time(self.first)
            .time(self.last)
            .u64(self.plain_size)
            .u32(self.crc)
            .bytes(self.compression)
            .u64(self.packed_size);
        out
    }

    pub(crate) fn parse(body: &mut Fields<'a>) -> Option<Self> {
        Some(Self {
            first: body.time()?,
            last: body.time()?,
            plain_size: body.u64()?,
            crc: body.u32()?,
            compression: body.string()?,
            packed_size: body.u64()?,
        })
    }
}
