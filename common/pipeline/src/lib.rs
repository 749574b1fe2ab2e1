//! From sources to a recording. Live capture and import share all of it but their sources.
//!
//! Sources put batches into the [`Intake`]. The [`Pipeline`] derives the layers, counts, and writes
//! chunks into rolling files, from which incidents are copied.

pub mod clock;
mod host;
mod import;
pub mod incident;
mod input;
mod journal;
mod output;
mod schedule;
mod settings;
mod summary;
pub mod watchdog;
mod write;

pub use host::origin;
pub use import::{Inputs, import, open_recordings};
pub use input::live_feed::{IDLE_WAIT, INSPECTION_PERIOD, LiveFeed};
pub use input::{Content, DEFAULT_QUEUE_BYTES, Intake, SourceId};
pub use journal::Journal;
pub use output::{Directories, Limits, RingLevel, check as check_directory, resolved};
pub use settings::{Layers, RecordingSettings};
pub use summary::{Summary, incident_table};
pub use write::{Board, Desk, Mode, Order, Pipeline, StateTracker};
