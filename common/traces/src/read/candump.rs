//! The logs of `candump -l`: `(1790000000.000123) can0 123#1122`.

use std::collections::BTreeMap;

use busreel_wire::{Bus, CanError, CanFrame, Direction, Frame, Timestamp};

use super::interfaces::{self, Interfaces, Key, MAX_INTERFACES, printable_name};
use super::text::Lines;
use super::{Fault, Format, Interface, Item};

const ERROR_FLAG: u32 = 1 << 29;
const NOT_A_FRAME: &str = "not of the form (seconds.fraction) interface id#data";
/// How many ids have their latest length remembered.
const LENGTH_SLOTS: usize = 2048;

pub(super) struct Candump {
    lines: Lines,
    ports: Ports,
    data: [u8; 64],
    latest_lengths: Vec<(u32, usize)>,
}

impl Candump {
    pub(super) fn recognises(line: &[u8]) -> bool {
        let mut words = words(line);
        words.next().and_then(parse_time).is_some()
            && words.nth(1).is_some_and(|frame| frame.contains(&b'#'))
    }

    pub(super) fn new(lines: Lines) -> Self {
        let latest_lengths = vec![(0, 0); LENGTH_SLOTS];
        Self { lines, ports: Ports::default(), data: [0; 64], latest_lengths }
    }
}

impl Format for Candump {
    fn next<'a>(&'a mut self, interfaces: &'a mut Interfaces) -> Result<Option<Item<'a>>, Fault> {
        let Some(line) = self.lines.next()? else { return Ok(None) };
        let skip = |cause: String| Fault::Record(format!("line {}: {cause}", line.number));
        if let Some((name, count)) = parse_drop_count(line.text) {
            let interface = self.ports.get(name, interfaces).map_err(skip)?;
            return Ok(Some(Item::Dropped { interface, count }));
        }
        let (time, name, frame) = parse_line(line.text, &mut self.data).map_err(skip)?;

        // A line cut between two bytes looks like a whole one from an editor that writes no last
        // line end. Only the id's earlier length tells them apart.
        let latest = &mut self.latest_lengths[frame.id as usize % LENGTH_SLOTS];
        let was_longer = latest.0 == frame.id && latest.1 > frame.data.len();
        if !line.is_ended && !frame.is_remote && (was_longer || line.text.ends_with(b"#")) {
            return Err(skip("the file is cut short".into()));
        }
        *latest = (frame.id, frame.data.len());

        let interface = self.ports.get(name, interfaces).map_err(skip)?;
        Ok(Some(Item::Frame { interface, time, frame: Frame::Can(frame) }))
    }
}

/// Each name in the log, with its number and its printable form.
#[derive(Default)]
struct Ports(BTreeMap<Vec<u8>, (usize, String)>);

impl Ports {
    fn get<'a>(&mut self, name: &[u8], all: &'a mut Interfaces) -> Result<Interface<'a>, String> {
        loop {
            if let Some(&(port, ref name)) = self.0.get(name) {
                return all.get(Key { port, ifindex: None, bus: Bus::Can }, name);
            }
            if self.0.len() == MAX_INTERFACES {
                return Err(interfaces::too_many());
            }
            self.0.insert(name.into(), (self.0.len(), printable_name(name)));
        }
    }
}

fn words(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty())
}

fn split_once(text: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    let at = text.iter().position(|&byte| byte == separator)?;
    Some((&text[..at], &text[at + 1..]))
}

fn number(digits: &[u8], radix: u32) -> Option<u64> {
    let value = digits.iter().try_fold(0u64, |value, &digit| {
        value.checked_mul(radix.into())?.checked_add(char::from(digit).to_digit(radix)?.into())
    });
    value.filter(|_| !digits.is_empty())
}

fn nibble(digit: u8) -> Option<u8> {
    char::from(digit).to_digit(16).map(|value| value as u8)
}

/// `DROPCOUNT: dropped 3 CAN frames on 'can0' socket (total drops 5)`
fn parse_drop_count(line: &[u8]) -> Option<(&[u8], u64)> {
    line.get(..10).filter(|start| start.eq_ignore_ascii_case(b"DROPCOUNT:"))?;
    let (name, _) = split_once(split_once(line, b'\'')?.1, b'\'')?;
    Some((name, number(words(line).nth(2)?, 10)?))
}

fn parse_time(word: &[u8]) -> Option<Timestamp> {
    let (seconds, fraction) = split_once(word.strip_prefix(b"(")?.strip_suffix(b")")?, b'.')?;
    let (fraction, finer) = fraction.split_at(fraction.len().min(9));
    let nanos = number(fraction, 10)? * 10u64.pow(9 - fraction.len() as u32);
    let total = number(seconds, 10)?.checked_mul(1_000_000_000)?.checked_add(nanos)?;
    finer.iter().all(u8::is_ascii_digit).then_some(Timestamp::from_nanos(total))
}

fn parse_line<'a>(
    line: &'a [u8],
    buffer: &'a mut [u8; 64],
) -> Result<(Timestamp, &'a [u8], CanFrame<'a>), String> {
    let mut words = words(line);
    let time = words.next().and_then(parse_time).ok_or(NOT_A_FRAME)?;
    let name = words.next().ok_or(NOT_A_FRAME)?;
    let (id, body) = words.next().and_then(|word| split_once(word, b'#')).ok_or(NOT_A_FRAME)?;
    let direction = match (words.next(), words.next()) {
        (None, _) => Direction::Unknown,
        (Some(b"R" | b"r"), None) => Direction::Received,
        (Some(b"T" | b"t"), None) => Direction::Sent,
        _ => return Err("only R or T may follow the frame".into()),
    };
    // CAN XL has two more fields before its data: `45123#81:00:12345678#1122`.
    if body.get(2) == Some(&b':') {
        return Err(CanError::Xl.to_string());
    }
    let mut frame = CanFrame { direction, ..CanFrame::default() };
    (frame.id, frame.is_extended, frame.is_error) = match (id.len(), number(id, 16)) {
        (1..=3, Some(id @ ..0x800)) => (id as u32, false, false),
        (8, Some(id @ ..0x2000_0000)) => (id as u32, true, false),
        (8, Some(id @ ..0x4000_0000)) => (id as u32 & !ERROR_FLAG, false, true),
        _ => return Err("the id must be 3 hex digits up to 7FF, or 8 up to 1FFFFFFF".into()),
    };
    Ok((time, name, parse_body(frame, body, buffer)?))
}

fn parse_body<'a>(
    mut frame: CanFrame<'a>,
    body: &[u8],
    buffer: &'a mut [u8; 64],
) -> Result<CanFrame<'a>, String> {
    let (body, raw_dlc) = match body {
        [body @ .., b'_', digit] => (body, Some(*digit)),
        _ => (body, None),
    };
    match body {
        [b'#', flags, data @ ..] => {
            let flags = nibble(*flags).ok_or("a hex digit of CAN FD flags must follow ##")?;
            (frame.is_fd, frame.brs, frame.esi) = (true, flags & 1 != 0, flags & 2 != 0);
            frame.data = parse_data(data, buffer)?;
            frame.dlc = CanFrame::dlc_for_len(frame.data.len());
        }
        [b'R' | b'r'] => frame.is_remote = true,
        [b'R' | b'r', len @ b'0'..=b'8'] => (frame.is_remote, frame.dlc) = (true, len - b'0'),
        [b'R' | b'r', ..] => return Err("a remote frame's length must be 0 to 8".into()),
        data => {
            frame.data = parse_data(data, &mut buffer[..8])?;
            frame.dlc = frame.data.len() as u8;
        }
    }
    if let Some(digit) = raw_dlc {
        frame.dlc = nibble(digit)
            .filter(|&dlc| dlc >= 8 && frame.dlc == 8 && !frame.is_fd)
            .ok_or("a length code after _ must be 9 to F, on a classic frame of 8 bytes")?;
    }
    Ok(frame)
}

fn parse_data<'a>(mut text: &[u8], buffer: &'a mut [u8]) -> Result<&'a [u8], String> {
    const NOT_HEX: &str = "the data is not pairs of hex digits";
    let (mut len, most) = (0, buffer.len());
    loop {
        text = match text {
            [] => return Ok(&buffer[..len]),
            [b'.', rest @ ..] => rest,
            [high, low, rest @ ..] => {
                let (high, low) = nibble(*high).zip(nibble(*low)).ok_or(NOT_HEX)?;
                let slot = buffer.get_mut(len);
                *slot.ok_or_else(|| format!("more than {most} data bytes"))? = high << 4 | low;
                len += 1;
                rest
            }
            [_] => return Err(NOT_HEX.into()),
        };
    }
}
