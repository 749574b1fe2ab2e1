//! Writing recordings. This is `busrec`'s machinery, and not part of the stable library.

mod channels;
mod chunk;
mod copy;
mod file;
mod repair;
mod stored;

pub use channels::SourceChannels;
pub use chunk::{ChannelId, ChunkEncoder, SealedChunk};
pub use copy::Copier;
pub use file::{FileWriter, is_busreel_file};
pub use repair::{repair, repair_with};
pub use stored::{StoredChunk, StoredMessage};

pub use crate::compression::Compression;

use std::time::Duration;

/// A chunk closes at this size before compression. With its output it still fits a core's cache.
pub const CHUNK_SIZE: usize = 512 * 1024;
/// A chunk closes at this age.
pub const CHUNK_AGE: Duration = Duration::from_secs(1);
