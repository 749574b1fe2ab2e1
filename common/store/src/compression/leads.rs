//! Where the records of a chunk probably repeat earlier ones.
//!
//! A vehicle's traffic is cyclic, with fixed layouts. So a record is mostly its *twin*, the last
//! one with the same CAN id, SOME/IP id or topic, byte for byte in the same places. Failing a twin,
//! its headers are mostly those of its *kin*, the last record of its type. And what is derived from
//! a frame has that frame's times and payload.

use busreel_derive::{CAN_DATA_START, CAN_ID_START, ETHERNET_DATA_START, payload_start};
use busreel_wire::Packet;

use super::lz4::{Lz4Encoder, STRIDE, WINDOW, hash};
use crate::MessageType;
use crate::layout::{MESSAGE_HEAD, RECORD_HEAD};

/// Places in a message record.
const CHANNEL: usize = RECORD_HEAD;
const TIMES: usize = DATA - 16;
const DATA: usize = RECORD_HEAD + MESSAGE_HEAD;
const SOMEIP_HEADER: usize = 16;

/// A payload whose twin is out of reach is likely measurements. Text needs a closer search.
const STEP_IN_CYCLIC: usize = 3;

/// A window holds up to a thousand records.
const TWIN_BITS: u32 = 11;

/// Gives `encoder` the leads for `records`, which are message records from the first byte on.
pub(super) fn follow_all(
    records: &[u8],
    type_of_channel: impl Fn(u16) -> Option<MessageType>,
    encoder: &mut Lz4Encoder<'_>,
) {
    let mut twins = Twins([(0, 0); _]);
    let mut kin_of_type = [0; 1 + MessageType::ALL.len()];
    // Where the next SOME/IP header in the last Ethernet frame would begin, and where that frame ends.
    let (mut next_in_frame, mut frame_end) = (0, 0);
    let (mut start, mut previous) = (0, 0);
    while let Some((channel, data)) = record_at(records, start) {
        let (data_start, end) = (start + DATA, start + DATA + data.len());
        let message_type = type_of_channel(channel);
        let shape = RecordShape::of(message_type, data);
        let earlier = twins.replace(shape.identity ^ u64::from(channel).rotate_right(20), start);
        let twin = earlier.filter(|&distance| distance <= WINDOW);
        let kin = &mut kin_of_type[message_type.map_or(0, |it| 1 + it as usize)];
        let distance = twin.unwrap_or(start - *kin);
        *kin = start;

        let is_derived =
            records[start + TIMES..data_start] == records[previous + TIMES..previous + DATA];
        if is_derived {
            encoder.follow::<16>(start..start + TIMES, distance);
            encoder.follow::<16>(start + TIMES..data_start, start - previous);
        }
        let is_from_frames =
            is_derived && message_type == Some(MessageType::SomeipMessage) && next_in_frame > 0;
        // Another id's payload gives only short matches, which cost more than they save.
        let payload = end.min(data_start + shape.headers);
        let led = if twin.is_some() && !is_from_frames { end } else { payload };
        encoder.follow::<STRIDE>(if is_derived { data_start } else { start }..led, distance);

        let in_frame = next_in_frame + SOMEIP_HEADER;
        if is_from_frames && in_frame + (end - payload) <= frame_end {
            encoder.follow::<STRIDE>(payload..end, payload - in_frame);
            next_in_frame = in_frame + (end - payload);
        } else if led < end {
            encoder.search(end, if earlier.is_some() { STEP_IN_CYCLIC } else { 1 });
        }
        if let Some(offset) = shape.carried {
            (next_in_frame, frame_end) = (data_start + offset, end);
        }
        (previous, start) = (start, end);
    }
}

/// The channel and the data.
#[inline(always)]
fn record_at(records: &[u8], start: usize) -> Option<(u16, &[u8])> {
    let (head, rest) = records.get(start..)?.split_first_chunk::<DATA>()?;
    let len = u32::from_le_bytes(*head[1..].first_chunk()?) as usize;
    let channel = u16::from_le_bytes(*head[CHANNEL..].first_chunk()?);
    Some((channel, rest.get(..len.checked_sub(MESSAGE_HEAD)?)?))
}

/// What a record's data shows at a glance.
struct RecordShape {
    /// The same in twins, within a channel.
    identity: u64,
    /// The bytes before the payload.
    headers: usize,
    /// Where what UDP or TCP carries begins.
    carried: Option<usize>,
}

impl RecordShape {
    #[inline(always)]
    fn of(message_type: Option<MessageType>, data: &[u8]) -> Self {
        let plain = |identity, headers| Self { identity, headers, carried: None };
        match message_type {
            Some(MessageType::EthernetFrame) => {
                let frame = data.get(ETHERNET_DATA_START..).unwrap_or_default();
                let len = frame.len() as u64;
                let Some(segment) = Packet::parse(frame).and_then(|it| it.transport) else {
                    return plain(len, data.len());
                };
                let ports =
                    u64::from(segment.source_port) << 16 | u64::from(segment.destination_port);
                let carried = segment.payload.as_ptr().addr().wrapping_sub(data.as_ptr().addr());
                let carried = carried.min(data.len());
                Self {
                    identity: (ports << 32 | four_bytes(segment.payload, 0)) ^ len << 24,
                    headers: carried + SOMEIP_HEADER,
                    carried: Some(carried),
                }
            }
            Some(MessageType::CanFrame) => plain(four_bytes(data, CAN_ID_START), CAN_DATA_START),
            Some(MessageType::SomeipMessage) => plain(0, payload_start(data)),
            _ => plain(0, 0),
        }
    }
}

#[inline(always)]
fn four_bytes(bytes: &[u8], start: usize) -> u64 {
    bytes.get(start..).and_then(<[u8]>::first_chunk).map_or(0, |it| u32::from_le_bytes(*it).into())
}

/// By a hash of an identity: more of that hash, and where the last such record starts.
struct Twins([(u32, u32); 1 << TWIN_BITS]);

impl Twins {
    /// Notes the record at `start`, and returns the distance to its twin.
    #[inline(always)]
    fn replace(&mut self, identity: u64, start: usize) -> Option<usize> {
        let mark = hash(identity, u32::BITS);
        let slot = &mut self.0[mark >> (u32::BITS - TWIN_BITS)];
        let (known, earlier) = std::mem::replace(slot, (mark as u32, start as u32));
        (known == mark as u32).then(|| start - earlier as usize)
    }
}

#[cfg(test)]
mod tests {
    use busreel_wire::{CanFrame, Direction, EthernetFrame, Frame, Timestamp};
    use proptest::prelude::*;

    use super::super::lz4::tests::noise;
    use super::super::{decompress, packed_bound, write_lz4_frame};
    use super::*;
    use crate::layout::MessageRecord;
    use crate::{SomeipHeader, SomeipMessage, Transport};
    use busreel_derive::{encode_frame, encode_someip};

    const COUNT: usize = 300;

    /// Each type has the channel of its number.
    #[derive(Default)]
    struct Chunk(Vec<u8>);

    impl Chunk {
        fn add(&mut self, of: MessageType, n: usize, encode: impl FnOnce(&mut Vec<u8>)) {
            let (time, mut data) = (Timestamp::from_parts(1 << 30, 123_457 * n as u32), Vec::new());
            encode(&mut data);
            let (channel, sequence, data) = (of as u16, n as u32, &data);
            MessageRecord { channel, sequence, log_time: time, publish_time: time, data }
                .write(&mut self.0);
        }

        fn add_udp(&mut self, n: usize, carried: &[u8]) {
            let ip = [0x45, 0, 0, 0, 0, 0, 0, 0, 64, 17, 0, 0, 10, 0, 0, 1, 10, 0, 0, 2];
            let udp = [1, 2, 3, 4, 0, 0, 0, 0];
            let data = &[b"dstdstsrcsrc\x08\0", &ip[..], &udp, carried].concat();
            let frame = EthernetFrame { data, wire_length: 0, direction: Direction::Received };
            self.add(MessageType::EthernetFrame, n, |out| {
                encode_frame(&Frame::Ethernet(frame), out)
            });
        }

        fn add_message(&mut self, n: usize, payload: &[u8]) {
            let message = SomeipMessage {
                header: SomeipHeader::default(),
                payload,
                instance: None,
                transport: Transport::Udp,
                source: "10.0.0.1:258".parse().unwrap(),
                destination: "10.0.0.2:772".parse().unwrap(),
                direction: Direction::Received,
                was_segmented: false,
            };
            self.add(MessageType::SomeipMessage, n, |out| encode_someip(&message, out));
        }

        /// Checks that it unpacks.
        fn packed_size(&self) -> usize {
            let type_of = |id| MessageType::ALL.into_iter().find(|&it| it as u16 == id);
            let (mut packed, mut unpacked) = (vec![0; packed_bound(self.0.len())], Vec::new());
            let size = write_lz4_frame(&self.0, type_of, &mut packed);
            decompress("lz4", &packed[..size], self.0.len(), &mut unpacked).unwrap();
            assert!(unpacked == self.0);
            size
        }
    }

    #[test]
    fn a_payload_that_stays_the_same_costs_nothing_among_other_ids() {
        let (noise, mut can, mut ethernet) = (noise(1000), Chunk::default(), Chunk::default());
        for n in 0..10 * COUNT {
            let data = &noise[n % 15 * 64..][..64];
            let frame = CanFrame { id: (n % 15) as u32, is_fd: true, data, ..CanFrame::default() };
            can.add(MessageType::CanFrame, n, |out| encode_frame(&Frame::Can(frame), out));
            ethernet.add_udp(n, data);
        }
        let sizes = [can, ethernet].map(|chunk| chunk.packed_size() / (10 * COUNT));
        assert!(sizes.iter().all(|&size| size < 24), "{sizes:?}");
    }

    #[test]
    fn a_message_does_not_store_the_payload_of_its_frames_again() {
        let noise = noise(COUNT * 1200);
        let (mut shared, mut segmented) = (Chunk::default(), Chunk::default());
        for (n, carried) in noise.chunks(1200).enumerate() {
            shared.add_udp(n, carried);
            carried.chunks(400).for_each(|it| shared.add_message(n, &it[SOMEIP_HEADER..]));
            segmented.add_udp(n, carried);
            if n % 10 == 9 {
                segmented.add_message(n, &noise[(n - 9) * 1200..][..12_000]);
            }
        }
        let sizes = [shared, segmented].map(|chunk| chunk.packed_size() / COUNT);
        assert!(sizes.iter().all(|&size| size < 1300), "{sizes:?}");
    }

    proptest! {
        #[test]
        fn records_that_are_not_what_their_type_says_come_back(
            records in prop::collection::vec((0..5usize, 0..2usize, prop::collection::vec(0..2u8, 0..90)), 0..40),
        ) {
            let mut chunk = Chunk::default();
            for (kind, n, data) in records {
                match MessageType::ALL.get(kind) {
                    Some(&of) => chunk.add(of, n, |out| out.extend(data)),
                    None => chunk.add_udp(n, &data),
                }
            }
            chunk.packed_size();
        }
    }
}
