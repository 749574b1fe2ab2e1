//! Vector's ASC logs, in hex with absolute times and a date in UTC.

use std::collections::HashMap;

use busreel_wire::{CanFrame, Direction, Frame, Timestamp};

use super::{TraceEncoder, loggable_can, put_hex};

const FD_FLAG: u32 = 0x1000;
const BRS_FLAG: u32 = 0x2000;
const ESI_FLAG: u32 = 0x4000;

#[derive(Default)]
pub(super) struct AscEncoder {
    start: Option<Timestamp>,
    channels: HashMap<String, u32>,
}

impl AscEncoder {
    /// The header is dated by the first frame, to the whole second.
    fn start(&mut self, out: &mut Vec<u8>, time: Timestamp) -> Timestamp {
        *self.start.get_or_insert_with(|| {
            let calendar = jiff::Timestamp::from_second(time.seconds() as i64).unwrap_or_default();
            let date = calendar.strftime("%a %b %d %I:%M:%S.000 %P %Y");
            let header = format!(
                "date {date}\nbase hex  timestamps absolute\ninternal events logged\n\
                 // dates are in UTC\nBegin Triggerblock {date}\n   0.000000 Start of measurement\n"
            );
            out.extend(header.bytes());
            Timestamp::from_parts(time.seconds(), 0)
        })
    }

    /// `can0` is channel 1, as in `log2asc`. Any other source takes the first free channel.
    fn channel(&mut self, out: &mut Vec<u8>, source: &str) -> u32 {
        if let Some(&channel) = self.channels.get(source) {
            return channel;
        }
        let own = source.strip_prefix("can").and_then(|number| number.parse::<u8>().ok());
        let mut channel = own.map_or(1, |number| u32::from(number) + 1);
        while self.channels.values().any(|&taken| taken == channel) {
            channel += 1;
        }
        out.extend(format!("// channel {channel} is {}\n", source.escape_default()).bytes());
        self.channels.insert(source.into(), channel);
        channel
    }
}

impl TraceEncoder for AscEncoder {
    fn encode(
        &mut self,
        out: &mut Vec<u8>,
        source: &str,
        time: Timestamp,
        frame: &Frame<'_>,
    ) -> Result<(), String> {
        let frame = loggable_can(frame, "an ASC log")?;
        let start = self.start(out, time);
        if time < start {
            return Err("an ASC log holds no time before its first frame's; use pcapng".into());
        }
        let (offset, channel) = (time - start, self.channel(out, source));
        let (seconds, micros) = (offset.as_secs(), offset.subsec_micros());
        out.extend(format!("{seconds:4}.{micros:06} {}\n", event(channel, frame)).bytes());
        Ok(())
    }

    fn finish(&mut self, out: &mut Vec<u8>) {
        self.start(out, Timestamp::MIN);
        out.extend(b"End TriggerBlock\n");
    }
}

fn event(channel: u32, frame: &CanFrame<'_>) -> String {
    let id =
        format!("{:X}{}", frame.id, if frame.is_extended || frame.id > 0x7ff { "x" } else { "" });
    let way = if frame.direction == Direction::Sent { "Tx" } else { "Rx" };
    let mut data = Vec::new();
    for &byte in frame.data {
        data.push(b' ');
        put_hex(&mut data, byte.into(), 2);
    }
    let data = String::from_utf8_lossy(&data);
    let len = frame.data.len();
    if frame.is_error {
        format!("{channel}  ErrorFrame")
    } else if frame.is_fd {
        let (brs, esi) = (u32::from(frame.brs), u32::from(frame.esi));
        let (dlc, flags) = (CanFrame::dlc_for_len(len), FD_FLAG + brs * BRS_FLAG + esi * ESI_FLAG);
        // The zeros are the frame's duration, bit count, CRC and bit timings, which no socket tells.
        format!(
            "CANFD {channel:3} {way} {id:>10} {brs} {esi} {dlc:x} {len:2}{data} 0 0 {flags:x} 0 0 0 0 0"
        )
    } else if frame.is_remote {
        format!("{channel}  {id:<15} {way}   r {:x}", frame.dlc.min(15))
    } else {
        let dlc = if len == 8 { frame.dlc.clamp(8, 15) } else { len as u8 };
        format!("{channel}  {id:<15} {way}   d {dlc:x}{data}")
    }
}
