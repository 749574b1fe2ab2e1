//! This machine's identity.

use busreel_store::Origin;

/// What every file of this run says about where it comes from.
pub(crate) fn origin(name: Option<&str>, is_live: bool) -> Origin {
    let host_name = nix::unistd::gethostname().unwrap_or_default();
    let mut origin = Origin::new(name.unwrap_or(&host_name.to_string_lossy()));
    origin.boot_id = boot_id();
    origin.is_live = is_live;
    origin
}

pub(crate) fn boot_id() -> String {
    std::fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default().trim().into()
}
