//! Logs as `candump -l -x` writes them, for `canplayer` and `log2asc`.

use std::collections::HashMap;

use busreel_wire::{CanFrame, Direction, Frame, Timestamp};

use super::{TraceEncoder, loggable_can, put_hex};

/// `canplayer` refuses a name longer than Linux allows an interface.
const MAX_NAME: usize = 15;

#[derive(Default)]
pub(super) struct CandumpEncoder {
    names: HashMap<String, String>,
}

impl CandumpEncoder {
    /// The source's name as one short word that no other source has.
    fn name(&mut self, source: &str) -> &str {
        if !self.names.contains_key(source) {
            let mut word = source.replace(|c: char| !c.is_ascii_graphic(), "_");
            word.truncate(MAX_NAME);
            let (mut name, mut number) = (word.clone(), 1);
            while name.is_empty() || self.names.values().any(|other| *other == name) {
                number += 1;
                let suffix = format!("-{number}");
                name = format!("{word:.0$}{suffix}", MAX_NAME - suffix.len());
            }
            self.names.insert(source.into(), name);
        }
        &self.names[source]
    }
}

impl TraceEncoder for CandumpEncoder {
    fn encode(
        &mut self,
        out: &mut Vec<u8>,
        source: &str,
        time: Timestamp,
        frame: &Frame<'_>,
    ) -> Result<(), String> {
        let frame = loggable_can(frame, "a candump log")?;
        // canplayer insists on exactly six decimals.
        let (seconds, micros) = (time.seconds(), time.subsec_nanos() / 1000);
        out.extend(format!("({seconds:010}.{micros:06}) {} ", self.name(source)).bytes());
        put_frame(out, frame);
        out.extend_from_slice(match frame.direction {
            Direction::Unknown => b"\n",
            Direction::Received => b" R\n",
            Direction::Sent => b" T\n",
        });
        Ok(())
    }
}

fn put_frame(out: &mut Vec<u8>, frame: &CanFrame<'_>) {
    let id = frame.id & (CanFrame::ERROR_FLAG - 1);
    if frame.is_error {
        put_hex(out, id | CanFrame::ERROR_FLAG, 8);
    } else {
        put_hex(out, id, if frame.is_extended || id > 0x7ff { 8 } else { 3 });
    }
    out.push(b'#');
    let len = if frame.is_remote && !frame.is_fd {
        out.push(b'R');
        if frame.dlc > 0 {
            put_hex(out, frame.dlc.min(8).into(), 1);
        }
        frame.dlc.min(8).into()
    } else {
        if frame.is_fd {
            out.push(b'#');
            put_hex(out, u32::from(frame.brs) | u32::from(frame.esi) << 1, 1);
        }
        frame.data.iter().for_each(|&byte| put_hex(out, byte.into(), 2));
        frame.data.len()
    };
    if !frame.is_fd && len == 8 && frame.dlc > 8 {
        out.push(b'_');
        put_hex(out, frame.dlc.into(), 1);
    }
}
