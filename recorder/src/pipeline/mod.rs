//! The writer thread. The [`Pipeline`](router::Pipeline) gives each record to the triggers, the
//! [`Writer`](writer::Writer) and the kept recording, and its driver supplies batches and the time.

mod driver;
mod orders;
mod router;
mod schedule;
mod tee;
#[cfg(test)]
mod tests;
mod warnings;
mod writer;

pub(crate) use self::driver::{Mode, PipelineDriver};
pub(crate) use self::orders::{ControlHandle, Order, StatusSnapshot};
