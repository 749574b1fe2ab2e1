//! The fixed message types of `msg/`, to and from CDR.

use busreel_wire::{Bus, CanFrame, Direction, EthernetFrame, Frame};

use crate::cdr::{self, DecodeError};
use crate::{Event, Schema, SomeipMessage, someip};

/// Places in what [`encode_frame`] writes.
pub(crate) const ETHERNET_DATA_START: usize = 16;
pub(crate) const CAN_ID_START: usize = 4;
pub(crate) const CAN_DATA_START: usize = 20;

/// Busreel's fixed types, each defined by the `.msg` file of its name.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum MessageType {
    /// Decodes to [`Value::Frame`].
    EthernetFrame,
    /// Decodes to [`Value::Frame`].
    CanFrame,
    /// Decodes to [`Value::Event`].
    Event,
    /// Decodes to [`Value::Someip`].
    SomeipMessage,
}

impl MessageType {
    pub(crate) const ALL: [Self; 4] =
        [Self::EthernetFrame, Self::CanFrame, Self::Event, Self::SomeipMessage];

    /// The type of a bus's frames.
    pub fn of_frames(bus: Bus) -> Self {
        match bus {
            Bus::Ethernet => Self::EthernetFrame,
            Bus::Can => Self::CanFrame,
        }
    }

    /// The bus, if this is a type of frame.
    pub fn bus(self) -> Option<Bus> {
        match self {
            Self::EthernetFrame => Some(Bus::Ethernet),
            Self::CanFrame => Some(Bus::Can),
            _ => None,
        }
    }

    /// Its definition, as files hold it.
    pub fn schema(self) -> Schema {
        let (name, definition) = self.name_and_definition();
        Schema::ros2(name, definition)
    }

    pub(crate) fn of_schema(schema: &Schema) -> Option<Self> {
        Self::ALL.into_iter().find(|known| known.name_and_definition().0 == schema.name)
    }

    fn name_and_definition(self) -> (&'static str, &'static str) {
        macro_rules! message {
            ($name:literal) => {
                (
                    concat!("busreel_msgs/msg/", $name),
                    include_str!(concat!("../msg/", $name, ".msg")),
                )
            };
        }
        match self {
            Self::EthernetFrame => message!("EthernetFrame"),
            Self::CanFrame => message!("CanFrame"),
            Self::Event => message!("Event"),
            Self::SomeipMessage => message!("SomeipMessage"),
        }
    }
}

/// A decoded message, borrowing from its bytes.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Value<'a> {
    /// An Ethernet or CAN frame.
    Frame(Frame<'a>),
    /// A whole SOME/IP message.
    Someip(SomeipMessage<'a>),
    /// Something that happened to the recorder.
    Event(Event),
    /// A message of a type that is not one of Busreel's fixed ones.
    Other(&'a [u8]),
}

impl<'a> Value<'a> {
    /// From a message's CDR bytes.
    #[inline]
    pub fn decode(message_type: MessageType, bytes: &'a [u8]) -> Result<Self, DecodeError> {
        Ok(match message_type {
            MessageType::EthernetFrame => Self::Frame(Frame::Ethernet(decode_ethernet(bytes)?)),
            MessageType::CanFrame => Self::Frame(Frame::Can(decode_can(bytes)?)),
            MessageType::SomeipMessage => {
                Self::Someip(someip::decode(&mut cdr::Reader::new(bytes)?)?)
            }
            MessageType::Event => Self::Event(Event::decode(&mut cdr::Reader::new(bytes)?)?),
        })
    }

    /// Appends the message's CDR bytes.
    #[inline]
    pub fn encode(&self, out: &mut Vec<u8>) {
        match self {
            Self::Frame(frame) => encode_frame(frame, out),
            Self::Someip(message) => someip::encode_someip(message, out),
            Self::Event(event) => event.encode(cdr::Writer::new(out)),
            Self::Other(bytes) => out.extend_from_slice(bytes),
        }
    }
}

/// For the recorder's path of every frame, where a [`Value`] would go through memory.
#[inline(always)]
pub fn decode_ethernet(bytes: &[u8]) -> Result<EthernetFrame<'_>, DecodeError> {
    let mut fields = cdr::Reader::new(bytes)?;
    Ok(EthernetFrame {
        wire_length: u32::from_le_bytes(fields.number()?),
        direction: Direction::from_number(u8::from_le_bytes(fields.number()?)),
        data: fields.bytes()?,
    })
}

/// Like [`decode_ethernet`].
#[inline(always)]
pub fn decode_can(bytes: &[u8]) -> Result<CanFrame<'_>, DecodeError> {
    let mut fields = cdr::Reader::new(bytes)?;
    let id = u32::from_le_bytes(fields.number()?);
    let [is_extended, is_remote, is_error, is_fd, brs, esi] =
        fields.octets()?.map(|flag| flag != 0);
    let [dlc, direction] = fields.octets()?;
    let (direction, data) = (Direction::from_number(direction), fields.bytes()?);
    let frame =
        CanFrame { id, is_extended, is_remote, is_error, is_fd, brs, esi, dlc, direction, data };
    // An import keeps the flag as the logger wrote it. Without it, the id would lose 18 bits.
    Ok(CanFrame { is_extended: is_extended || frame.lacks_extended_flag(), ..frame })
}

/// Runs once per captured frame, so the fixed fields are laid out by hand and appended at once.
#[inline]
pub fn encode_frame(frame: &Frame<'_>, out: &mut Vec<u8>) {
    match frame {
        Frame::Ethernet(frame) => {
            let fields = [
                cdr::HEADER,
                frame.wire_length.to_le_bytes(),
                [frame.direction as u8, 0, 0, 0],
                (frame.data.len() as u32).to_le_bytes(),
            ];
            out.extend_from_slice(fields.as_flattened());
            out.extend_from_slice(frame.data);
        }
        Frame::Can(frame) => {
            let fields = [
                cdr::HEADER,
                frame.id.to_le_bytes(),
                [frame.is_extended, frame.is_remote, frame.is_error, frame.is_fd].map(u8::from),
                [frame.brs.into(), frame.esi.into(), frame.dlc, frame.direction as u8],
                (frame.data.len() as u32).to_le_bytes(),
            ];
            out.extend_from_slice(fields.as_flattened());
            out.extend_from_slice(frame.data);
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::Stage;

    fn round_trips_and_fails_when_cut(message_type: MessageType, value: &Value<'_>) {
        let mut bytes = Vec::new();
        value.encode(&mut bytes);
        assert_eq!(Value::decode(message_type, &bytes).as_ref(), Ok(value));
        assert!((0..bytes.len()).all(|len| Value::decode(message_type, &bytes[..len]).is_err()));
    }

    proptest! {
        #[test]
        fn every_type(data: Vec<u8>, number: u32, flags: [bool; 6], direction in 0u8..3, text: String) {
            let direction = Direction::from_number(direction);
            let ethernet = EthernetFrame { data: &data, wire_length: number, direction };
            round_trips_and_fails_when_cut(MessageType::EthernetFrame, &Value::Frame(Frame::Ethernet(ethernet)));

            let [is_extended, is_remote, is_error, is_fd, brs, esi] = flags;
            let can = CanFrame { id: number, is_extended, is_remote, is_error, is_fd, brs, esi, dlc: 9, direction, data: &data };
            round_trips_and_fails_when_cut(MessageType::CanFrame, &Value::Frame(Frame::Can(can)));

            let message = SomeipMessage {
                header: crate::SomeipHeader { service: number as u16, return_code: 3, ..Default::default() },
                payload: &data,
                instance: is_fd.then_some(7),
                transport: if brs { crate::Transport::Tcp } else { crate::Transport::Udp },
                source: if esi { "[fd00::1]:30501" } else { "10.0.0.1:30501" }.parse().unwrap(),
                destination: "10.0.0.2:9".parse().unwrap(),
                direction,
                was_segmented: is_error,
            };
            round_trips_and_fails_when_cut(MessageType::SomeipMessage, &Value::Someip(message));

            let event = Event::loss(&text, Stage::Queue, number.into());
            round_trips_and_fails_when_cut(MessageType::Event, &Value::Event(event));
        }
    }
}
