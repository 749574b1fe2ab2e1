//! Little-endian pcap with times in nanoseconds.

use busreel_wire::{Bus, Frame, Timestamp};

use super::{TraceEncoder, link_type, put_words, with_packet};
use crate::MAX_PACKET;

const NANOSECOND_MAGIC: u32 = 0xa1b2_3c4d;
const VERSION_2_4: u32 = 4 << 16 | 2;

#[derive(Default)]
pub(super) struct PcapEncoder {
    /// Set once the file's header is written.
    bus: Option<Bus>,
}

impl PcapEncoder {
    fn start(&mut self, out: &mut Vec<u8>, bus: Bus) {
        if self.bus.is_none() {
            self.bus = Some(bus);
            let link_type = link_type(bus).into();
            put_words(out, &[NANOSECOND_MAGIC, VERSION_2_4, 0, 0, MAX_PACKET as u32, link_type]);
        }
    }
}

impl TraceEncoder for PcapEncoder {
    fn encode(
        &mut self,
        out: &mut Vec<u8>,
        _source: &str,
        time: Timestamp,
        frame: &Frame<'_>,
    ) -> Result<(), String> {
        if self.bus.is_some_and(|bus| bus != frame.bus()) {
            return Err("one pcap file cannot hold both Ethernet and CAN; use pcapng".into());
        }
        let seconds = u32::try_from(time.seconds())
            .map_err(|_| "pcap cannot hold a time after the year 2106; use pcapng")?;
        with_packet(frame, |data, wire_length| {
            self.start(out, frame.bus());
            put_words(out, &[seconds, time.subsec_nanos(), data.len() as u32, wire_length]);
            out.extend_from_slice(data);
        })
    }

    fn finish(&mut self, out: &mut Vec<u8>) {
        self.start(out, Bus::Ethernet);
    }
}
