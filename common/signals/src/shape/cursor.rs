use super::{Base, CDR_HEADER, ElementCount, FieldValue, Primitive, Shape, ShapeField};

/// A place in a CDR message. Every value takes a byte or more, so no walk outlasts the bytes.
pub(super) struct CdrCursor<'a> {
    /// Without the header.
    bytes: &'a [u8],
    pub(super) at: usize,
}

impl<'a> CdrCursor<'a> {
    #[inline]
    pub(super) fn new(cdr: &'a [u8], at: usize) -> Option<Self> {
        let (header, bytes) = cdr.split_first_chunk::<4>()?;
        (header[..2] == CDR_HEADER[..2]).then_some(Self { bytes, at })
    }

    #[inline]
    pub(super) fn take(&mut self, size: usize, alignment: usize) -> Option<&'a [u8]> {
        let start = self.at.next_multiple_of(alignment);
        let taken = self.bytes.get(start..)?.get(..size)?;
        self.at = start + size;
        Some(taken)
    }

    #[inline]
    fn unsigned(&mut self, size: usize) -> Option<u64> {
        Some(self.take(size, size)?.iter().rfold(0, |value, &byte| value << 8 | u64::from(byte)))
    }

    #[inline]
    pub(super) fn count(&mut self, count: ElementCount) -> Option<usize> {
        Some(match count {
            ElementCount::One => 1,
            ElementCount::Fixed(count) => count as usize,
            ElementCount::Optional => self.unsigned(4).filter(|&count| count <= 1)? as usize,
            ElementCount::Dynamic => self.unsigned(4)? as usize,
        })
    }

    #[inline]
    pub(super) fn number(&mut self, of: Primitive) -> Option<FieldValue> {
        let size = of.size()?;
        let (raw, unused) = (self.unsigned(size)?, 64 - 8 * size);
        Some(match of {
            Primitive::Float(4) => FieldValue::Float(f32::from_bits(raw as u32).into()),
            Primitive::Float(_) => FieldValue::Float(f64::from_bits(raw)),
            Primitive::Signed(_) => FieldValue::Int(((raw << unused) as i64 >> unused).into()),
            _ => FieldValue::Int(raw.into()),
        })
    }

    pub(super) fn text(&mut self) -> Option<&'a str> {
        let size = self.count(ElementCount::Dynamic)?;
        str::from_utf8(self.take(size, 1)?.strip_suffix(&[0])?).ok()
    }

    pub(super) fn skip_fields(&mut self, shape: &Shape, fields: &[ShapeField]) -> Option<()> {
        fields.iter().try_for_each(|field| {
            let count = self.count(field.count)?;
            self.skip(shape, field.of, count)
        })
    }

    pub(super) fn skip(&mut self, shape: &Shape, of: Base, count: usize) -> Option<()> {
        match of {
            // An empty sequence is not aligned for its elements.
            _ if count == 0 => Some(()),
            Base::Record(record) => {
                (0..count).try_for_each(|_| self.skip_fields(shape, &shape.records[record]))
            }
            Base::Primitive(primitive) => match primitive.size() {
                Some(size) => self.take(size.checked_mul(count)?, size).map(drop),
                None => (0..count).try_for_each(|_| self.text().map(drop)),
            },
        }
    }
}
