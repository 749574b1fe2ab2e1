//! Opening one file: by its summary, or else by a scan.

use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use super::index::{FileIndex, LARGEST_TABLES};
use super::{discover, scan, summary};

impl FileIndex {
    /// `None` if the file is no MCAP file at all.
    pub(super) fn of(path: &Path) -> io::Result<Option<Self>> {
        let index = Self::read(path)?;
        if index.as_ref().is_some_and(|it| it.scanned_bytes.max(it.topic_bytes()) > LARGEST_TABLES)
        {
            return Err(io::Error::other(format!(
                "its topics, schemas and metadata are over the limit of {} MiB",
                LARGEST_TABLES >> 20
            )));
        }
        Ok(index)
    }

    fn topic_bytes(&self) -> usize {
        let schemas = self.channels.values().filter_map(|it| self.schemas.get(&it.schema_id));
        let sizes = schemas.map(|it| it.name.len() + it.encoding.len() + it.definition.len());
        sizes.fold(0, usize::saturating_add)
    }

    fn read(path: &Path) -> io::Result<Option<Self>> {
        let file = discover::open(path)?;
        let metadata = file.metadata()?;
        let (len, inode) = (metadata.len(), metadata.ino());
        let is_unfinished = discover::finished_path(path).is_some();
        let fault = match summary::read_index(&file, len) {
            Ok(Some(index)) => return Ok(Some(Self { len, inode, ..index })),
            Ok(None) => None,
            Err(fault) => Some(fault),
        };
        let Some(mut index) = scan::scan(&file, len, is_unfinished)? else { return Ok(None) };
        index.is_complete = fault.is_none();
        // A cut tears the last record and takes the footer, and that is one piece of damage.
        let torn =
            index.torn_end.map(|offset| format!("bytes {offset} to {len} are not a whole record"));
        let causes: Vec<_> = fault.iter().map(ToString::to_string).chain(torn).collect();
        if !causes.is_empty() && !is_unfinished {
            index.damage.push(causes.join("; "));
        }
        Ok(Some(Self { len, inode, ..index }))
    }
}
