use busreel_wire::ByteOrder;

use super::cdr::Cdr;
use crate::decimal::Scale;
use crate::model::{CanSignal, Multiplex, RawKind};

const MAX_FRAME: usize = 64;
/// A frame, and room to load a whole word at its last byte.
type Padded = [u8; MAX_FRAME + 16];

#[derive(Debug, Clone)]
pub(crate) struct CanDecoder {
    signals: Vec<Extractor>,
}

/// A signal as one load, one shift up to drop the bits above it, and one shift down.
#[derive(Debug, Clone)]
struct Extractor {
    first_byte: u8,
    /// The shortest frame that carries it.
    end_byte: u8,
    is_big_endian: bool,
    shift_up: u8,
    shift_down: u8,
    form: SignalForm,
    scale: Scale,
    multiplex: Option<Multiplex>,
}

#[derive(Debug, Clone, Copy)]
enum SignalForm {
    Unsigned,
    Signed,
    Single,
    Double,
    WideUnsigned,
    WideSigned,
}

impl CanDecoder {
    pub(crate) fn new(signals: &[CanSignal]) -> Self {
        Self { signals: signals.iter().map(Extractor::new).collect() }
    }

    #[inline]
    pub(super) fn decode(&self, data: &[u8], mut cdr: Cdr) {
        let len = data.len().min(MAX_FRAME);
        let mut frame: Padded = [0; _];
        frame[..len].copy_from_slice(&data[..len]);
        if self.signals.is_empty() {
            cdr.put_placeholder();
        }
        for signal in &self.signals {
            if !self.is_present(signal, &frame, len) {
                match signal.form {
                    SignalForm::WideUnsigned | SignalForm::WideSigned => {
                        cdr.put(0u32.to_le_bytes())
                    }
                    _ => cdr.put(f64::NAN.to_le_bytes()),
                }
                continue;
            }
            let top = signal.at_top(&frame);
            let (unsigned, signed) = (top >> signal.shift_down, top as i64 >> signal.shift_down);
            let raw = match signal.form {
                SignalForm::Unsigned => unsigned as f64,
                SignalForm::Signed => signed as f64,
                SignalForm::Single => f32::from_bits(unsigned as u32).into(),
                SignalForm::Double => f64::from_bits(unsigned),
                SignalForm::WideUnsigned | SignalForm::WideSigned => {
                    let is_signed = matches!(signal.form, SignalForm::WideSigned);
                    cdr.put_count(1);
                    cdr.put(if is_signed { signed.to_le_bytes() } else { unsigned.to_le_bytes() });
                    continue;
                }
            };
            cdr.put(signal.scale.apply(raw).to_le_bytes());
        }
    }

    #[inline]
    fn is_present<'a>(&'a self, mut signal: &'a Extractor, frame: &Padded, len: usize) -> bool {
        while usize::from(signal.end_byte) <= len {
            let Some(multiplex) = &signal.multiplex else { return true };
            signal = &self.signals[multiplex.selector];
            let value = signal.at_top(frame) >> signal.shift_down;
            if !multiplex.values.iter().any(|range| range.contains(&value)) {
                break;
            }
        }
        false
    }
}

impl Extractor {
    /// The signal must lie within 64 bytes.
    fn new(signal: &CanSignal) -> Self {
        let is_big_endian = signal.order == ByteOrder::Big;
        let (first_byte, bit) = ((signal.start_bit / 8) as u8, (signal.start_bit % 8) as u8);
        let skipped = if is_big_endian { 7 - bit } else { bit };
        Self {
            first_byte,
            end_byte: first_byte + (skipped + signal.bits).div_ceil(8),
            is_big_endian,
            shift_up: if is_big_endian { skipped } else { 128 - skipped - signal.bits },
            shift_down: 64 - signal.bits,
            form: match (signal.kind, signal.is_wide()) {
                (RawKind::Float, _) if signal.bits == 32 => SignalForm::Single,
                (RawKind::Float, _) => SignalForm::Double,
                (RawKind::Unsigned, false) => SignalForm::Unsigned,
                (RawKind::Unsigned, true) => SignalForm::WideUnsigned,
                (RawKind::Signed, false) => SignalForm::Signed,
                (RawKind::Signed, true) => SignalForm::WideSigned,
            },
            scale: signal.meaning.scale,
            multiplex: signal.multiplex.clone(),
        }
    }

    /// A word whose most significant bits are the signal.
    #[inline]
    fn at_top(&self, frame: &Padded) -> u64 {
        let mut bytes = [0; 16];
        bytes.copy_from_slice(&frame[usize::from(self.first_byte) % MAX_FRAME..][..16]);
        let word = if self.is_big_endian {
            u128::from_be_bytes(bytes)
        } else {
            u128::from_le_bytes(bytes)
        };
        (word << self.shift_up >> 64) as u64
    }
}
