//! The queue that carries the sources' records to the writer, and their ends of it.

mod feed;
mod intake;
pub(crate) mod live_feed;
mod recording;

pub(crate) use feed::Feed;
pub(crate) use intake::{DEFAULT_QUEUE_BYTES, Intake};
pub(crate) use recording::RecordingInput;
