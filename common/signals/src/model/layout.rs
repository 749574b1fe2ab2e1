//! What schemas and decoders must agree on.

use super::{ArrayExtent, BitField, CanSignal, LengthField, Meaning, RawKind, Type};

impl Meaning {
    #[inline]
    pub(crate) fn is_scaled(&self) -> bool {
        !self.scale.is_none()
    }

    #[inline]
    pub(crate) fn physical(&self, raw: f64) -> f64 {
        self.scale.apply(raw)
    }
}

impl CanSignal {
    /// Whether it stays an integer, because a `float64` would round it.
    pub(crate) fn is_wide(&self) -> bool {
        self.kind != RawKind::Float
            && u32::from(self.bits) > f64::MANTISSA_DIGITS
            && !self.meaning.is_scaled()
    }
}

impl BitField {
    /// Of the smallest integer that holds it.
    pub(crate) fn bytes(&self) -> u8 {
        self.bits.div_ceil(8).next_power_of_two()
    }
}

impl Type {
    #[inline]
    pub(crate) fn length_field(&self) -> Option<LengthField> {
        let extent = match self {
            Self::Bool | Self::Number(_) | Self::Bits { .. } => return None,
            Self::Struct(members) => return members.length,
            Self::Union(union) => return union.length,
            Self::Text(text) => text.extent,
            Self::Array(array) => array.extent,
        };
        match extent {
            ArrayExtent::Fixed(_, length) => length,
            ArrayExtent::Dynamic(length) => Some(length),
        }
    }
}
