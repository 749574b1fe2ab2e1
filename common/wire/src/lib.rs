//! What travels on a vehicle's networks. Bytes in, values out: no I/O and no clock.

mod can;
mod frame;
mod time;

pub use can::{ByteOrder, CanError, CanFrame, SocketCanBytes};
pub use frame::{Bus, Direction, EthernetFrame, Frame};
pub use time::Timestamp;
