//! From a payload straight to ROS 2 CDR, in the order of the generated schema.

mod can;
mod cdr;
mod misfit;
mod runs;
mod someip;
#[cfg(test)]
mod tests;
mod tlv;

pub(crate) use can::CanDecoder;
pub use misfit::Misfit;

pub(crate) use someip::SomeipDecoder;

use cdr::Cdr;

#[derive(Debug, Clone)]
pub(crate) enum Decoder {
    Can(CanDecoder),
    Someip(SomeipDecoder),
}

impl Decoder {
    #[inline]
    pub(crate) fn decode(&self, payload: &[u8], out: &mut Vec<u8>) -> Result<(), Misfit> {
        let start = out.len();
        match self {
            Self::Can(decoder) => {
                decoder.decode(payload, Cdr::begin(out));
                Ok(())
            }
            Self::Someip(decoder) => {
                decoder.decode(payload, Cdr::begin(out)).inspect_err(|_| out.truncate(start))
            }
        }
    }
}
