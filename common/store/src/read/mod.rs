//! Reading recordings: find the files, index each one, and merge their chunks by time.

mod catalog;
mod chunk;
mod discover;
mod hosts;
mod index;
mod marks;
mod messages;
mod nth;
mod recording;
mod scan;
mod summary;
mod timeline;

use std::io;
use std::path::{Path, PathBuf};

pub use catalog::{FileInfo, Source, Topic};
pub use discover::is_recording;
pub use marks::Mark;
pub use recording::Recording;
pub use timeline::{Message, Query, Reader};

use crate::FORMAT_VERSION;

/// Nothing of a recording can be read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum OpenError {
    #[error("cannot read {}: {cause}", path.display())]
    Unreadable { path: PathBuf, cause: io::Error },
    #[error("{} holds no .mcap file; name the directory that busrec wrote to", path.display())]
    NoFiles { path: PathBuf },
    #[error("{} is not an MCAP file; `busrec import` makes a recording of a capture", path.display())]
    NotMcap { path: PathBuf },
    #[error(
        "{} has format version {version}, and this Busreel reads up to {FORMAT_VERSION}; use a newer one",
        path.display()
    )]
    NewerFormat { path: PathBuf, version: u32 },
}

/// A part of a recording that cannot be read. The rest can.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{}: {what}", path.display())]
#[non_exhaustive]
pub struct Damage {
    pub path: PathBuf,
    pub what: String,
}

impl Damage {
    fn new(path: &Path, what: impl ToString) -> Self {
        Self { path: path.into(), what: what.to_string() }
    }
}
