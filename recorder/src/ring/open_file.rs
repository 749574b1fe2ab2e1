use std::io::{self, ErrorKind};
use std::sync::Arc;

use busreel_store::write::FileWriter;
use busreel_store::{FileName, SourceCounts};

pub(crate) fn is_out_of_space(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded)
}

pub(super) struct RingFile {
    pub(super) writer: FileWriter,
    pub(super) name: Arc<FileName>,
    /// The size of its attachments and header, which do not count towards its limit.
    pub(super) opening_size: u64,
    pub(super) counts: SourceCounts,
}
