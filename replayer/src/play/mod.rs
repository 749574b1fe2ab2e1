//! Playing: a read-ahead thread fills a queue, the pure [`player`] says what is due, and the
//! [`driver`] sends it.

mod cue;
mod driver;
mod outputs;
mod pace;
mod player;
mod progress;
mod read_ahead;
mod report;
mod wire;

pub(crate) use driver::{Driver, Settings};
pub(crate) use pace::Rate;
pub(crate) use wire::Route;
