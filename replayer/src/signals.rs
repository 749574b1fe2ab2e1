//! The messages of the `signals` layer, read by their schemas alone.

use std::cell::OnceCell;

use busreel_signals::{Datum, Shape};
use busreel_store::{Layer, Message, Recording, Topic};
use serde_json::{Value, json};

/// By the topic's index. Each is parsed when its first message comes.
pub(crate) struct Shapes(Vec<OnceCell<Result<Shape, String>>>);

impl Shapes {
    pub(crate) fn of(recording: &Recording) -> Self {
        Self(recording.topics().iter().map(|_| OnceCell::new()).collect())
    }

    /// The values, or why they cannot be read. `None` for a message of another layer.
    pub(crate) fn read<'a>(&'a self, message: &Message<'a>) -> Option<Result<Datum<'a>, String>> {
        let Message { topic, log_time, data, .. } = *message;
        (topic.layer == Layer::Signals).then(|| {
            let shape = self.0[topic.index].get_or_init(|| shape_of(topic));
            let datum = shape.as_ref().map_err(String::clone)?.read(data);
            datum.map_err(|error| format!("{} at {log_time}: {error}", topic.name))
        })
    }
}

pub(crate) fn shape_of(topic: &Topic) -> Result<Shape, String> {
    Shape::parse(&String::from_utf8_lossy(&topic.schema.definition))
        .map_err(|error| format!("{}: {error}", topic.name))
}

/// Only what is absent is null, so an infinity, which JSON has no number for, becomes text.
pub(crate) fn as_json(datum: &Datum<'_>) -> Value {
    match datum {
        Datum::Absent => Value::Null,
        Datum::Bool(value) => json!(value),
        Datum::Int { value, .. } => serde_json::Number::from_i128(*value).into(),
        Datum::Float { value: f64::INFINITY, .. } => json!("Infinity"),
        Datum::Float { value: f64::NEG_INFINITY, .. } => json!("-Infinity"),
        Datum::Float { value, .. } => json!(value),
        Datum::Text(text) => json!(text),
        Datum::Bytes(bytes) => json!(bytes),
        Datum::List(items) => items.iter().map(as_json).collect(),
        Datum::Record(members) => members.iter().map(|(name, it)| (*name, as_json(it))).collect(),
    }
}
