//! This machine's identity and clocks.

use std::time::{Duration, SystemTime};

use busreel_store::Origin;
use busreel_wire::Timestamp;
use nix::time::ClockId;

pub fn wall_clock() -> Timestamp {
    Timestamp::MIN + SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

/// What every file of this run says about where it comes from.
pub fn origin(name: Option<&str>, is_live: bool) -> Origin {
    let host_name = nix::unistd::gethostname().unwrap_or_default();
    let mut origin = Origin::new(name.unwrap_or(&host_name.to_string_lossy()));
    origin.boot_id = std::fs::read_to_string("/proc/sys/kernel/random/boot_id")
        .unwrap_or_default()
        .trim()
        .into();
    origin.is_live = is_live;
    origin
}

pub(crate) fn read_clocks_into(origin: &mut Origin) {
    origin.clock_boot = ClockId::CLOCK_BOOTTIME.now().map_or(Duration::ZERO, Duration::from);
    origin.clock_utc = wall_clock();
}
