//! Where filters and triggers meet records.

mod source;
mod topics;
mod triggers;

pub use source::{SourceFilter, StoredType};
pub(crate) use triggers::TriggerProbe;
