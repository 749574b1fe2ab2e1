/// Which way a frame went, seen from the host that captured it. Recordings store these numbers.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[repr(u8)]
pub enum Direction {
    #[default]
    Unknown = 0,
    Received = 1,
    Sent = 2,
}

impl Direction {
    pub fn from_number(number: u8) -> Self {
        match number {
            1 => Self::Received,
            2 => Self::Sent,
            _ => Self::Unknown,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Unknown => "unknown",
            Self::Received => "rx",
            Self::Sent => "tx",
        }
    }
}
