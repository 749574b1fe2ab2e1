//! CAN frames, and Linux's layout for them (`linux/can.h`), which capture files use too.

use crate::Direction;

const EXTENDED_FLAG: u32 = 1 << 31;
const REMOTE_FLAG: u32 = 1 << 30;
const EXTENDED_ID_MASK: u32 = 0x1fff_ffff;
const STANDARD_ID_MASK: u32 = 0x7ff;

const BRS_FLAG: u8 = 0x01;
const ESI_FLAG: u8 = 0x02;
const FD_FLAG: u8 = 0x04;
const XL_FLAG: u8 = 0x80;

const HEADER_SIZE: usize = 8;
const CLASSIC_SIZE: usize = 16;
const FD_SIZE: usize = 72;
const FD_LENGTHS: [u8; 16] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 12, 16, 20, 24, 32, 48, 64];

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct CanFrame<'a> {
    /// Without flag bits. In an error frame, SocketCAN's error class.
    pub id: u32,
    pub is_extended: bool,
    pub is_remote: bool,
    pub is_error: bool,
    pub is_fd: bool,
    /// CAN FD: the data phase ran at the second bit rate.
    pub brs: bool,
    /// CAN FD: the sender was error-passive.
    pub esi: bool,
    /// The four-bit length code. In a remote frame, the length asked for.
    pub dlc: u8,
    pub direction: Direction,
    pub data: &'a [u8],
}

/// The order of the id's bytes: the host's on a socket, big-endian in a SocketCAN capture.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ByteOrder {
    Big,
    Little,
}

impl ByteOrder {
    pub const NATIVE: Self = if cfg!(target_endian = "big") { Self::Big } else { Self::Little };
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CanError {
    #[error("the CAN frame needs {needed} bytes and has {found}")]
    TooShort { needed: usize, found: usize },
    #[error("the CAN frame has {found} data bytes, and at most {most} fit")]
    TooLong { found: usize, most: usize },
    #[error("CAN XL is not supported")]
    Xl,
}

/// A `struct can_frame` or a `struct canfd_frame`.
#[derive(Debug, Clone, Copy)]
pub struct SocketCanBytes {
    bytes: [u8; FD_SIZE],
    len: usize,
}

impl AsRef<[u8]> for SocketCanBytes {
    fn as_ref(&self) -> &[u8] {
        &self.bytes[..self.len]
    }
}

impl<'a> CanFrame<'a> {
    /// The bit above the id that marks an error frame, on a socket and in a candump log.
    pub const ERROR_FLAG: u32 = 1 << 29;

    /// How many bytes a length code means in CAN FD. Only its four bits count.
    pub fn fd_len_for_dlc(dlc: u8) -> u8 {
        FD_LENGTHS[usize::from(dlc & 0xf)]
    }

    /// The smallest length code that holds `len` bytes.
    pub fn dlc_for_len(len: usize) -> u8 {
        FD_LENGTHS.iter().position(|&held| usize::from(held) >= len).unwrap_or(15) as u8
    }

    /// Whether its id needs 29 bits though it is marked as one of 11, as some loggers write it.
    #[inline]
    pub fn lacks_extended_flag(&self) -> bool {
        self.id > STANDARD_ID_MASK && !self.is_extended && !self.is_error
    }

    /// Reads SocketCAN's layout. Some capture tools leave out the unused data bytes.
    pub fn from_socketcan(
        bytes: &'a [u8],
        order: ByteOrder,
        direction: Direction,
    ) -> Result<Self, CanError> {
        let too_short = |needed| CanError::TooShort { needed, found: bytes.len() };
        let (&[a, b, c, d, len, flags, reserved, raw_dlc], rest) =
            bytes.split_first_chunk::<HEADER_SIZE>().ok_or(too_short(HEADER_SIZE))?;
        if len & XL_FLAG != 0 {
            return Err(CanError::Xl);
        }
        let word = match order {
            ByteOrder::Big => u32::from_be_bytes([a, b, c, d]),
            ByteOrder::Little => u32::from_le_bytes([a, b, c, d]),
        };
        // Older kernels set no FD flag, and older capture tools left rubbish in that byte.
        let flags_are_clean = flags & !(BRS_FLAG | ESI_FLAG | FD_FLAG) == 0 && reserved == 0;
        let is_fd = bytes.len() == FD_SIZE || len > 8 || (flags_are_clean && flags & FD_FLAG != 0);
        let is_error = word & Self::ERROR_FLAG != 0;
        let is_extended = word & EXTENDED_FLAG != 0;
        let is_remote = word & REMOTE_FLAG != 0 && !is_fd;

        let data_len = if is_remote { 0 } else { usize::from(len) };
        if data_len > FD_SIZE - HEADER_SIZE {
            return Err(CanError::TooLong { found: data_len, most: FD_SIZE - HEADER_SIZE });
        }
        let has_raw_dlc = !is_fd && len == 8 && (9..=15).contains(&raw_dlc);
        Ok(Self {
            id: word & EXTENDED_ID_MASK,
            is_extended,
            is_remote,
            is_error,
            is_fd,
            brs: is_fd && flags & BRS_FLAG != 0,
            esi: is_fd && flags & ESI_FLAG != 0,
            dlc: if has_raw_dlc { raw_dlc } else { Self::dlc_for_len(len.into()) },
            direction,
            data: rest.get(..data_len).ok_or(too_short(HEADER_SIZE + data_len))?,
        })
    }

    /// Writes SocketCAN's layout: 16 bytes, or 72 for CAN FD.
    pub fn to_socketcan(&self, order: ByteOrder) -> Result<SocketCanBytes, CanError> {
        let len = if self.is_fd { FD_SIZE } else { CLASSIC_SIZE };
        if self.data.len() > len - HEADER_SIZE {
            return Err(CanError::TooLong { found: self.data.len(), most: len - HEADER_SIZE });
        }
        let word = (self.id & EXTENDED_ID_MASK)
            | (u32::from(self.is_extended) * EXTENDED_FLAG)
            | (u32::from(self.is_remote) * REMOTE_FLAG)
            | (u32::from(self.is_error) * Self::ERROR_FLAG);
        let mut bytes = [0; FD_SIZE];
        bytes[..4].copy_from_slice(&match order {
            ByteOrder::Big => word.to_be_bytes(),
            ByteOrder::Little => word.to_le_bytes(),
        });
        bytes[4] = if self.is_remote { self.dlc.min(8) } else { self.data.len() as u8 };
        if self.is_fd {
            bytes[5] = FD_FLAG | (u8::from(self.brs) * BRS_FLAG) | (u8::from(self.esi) * ESI_FLAG);
        } else if bytes[4] == 8 && self.dlc > 8 {
            bytes[7] = self.dlc;
        }
        bytes[HEADER_SIZE..][..self.data.len()].copy_from_slice(self.data);
        Ok(SocketCanBytes { bytes, len })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn parse(bytes: &[u8]) -> Result<CanFrame<'_>, CanError> {
        CanFrame::from_socketcan(bytes, ByteOrder::Big, Direction::Unknown)
    }

    #[test]
    fn a_remote_frame_keeps_the_length_asked_for() {
        let frame = parse(&[0xc0, 0, 1, 0x23, 5, 0, 0, 0]).unwrap();
        assert_eq!((frame.id, frame.is_extended, frame.is_remote), (0x123, true, true));
        assert_eq!((frame.dlc, frame.data.len()), (5, 0));
        assert_eq!(frame.to_socketcan(ByteOrder::Big).unwrap().as_ref()[4], 5);
    }

    #[test]
    fn rubbish_in_the_padding_does_not_make_a_frame_fd() {
        assert!(!parse(&[0, 0, 0, 1, 1, 0xff, 0xff, 0xff, 7]).unwrap().is_fd);
        assert!(parse(&[0, 0, 0, 1, 1, FD_FLAG, 0, 0, 7]).unwrap().is_fd);
    }

    #[test]
    fn bad_frames_say_what_was_needed() {
        let short = parse(&[0, 0, 0, 1, 4, 0, 0, 0, 7]);
        assert_eq!(short, Err(CanError::TooShort { needed: 12, found: 9 }));
        assert_eq!(parse(&[0, 0, 0, 1, 0x80, 0, 0, 0]), Err(CanError::Xl));
    }

    proptest! {
        #[test]
        fn data_frames_round_trip(id in 0..=EXTENDED_ID_MASK, dlc in 0u8..16, flags: [bool; 3]) {
            let [is_fd, brs, esi] = flags;
            let len = if is_fd { FD_LENGTHS[usize::from(dlc)] } else { dlc.min(8) };
            let data: Vec<u8> = (0..len).collect();
            let frame = CanFrame {
                id, is_extended: true, is_fd, brs: brs && is_fd, esi: esi && is_fd, dlc, data: &data,
                ..CanFrame::default()
            };
            let bytes = frame.to_socketcan(ByteOrder::Big).unwrap();
            prop_assert_eq!(parse(bytes.as_ref()), Ok(frame));
        }

        #[test]
        fn whatever_parses_can_be_written(bytes in prop::collection::vec(any::<u8>(), 0..80)) {
            if let Ok(frame) = parse(&bytes) {
                prop_assert!(frame.to_socketcan(ByteOrder::Little).is_ok());
            }
        }
    }
}
