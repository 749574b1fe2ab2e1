//! SOME/IP Service Discovery: its messages, its session ids, and what it has said so far.

mod announcement;
mod entry;
mod option;
mod register;
mod session;

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

pub use announcement::{Announcement, SdError};
pub use entry::{Entry, EntryKind};
pub use option::SdOption;
pub use register::Register;
pub use session::{RebootWatch, Sessions};

pub const PORT: u16 = 30490;
pub const DEFAULT_GROUP: Ipv4Addr = Ipv4Addr::new(224, 224, 224, 245);
pub const ANY_INSTANCE: u16 = 0xffff;
pub const ANY_MAJOR: u8 = 0xff;
pub const ANY_MINOR: u32 = 0xffff_ffff;
/// Until the sender stops or reboots.
pub const TTL_FOREVER: u32 = 0xff_ffff;

/// Whether `endpoint`, from an option, is one socket that `host` could send to.
pub fn is_reachable(endpoint: SocketAddr, host: IpAddr) -> bool {
    let ip = endpoint.ip();
    ip.is_ipv4() == host.is_ipv4()
        && endpoint.port() != 0
        && !(ip.is_multicast() || ip.is_unspecified() || ip == Ipv4Addr::BROADCAST)
}
