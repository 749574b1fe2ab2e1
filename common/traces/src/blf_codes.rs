//! The numbers of Vector's binary logging format that reading and writing share.

pub(crate) const FILE_MAGIC: &[u8] = b"LOGG";
pub(crate) const OBJECT_MAGIC: &[u8] = b"LOBJ";

/// What every object starts with: magic, header size and version, size and type.
pub(crate) const BASE_SIZE: usize = 16;
/// The shortest whole header, of a container and of any other object.
pub(crate) const HEADER_SIZE: usize = 32;

pub(crate) const CAN_MESSAGE: u32 = 1;
pub(crate) const CAN_ERROR: u32 = 2;
pub(crate) const CONTAINER: u32 = 10;
pub(crate) const ETHERNET_FRAME: u32 = 71;
pub(crate) const CAN_ERROR_EXT: u32 = 73;
pub(crate) const CAN_MESSAGE_2: u32 = 86;
pub(crate) const CAN_FD_MESSAGE: u32 = 100;
pub(crate) const CAN_FD_MESSAGE_64: u32 = 101;
pub(crate) const CAN_FD_ERROR_64: u32 = 104;
pub(crate) const ETHERNET_FRAME_EX: u32 = 120;

pub(crate) const UNCOMPRESSED: u16 = 0;
pub(crate) const ZLIB: u16 = 2;

pub(crate) const TEN_MICROSECONDS: u32 = 1;
pub(crate) const NANOSECONDS: u32 = 2;

pub(crate) const EXTENDED_ID: u32 = 1 << 31;
pub(crate) const MESSAGE_REMOTE: u8 = 0x80;
pub(crate) const FD_64_REMOTE: u32 = 0x10;
pub(crate) const FD_64_EDL: u32 = 0x1000;
pub(crate) const FD_64_BRS: u32 = 0x2000;
pub(crate) const FD_64_ESI: u32 = 0x4000;
