use busreel_wire::Bus;

use crate::{NetError, netlink};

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
    pub mtu: u32,
    /// Frames that the hardware or its driver had no room for, since the interface was made.
    pub driver_drops: u64,
    /// The CAN controller has left the bus after too many errors.
    pub is_bus_off: bool,
}

impl Link {
    /// Looks `name` up in this thread's network namespace, and checks that it carries `bus`.
    pub fn find(name: &str, bus: Bus) -> Result<Self, NetError> {
        let link = netlink::link_named(name).map_err(NetError::io("look up", name))?;
        let existing = || {
            let links = netlink::all_links().map_err(NetError::io("look up", name))?;
            Ok(links
                .into_iter()
                .filter(|link| link.bus == Some(bus))
                .map(|link| link.name)
                .collect())
        };
        let name = name.to_owned();
        match link {
            Some(link) if link.bus == Some(bus) => Ok(link),
            Some(Self { bus: found, .. }) => {
                Err(NetError::WrongKind { name, wanted: bus, found, existing: existing()? })
            }
            None => Err(NetError::NoSuchInterface { name, bus, existing: existing()? }),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_kernel_describes_loopback() {
        let link = Link::find("lo", Bus::Ethernet).unwrap();
        assert_eq!((link.name.as_str(), link.index, link.is_loopback), ("lo", 1, true));
        assert!(matches!(Link::find("lo", Bus::Can), Err(NetError::WrongKind { .. })));
    }

    #[test]
    fn impossible_names_are_not_found() {
        for name in ["", "no such", "lo\0x", "longer-than-any-interface-name"] {
            match Link::find(name, Bus::Ethernet) {
                Err(NetError::NoSuchInterface { existing, .. }) => assert_eq!(existing[0], "lo"),
                other => panic!("{name:?} gave {other:?}"),
            }
        }
    }
}
