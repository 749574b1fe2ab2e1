//! The files of a recording. The writer appends chunks here, and the keeper's thread does
//! everything that can be slow: closing, repairing and evicting.

mod directory;
mod keeper;
mod ring;

use std::io::{self, ErrorKind};

use anyhow::Context;
use busreel_store::write::{CHUNK_SIZE, FileWriter, SealedChunk, add_counts};
use busreel_store::{FileName, Origin, SourceCounts};

pub(crate) use directory::{Directory, check};
use keeper::Keeper;
pub(crate) use keeper::Totals;
pub(crate) use ring::Limits;

use crate::journal::Journal;

fn is_out_of_space(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded)
}

struct OpenFile {
    writer: FileWriter,
    name: FileName,
    counts: SourceCounts,
}

pub(crate) struct Output {
    directory: Directory,
    /// Its sequence number is the next file's.
    origin: Origin,
    /// A file is made for its first chunk, so a quiet link leaves no empty ones.
    file: Option<OpenFile>,
    keeper: Keeper,
}

impl Output {
    /// Without limits, nothing is ever evicted.
    pub(crate) fn new(
        directory: Directory,
        mut origin: Origin,
        limits: Option<Limits>,
        journal: &Journal,
    ) -> anyhow::Result<Self> {
        let names = directory.file_names()?;
        origin.sequence = names.last().map_or(1, |name| name.sequence().saturating_add(1));
        let keeper = Keeper::start(directory.path(), names, limits, journal)?;
        Ok(Self { directory, origin, file: None, keeper })
    }

    /// Of the file that the next chunk goes into.
    pub(crate) fn sequence(&self) -> u64 {
        self.origin.sequence
    }

    pub(crate) fn file_limit(&self) -> u64 {
        self.keeper.file_limit()
    }

    /// For counts that have no chunk. Returns false if no file is open.
    pub(crate) fn add_to_open_file(&mut self, counts: &SourceCounts) -> bool {
        self.file.as_mut().map(|file| add_counts(&mut file.counts, counts)).is_some()
    }

    /// Chunks shrink with the files, so that a file overshoots its limit by little.
    pub(crate) fn chunk_size(&self) -> usize {
        (self.keeper.file_limit() / 2).min(CHUNK_SIZE as u64) as usize
    }

    /// Writes the chunk, whose frames and losses are `counts`.
    pub(crate) fn append(
        &mut self,
        chunk: &SealedChunk,
        counts: &SourceCounts,
    ) -> anyhow::Result<()> {
        loop {
            let Err(error) = self.try_append(chunk, counts) else { return Ok(()) };
            if is_out_of_space(&error) && self.keeper.make_room() {
                continue;
            }
            // A new file may work where this one does not, and this one can then be evicted.
            let had_data = self.file.as_ref().is_some_and(|file| file.writer.has_chunks());
            self.roll();
            if !had_data {
                return Err(error).with_context(|| {
                    format!("cannot write to {}", self.directory.path().display())
                });
            }
        }
    }

    fn try_append(&mut self, chunk: &SealedChunk, counts: &SourceCounts) -> io::Result<()> {
        let file = match &mut self.file {
            Some(file) => file,
            absent => {
                crate::host::read_clocks_into(&mut self.origin);
                let name = FileName::new(self.origin.sequence, chunk.first_time());
                let writer = FileWriter::create(
                    &self.directory.path().join(name.to_string()),
                    &self.origin,
                )?;
                absent.insert(OpenFile { writer, name, counts: SourceCounts::new() })
            }
        };
        file.writer.append(chunk)?;
        add_counts(&mut file.counts, counts);
        self.keeper.open_file_has(file.writer.size());
        if file.writer.size() >= self.keeper.file_limit() {
            self.roll();
        }
        Ok(())
    }

    pub(crate) fn roll(&mut self) {
        match self.file.take() {
            Some(file) if file.writer.has_chunks() => {
                self.origin.sequence += 1;
                self.keeper.close(file);
            }
            Some(file) => file.writer.discard(),
            None => {}
        }
    }

    /// Waits until every file is closed.
    pub(crate) fn finish(mut self) -> Totals {
        self.roll();
        self.keeper.finish()
    }
}
