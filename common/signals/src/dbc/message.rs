//! Checks one message, and ties its signals to their multiplexers.

use std::collections::HashSet;
use std::ops::RangeInclusive;

use busreel_wire::ByteOrder;

use super::Flaws;
use crate::model::{CanMessage, CanSignal, Multiplex, RawKind};

const EXTENDED_FLAG: u32 = 1 << 31;
const MAX_FRAME_BITS: usize = 512;
const MAX_CASCADE: usize = 8;

pub(super) struct MessageDraft {
    pub(super) line: usize,
    /// As in the file, with the flag for 29 bits.
    pub(super) id: u32,
    pub(super) name: String,
    pub(super) length: u16,
    pub(super) signals: Vec<SignalDraft>,
}

pub(super) struct SignalDraft {
    pub(super) line: usize,
    /// What other statements call it. A long name replaces only the signal's own.
    pub(super) symbol: String,
    pub(super) is_float: bool,
    pub(super) is_selector: bool,
    /// Given by extended multiplexing. Otherwise it is the message's only top selector.
    pub(super) selector: Option<String>,
    pub(super) values: Option<Vec<RangeInclusive<u64>>>,
    pub(super) signal: CanSignal,
}

impl MessageDraft {
    pub(super) fn finish(self, source: Option<String>, flaws: &mut Flaws) -> Option<CanMessage> {
        let (name, id) = (&self.name, self.id & !EXTENDED_FLAG);
        let mut warn = |text: &str| flaws.push((self.line, format!("{name} {text}")));
        if name == "VECTOR__INDEPENDENT_SIG_MSG" {
            warn("is left out: it holds the signals that are in no frame");
            return None;
        }
        if id >> 29 != 0 {
            warn(&format!("is left out: its id {id:#x} has more than 29 bits"));
            return None;
        }
        let is_flagged = self.id & EXTENDED_FLAG != 0;
        if !is_flagged && id > 0x7ff {
            warn(&format!("has id {id:#x}, too large for 11 bits; it is taken as a 29-bit id"));
        }
        if name.starts_with(|c: char| c.is_ascii_digit()) {
            warn("starts with a digit; its topic gets a letter in front");
        }
        let (lines, signals): (Vec<_>, Vec<_>) = self.sound_signals(flaws).into_iter().unzip();
        self.check(&lines, &signals, flaws);
        let is_extended = is_flagged || id > 0x7ff;
        Some(CanMessage { name: self.name, source, id, is_extended, signals })
    }

    /// Those that can be decoded, each with its line.
    fn sound_signals(&self, flaws: &mut Flaws) -> Vec<(usize, CanSignal)> {
        let links: Vec<_> = self.signals.iter().map(|draft| self.selector_of(draft)).collect();
        let mut kept = Vec::new();
        for (index, (draft, link)) in self.signals.iter().zip(&links).enumerate() {
            let why = match link {
                Err(why) => why,
                Ok(_) if is_rooted(&links, index) => {
                    kept.push(index);
                    continue;
                }
                Ok(_) => "its multiplexers are flawed, circular or nested too deeply",
            };
            flaws.push((draft.line, format!("{}.{} is left out: {why}", self.name, draft.symbol)));
        }
        let finish = |&index: &usize| {
            let draft = &self.signals[index];
            let multiplex = links[index].ok().flatten().zip(draft.values.clone());
            let multiplex = multiplex.map(|(selector, values)| Multiplex {
                selector: kept.partition_point(|&other| other < selector),
                values,
            });
            let kind = if draft.is_float { RawKind::Float } else { draft.signal.kind };
            (draft.line, CanSignal { kind, multiplex, ..draft.signal.clone() })
        };
        kept.iter().map(finish).collect()
    }

    fn selector_of(&self, draft: &SignalDraft) -> MultiplexLink {
        if draft.is_float && !matches!(draft.signal.bits, 32 | 64) {
            return Err("a float needs 32 or 64 bits");
        }
        if bits_of(&draft.signal).any(|bit| bit >= MAX_FRAME_BITS) {
            return Err("it ends beyond 64 bytes");
        }
        let Some(values) = &draft.values else { return Ok(None) };
        let mut selectors =
            self.signals.iter().enumerate().filter(|(_, other)| match &draft.selector {
                Some(symbol) => other.symbol == *symbol,
                None => other.is_selector && other.values.is_none(),
            });
        match (selectors.next(), selectors.next()) {
            _ if values.is_empty() => Err("no value of its multiplexer selects it"),
            (Some((index, _)), None) => Ok(Some(index)),
            (None, _) => Err("its multiplexer is missing"),
            _ => Err("it could belong to more than one multiplexer"),
        }
    }

    /// Warns of what can be decoded, but is probably not what the author meant.
    fn check(&self, lines: &[usize], signals: &[CanSignal], flaws: &mut Flaws) {
        let masks: Vec<_> = signals.iter().map(mask_of).collect();
        let mut names = HashSet::new();
        for (index, signal) in signals.iter().enumerate() {
            let mut warn = |text: &str| {
                flaws.push((lines[index], format!("{}.{} {text}", self.name, signal.name)));
            };
            if !names.insert(&signal.name) {
                warn("names two signals; this one gets a number");
            }
            if signal.name.starts_with(|c: char| c.is_ascii_digit()) {
                warn("starts with a digit; its field gets a letter in front");
            }
            if bits_of(signal).any(|bit| bit / 8 >= self.length.into()) {
                warn(&format!("ends beyond the message's {} bytes", self.length));
            }
            let overlapped = (0..index).find(|&other| {
                masks[index].iter().zip(&masks[other]).any(|(a, b)| a & b != 0)
                    && !exclude_each_other(signals, index, other)
            });
            if let Some(other) = overlapped {
                warn(&format!("overlaps {}; both are decoded", signals[other].name));
            }
        }
    }
}

/// A signal's selector if it has one, or why the signal is of no use.
type MultiplexLink = Result<Option<usize>, &'static str>;

fn is_rooted(links: &[MultiplexLink], mut index: usize) -> bool {
    for _ in 0..=MAX_CASCADE {
        match links[index] {
            Ok(Some(selector)) => index = selector,
            Ok(None) => return true,
            Err(_) => break,
        }
    }
    false
}

fn bits_of(signal: &CanSignal) -> impl Iterator<Item = usize> {
    // Flipping the bit number within each byte makes a big-endian signal contiguous.
    let flip = if signal.order == ByteOrder::Big { 7 } else { 0 };
    let first = usize::from(signal.start_bit) ^ flip;
    (first..first + usize::from(signal.bits)).map(move |bit| bit ^ flip)
}

fn mask_of(signal: &CanSignal) -> [u64; MAX_FRAME_BITS / 64] {
    let mut mask = [0; MAX_FRAME_BITS / 64];
    bits_of(signal).for_each(|bit| mask[bit / 64] |= 1 << (bit % 64));
    mask
}

fn exclude_each_other(signals: &[CanSignal], one: usize, other: usize) -> bool {
    let conditions = |index: usize| {
        std::iter::successors(signals[index].multiplex.as_ref(), |condition| {
            signals[condition.selector].multiplex.as_ref()
        })
    };
    // This only decides a warning, and runs for every pair of signals: a few ranges must do.
    let are_disjoint = |a: &Multiplex, b: &Multiplex| {
        let (mut a, b) = (a.values.iter().take(8), b.values.iter().take(8));
        a.all(|a| b.clone().all(|b| a.end() < b.start() || b.end() < a.start()))
    };
    conditions(one)
        .any(|a| conditions(other).any(|b| a.selector == b.selector && are_disjoint(a, b)))
}
