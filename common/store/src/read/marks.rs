use busreel_wire::Timestamp;

use super::{Query, Recording};
use crate::{Event, Layer, Value};

/// A named moment: one that a user marked, or at which a trigger fired.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Mark {
    /// The mark's text, or the trigger's name.
    pub name: String,
    /// Its place on the timeline.
    pub time: Timestamp,
    /// Of a trigger; incidents with a higher one are kept longer.
    pub priority: u32,
}

impl Recording {
    /// The marks in time order, leaving out any in a damaged chunk.
    pub fn marks(&self) -> Vec<Mark> {
        let mut reader = self.read(Query::all().topics(|topic| topic.layer == Layer::Events));
        let mut marks = Vec::new();
        while let Some(message) = reader.next_message() {
            if let Ok(message) = message
                && let Ok(Value::Event(event)) = message.value()
                && [Event::MARK, Event::TRIGGER].contains(&event.kind.as_str())
            {
                marks.push(Mark {
                    name: event.text,
                    time: message.log_time,
                    priority: event.count.try_into().unwrap_or(u32::MAX),
                });
            }
        }
        marks
    }
}
