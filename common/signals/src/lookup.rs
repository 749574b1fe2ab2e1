use busreel_wire::CanFrame;
use busreel_wire::someip::Header;
use foldhash::HashMap;

/// The place of a type in [`Descriptions::types`](crate::Descriptions::types).
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TypeId(pub(crate) u32);

impl TypeId {
    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum MessageKind {
    Notification,
    Request,
    Response,
}

/// The frame or message that a type's signals come in.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Carrier {
    Can { id: u32, is_extended: bool },
    Someip { service: u16, method: u16 },
}

/// What selects a type.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum LookupKey {
    Can { id: u32, is_extended: bool },
    Someip { service: u16, method: u16, kind: MessageKind, major: Option<u8> },
}

impl LookupKey {
    pub(crate) fn of_any_version(mut self) -> Self {
        if let Self::Someip { major, .. } = &mut self {
            *major = None;
        }
        self
    }
}

/// Finds the types of one source's frames and messages.
#[derive(Debug, Clone, Default)]
pub struct Lookup {
    pub(crate) types: HashMap<LookupKey, TypeId>,
}

impl Lookup {
    /// All that it can find, in order.
    pub fn types(&self) -> Vec<TypeId> {
        let mut types: Vec<_> = self.types.values().copied().collect();
        types.sort_unstable();
        types
    }

    /// Remote and error frames have no type.
    #[inline]
    pub fn can(&self, frame: &CanFrame) -> Option<TypeId> {
        if frame.is_remote || frame.is_error {
            return None;
        }
        self.types.get(&LookupKey::Can { id: frame.id, is_extended: frame.is_extended }).copied()
    }

    /// Errors, responses other than `E_OK` and lone TP segments have no type.
    #[inline]
    pub fn someip(&self, header: &Header) -> Option<TypeId> {
        let kind = match header.message_type {
            Header::NOTIFICATION => MessageKind::Notification,
            Header::REQUEST | Header::REQUEST_NO_RETURN => MessageKind::Request,
            Header::RESPONSE if header.return_code == 0 => MessageKind::Response,
            _ => return None,
        };
        let (service, method) = (header.service, header.method);
        let find =
            |major| self.types.get(&LookupKey::Someip { service, method, kind, major }).copied();
        find(Some(header.interface_version)).or_else(|| find(None))
    }
}
