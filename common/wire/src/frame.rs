use std::fmt;

use crate::CanFrame;
use crate::direction::Direction;

/// The kind of network a frame travelled on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Bus {
    Ethernet,
    Can,
}

impl fmt::Display for Bus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Ethernet => "Ethernet",
            Self::Can => "CAN",
        })
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct EthernetFrame<'a> {
    /// From the destination MAC on, with VLAN tags in place.
    pub data: &'a [u8],
    /// More than `data.len()` when the capture cut the frame short.
    pub wire_length: u32,
    pub direction: Direction,
}

impl<'a> EthernetFrame<'a> {
    /// A frame that was captured whole.
    pub fn new(data: &'a [u8], direction: Direction) -> Self {
        Self { data, wire_length: data.len().try_into().unwrap_or(u32::MAX), direction }
    }

    pub fn is_cut_short(&self) -> bool {
        self.data.len() < self.wire_length as usize
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Frame<'a> {
    Ethernet(EthernetFrame<'a>),
    Can(CanFrame<'a>),
}

impl Frame<'_> {
    pub fn bus(&self) -> Bus {
        match self {
            Self::Ethernet(_) => Bus::Ethernet,
            Self::Can(_) => Bus::Can,
        }
    }

    pub fn direction(&self) -> Direction {
        match self {
            Self::Ethernet(frame) => frame.direction,
            Self::Can(frame) => frame.direction,
        }
    }
}
