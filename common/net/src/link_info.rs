//! What the kernel says of an interface.

use busreel_wire::Bus;

/// A network interface, as it was when it was looked up.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Link {
    pub name: String,
    /// Changes when the interface is removed and comes back, as a USB adapter does.
    pub index: u32,
    /// Loopback counts as Ethernet. `None` for other kinds, such as tunnels.
    pub bus: Option<Bus>,
    pub is_loopback: bool,
    /// Switched on, whether or not it has a carrier.
    pub is_up: bool,
    pub has_carrier: bool,
    /// The kernel has acted on the carrier, which can take it a second. Until then it discards
    /// what is sent.
    pub is_running: bool,
    pub mtu: u32,
    /// The CAN controller has left the bus after too many errors.
    pub is_bus_off: bool,
    pub counters: LinkCounters,
    /// The driver of a virtual interface, such as `vlan`. Empty for most hardware.
    pub kind: String,
    /// The index of the interface in this namespace that it is built on, or else its own.
    pub(crate) parent: u32,
}

/// The kernel's counts for one interface, since the interface was made.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct LinkCounters {
    /// Frames that the hardware or its driver had no room for.
    pub rx_overruns: u64,
    /// Frames that the driver or the kernel discarded. A tap has seen some of these: the kernel
    /// also counts those that no protocol wanted.
    pub rx_dropped: u64,
    pub rx_crc_errors: u64,
    pub rx_length_errors: u64,
    pub rx_frame_errors: u64,
    pub tx_packets: u64,
    /// Frames that the driver took and did not get onto the wire.
    pub tx_failures: u64,
    pub carrier_changes: u64,
}
