//! TECMP, in which capture modules send what they see on their buses over Ethernet.
//!
//! After the EtherType comes a header: device, counter, version, message type, data type, two
//! reserved bytes and flags. Entries follow, each with an interface, a time, a length and flags.

mod frames;

use std::collections::BTreeMap;

use self::frames::{can, ethernet, take, whole_ethernet, without_good_fcs};
use crate::packet::VLAN_TAGS;
use crate::someip::Faults;
use crate::{Frame, Timestamp};

const ETHER_TYPE: u16 = 0x99fe;
/// From when the protocol was called PLP.
const OLD_ETHER_TYPE: u16 = 0x2090;
/// ASAM CMP shares the EtherType, and has its version and a zero in place of the device.
const ASAM_CMP: u16 = 0x0100;

const LOGGING_STREAM: u8 = 3;
const CAN: u16 = 0x02;
const CAN_FD: u16 = 0x03;
const ETHERNET: u16 = 0x80;

const END_OF_SEGMENTS: u16 = 0x0001;
const START_OF_SEGMENTS: u16 = 0x0002;
const UNSEGMENTED: u16 = START_OF_SEGMENTS | END_OF_SEGMENTS;
/// Among the device's flags and among an entry's.
const OVERFLOW: u16 = 0x8000;

/// The two bits above tell whether the module's clock is synchronised.
const TIME_MASK: u64 = u64::MAX >> 2;
const MOST_JOINED_BYTES: usize = 1 << 16;
const MOST_MODULES: usize = 256;
/// How far back a counter is late, and how far ahead a low one has wrapped, rather than restarted.
const NEAR: u16 = 64;

/// A TECMP message of any type.
#[derive(Debug, Clone, Copy)]
pub struct TecmpMessage<'a> {
    sender: [u8; 6],
    device: u16,
    counter: u16,
    message_type: u8,
    data_type: u16,
    flags: u16,
    entries: &'a [u8],
}

impl<'a> TecmpMessage<'a> {
    /// `None` unless the Ethernet frame has TECMP's EtherType, and a header that can be no other's.
    #[inline]
    pub fn parse(frame: &'a [u8]) -> Option<Self> {
        let (addresses, mut rest) = frame.split_first_chunk::<12>()?;
        let mut ether_type = u16::from_be_bytes(take(&mut rest)?);
        while VLAN_TAGS.contains(&ether_type) {
            ether_type = u32::from_be_bytes(take(&mut rest)?) as u16;
        }
        if !matches!(ether_type, ETHER_TYPE | OLD_ETHER_TYPE) {
            return None;
        }
        let device = u16::from_be_bytes(take(&mut rest)?);
        let counter = u16::from_be_bytes(take(&mut rest)?);
        let [version, message_type] = take(&mut rest)?;
        let data_type = u16::from_be_bytes(take(&mut rest)?);
        let reserved = u16::from_be_bytes(take(&mut rest)?);
        let flags = u16::from_be_bytes(take(&mut rest)?);
        let is_tecmp = matches!((version, message_type, reserved), (1..=3, 0..=4 | 10..=12, 0))
            && (ether_type, device) != (ETHER_TYPE, ASAM_CMP);
        let sender = *addresses.last_chunk()?;
        is_tecmp.then_some(Self {
            sender,
            device,
            counter,
            message_type,
            data_type,
            flags,
            entries: rest,
        })
    }
}

/// A frame that a capture module saw.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Captured<'a> {
    pub device: u16,
    pub interface: u32,
    /// By the module's clock.
    pub time: Timestamp,
    pub frame: Frame<'a>,
}

/// What a message shows to be amiss.
#[derive(Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct TecmpReport {
    pub device: u16,
    /// The messages that the counter skipped.
    pub missed: u16,
    /// The module had no room for one frame or more.
    pub has_overflowed: bool,
    /// Entries that could not be read, and segmented frames that could not be joined.
    pub faults: Faults,
}

#[derive(Debug, Clone, Copy)]
struct TecmpEntry {
    interface: u32,
    time: Timestamp,
    flags: u16,
}

#[derive(Debug, Default)]
struct Module {
    counter: Option<u16>,
    /// The first entry of a segmented frame, and the bytes so far.
    joining: Option<(TecmpEntry, Vec<u8>)>,
}

/// Takes the frames out of the messages of one link.
#[derive(Debug, Default)]
pub struct TecmpReader {
    /// By sender and device, as a host that commands a module counts on its own.
    modules: BTreeMap<([u8; 6], u16), Module>,
}

impl TecmpReader {
    /// Gives each CAN and Ethernet frame of a logging stream to `emit`. Replay data has none: it
    /// asks a module to send, and the module logs what it does send.
    pub fn read(
        &mut self,
        message: &TecmpMessage<'_>,
        mut emit: impl FnMut(Captured<'_>),
    ) -> TecmpReport {
        let TecmpMessage { sender, device, data_type, .. } = *message;
        if self.modules.len() == MOST_MODULES && !self.modules.contains_key(&(sender, device)) {
            self.modules.pop_last();
        }
        let module = self.modules.entry((sender, device)).or_default();
        let mut report = TecmpReport {
            device,
            missed: module.count(message.counter),
            has_overflowed: message.flags & OVERFLOW != 0,
            faults: Faults::default(),
        };
        if message.message_type != LOGGING_STREAM {
            return report;
        }
        let has_frames = matches!(data_type, CAN | CAN_FD | ETHERNET);
        let mut emit = |TecmpEntry { interface, time, .. }, frame: Frame<'_>| {
            emit(Captured { device, interface, time, frame });
        };
        let mut rest = message.entries;
        while let Some((entry, length)) = next_entry(&mut rest) {
            let Some(data) = rest.split_off(..length) else {
                let is_padding = (entry.interface, entry.time) == (0, Timestamp::MIN);
                report.faults.malformed += u64::from(has_frames && !is_padding);
                break;
            };
            report.has_overflowed |= entry.flags & OVERFLOW != 0;
            if !has_frames || data.is_empty() {
                continue;
            }
            let frame = match (message.flags & UNSEGMENTED, data_type) {
                (UNSEGMENTED, ETHERNET) => ethernet(entry.flags, data),
                (UNSEGMENTED, _) => can(data_type == CAN_FD, entry.flags, data),
                (place, ETHERNET) => {
                    module.join(place, entry, data, &mut report.faults, &mut emit);
                    continue;
                }
                _ => None,
            };
            match frame {
                Some(frame) => emit(entry, frame),
                None => report.faults.malformed += 1,
            }
        }
        report
    }

    /// Gives up on the segmented frames whose end has not come.
    pub fn finish(&mut self) -> Faults {
        let unfinished = self.modules.values_mut().filter_map(|module| module.joining.take());
        Faults { incomplete: unfinished.count() as u64, ..Faults::default() }
    }
}

fn next_entry(bytes: &mut &[u8]) -> Option<(TecmpEntry, usize)> {
    let interface = u32::from_be_bytes(take(bytes)?);
    let time = Timestamp::from_nanos(u64::from_be_bytes(take(bytes)?) & TIME_MASK);
    let length = u16::from_be_bytes(take(bytes)?);
    let flags = u16::from_be_bytes(take(bytes)?);
    Some((TecmpEntry { interface, time, flags }, length.into()))
}

impl Module {
    /// Returns how many messages are missing before this one.
    fn count(&mut self, counter: u16) -> u16 {
        let Some(last) = self.counter.replace(counter) else { return 0 };
        if last.wrapping_sub(counter) <= NEAR {
            self.counter = Some(last);
            return 0;
        }
        let step = counter.wrapping_sub(last);
        let has_restarted = step > u16::MAX / 2 || (counter <= 1 && step > NEAR);
        if has_restarted { 0 } else { step - 1 }
    }

    /// Only the FCS proves that no segment is missing, doubled or out of place.
    fn join(
        &mut self,
        place: u16,
        entry: TecmpEntry,
        data: &[u8],
        faults: &mut Faults,
        emit: &mut impl FnMut(TecmpEntry, Frame<'_>),
    ) {
        if place == START_OF_SEGMENTS {
            faults.incomplete += u64::from(self.joining.replace((entry, data.into())).is_some());
            return;
        }
        let is_last = place == END_OF_SEGMENTS;
        let Some((first, bytes)) = &mut self.joining else {
            // The middle of a frame whose start was missed counts with its end.
            faults.incomplete += u64::from(is_last);
            self.joining = (!is_last).then(|| (entry, Vec::new()));
            return;
        };
        if first.interface != entry.interface {
            faults.incomplete += u64::from(is_last);
            return;
        }
        if bytes.len() + data.len() <= MOST_JOINED_BYTES {
            bytes.extend_from_slice(data);
        }
        if is_last && let Some((first, bytes)) = self.joining.take() {
            match without_good_fcs(&bytes).and_then(|data| whole_ethernet(first.flags, data)) {
                Some(frame) => emit(first, frame),
                None => faults.incomplete += 1,
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::{CanFrame, Direction};

    fn message(counter: u16, data_type: u16, flags: u16, entries: &[(u16, &[u8])]) -> Vec<u8> {
        let words = [0x8100, 5, ETHER_TYPE, 0x40, counter, 0x0303, data_type, 0, flags];
        let mut bytes = [&[2; 12], words.map(u16::to_be_bytes).as_flattened()].concat();
        for &(flags, data) in entries {
            let words = [0, 7, 0x8000, 0, 0, 99, data.len() as u16, flags];
            bytes.extend(words.map(u16::to_be_bytes).as_flattened().iter().chain(data));
        }
        bytes
    }

    /// The data of the frames, and the report.
    fn read(reader: &mut TecmpReader, bytes: &[u8]) -> (Vec<Vec<u8>>, TecmpReport) {
        let mut frames = Vec::new();
        let report = TecmpMessage::parse(bytes).map(|message| {
            reader.read(&message, |captured| {
                frames.push(match captured.frame {
                    Frame::Can(frame) => frame.data.to_vec(),
                    Frame::Ethernet(frame) => frame.data.to_vec(),
                });
            })
        });
        (frames, report.unwrap_or_default())
    }

    fn with_fcs(data: &[u8]) -> Vec<u8> {
        [data, &crc32fast::hash(data).to_le_bytes()].concat()
    }

    #[test]
    fn a_can_fd_frame_keeps_its_flags_and_the_modules_time() {
        let bytes = message(0, CAN_FD, 3, &[(0x4016, &[0x92, 0x34, 0x56, 0x78, 1, 0xaa, 1, 2, 3])]);
        let mut count = 0;
        TecmpReader::default().read(&TecmpMessage::parse(&bytes).unwrap(), |captured| {
            let frame = Frame::Can(CanFrame {
                id: 0x1234_5678,
                is_extended: true,
                is_fd: true,
                brs: true,
                esi: true,
                dlc: 1,
                direction: Direction::Sent,
                data: &[0xaa],
                ..CanFrame::default()
            });
            let time = Timestamp::from_nanos(99);
            assert_eq!(captured, Captured { device: 0x40, interface: 7, time, frame });
            count += 1;
        });
        assert_eq!(count, 1);
    }

    #[test]
    fn other_protocols_are_not_tecmp() {
        for (at, other) in [(16, [8, 0]), (18, [1, 0]), (22, [4, 3]), (22, [3, 9]), (26, [0, 1])] {
            let mut bytes = message(0, CAN, 3, &[]);
            assert!(TecmpMessage::parse(&bytes).is_some());
            bytes[at..at + 2].copy_from_slice(&other);
            assert!(TecmpMessage::parse(&bytes).is_none(), "{other:?} at {at}");
        }
    }

    #[test]
    fn a_gap_is_no_wrap_no_repeat_no_late_message_and_no_restart() {
        let mut module = Module::default();
        let counters = [65534, 65535, 0, 0, 3, 2, 4, 30004, 60004, 0, 1, 1001, 500, 501];
        let missed = counters.map(|counter| module.count(counter));
        assert_eq!(missed, [0, 0, 0, 0, 2, 0, 0, 29999, 29999, 0, 0, 999, 0, 0]);
    }

    proptest! {
        #[test]
        fn a_cut_message_gives_only_whole_frames(frames in vec(vec(1..=255u8, 14..40), 1..4)) {
            let sent: Vec<_> = frames.iter().map(|it| with_fcs(it)).collect();
            let entries: Vec<_> = sent.iter().map(|it| (0, &it[..])).collect();
            let bytes = message(0, ETHERNET, 3, &entries);
            assert_eq!(read(&mut TecmpReader::default(), &bytes).0, frames);
            for length in 0..bytes.len() {
                let found = read(&mut TecmpReader::default(), &bytes[..length]).0;
                assert!(found.len() < frames.len() && frames.starts_with(&found));
            }
        }

        #[test]
        fn segments_are_joined_or_counted(data in vec(1..=255u8, 60..76), lost in 0..5u16) {
            let (mut reader, mut found, mut incomplete) = (TecmpReader::default(), Vec::new(), 0);
            for (index, piece) in (0..).zip(with_fcs(&data).chunks(20)) {
                if index != lost {
                    let place = [2, 0, 0, 1][usize::from(index)];
                    let (frames, report) =
                        read(&mut reader, &message(index, ETHERNET, place, &[(0, piece)]));
                    found.extend(frames);
                    incomplete += report.faults.incomplete;
                }
            }
            incomplete += reader.finish().incomplete;
            assert_eq!((found, incomplete), if lost == 4 { (vec![data], 0) } else { (vec![], 1) });
        }

        #[test]
        fn any_can_entry_is_a_frame_that_can_be_sent_or_a_fault(
            data_type in CAN..=CAN_FD,
            flags in any::<u16>().prop_map(|it| it & 0x401f),
            data in vec(0..70u8, 1..80),
        ) {
            let (bytes, mut count) = (message(0, data_type, 3, &[(flags, &data)]), 0);
            let report = TecmpReader::default().read(&TecmpMessage::parse(&bytes).unwrap(), |captured| {
                let Frame::Can(frame) = captured.frame else { panic!("not CAN") };
                frame.to_socketcan(crate::ByteOrder::Big).unwrap();
                count += 1;
            });
            assert_eq!(count + report.faults.malformed, 1);
        }
    }
}
