//! What a run or an import says when it ends.

use std::io::{self, Write};
use std::path::Path;

use busreel_runtime::{ByteSize, counts_table, print_json};
use busreel_store::SourceCounts;
use serde::Serialize;

use crate::output::Totals;

#[derive(Debug, Default, Serialize)]
pub(crate) struct Summary {
    #[serde(flatten)]
    pub(crate) output: Totals,
    /// Parts of imported files that could not be read.
    pub(crate) skipped: u64,
    pub(crate) sources: SourceCounts,
    /// Whether a source that keeps no frames had messages that could not be put together.
    #[serde(skip)]
    pub(crate) has_lost_messages: bool,
    /// Why an import could not go on.
    #[serde(skip)]
    pub(crate) failure: Option<anyhow::Error>,
}

impl Summary {
    pub(crate) fn is_incomplete(&self) -> bool {
        self.has_lost_messages
            || self.skipped > 0
            || self.output.unfinished > 0
            || self.sources.values().any(|counts| counts.dropped.total() > 0)
    }

    pub(crate) fn print(&self, directory: &Path, as_json: bool) -> io::Result<()> {
        if as_json {
            return print_json(self);
        }
        let table = counts_table(&self.sources);
        let Totals { files, bytes, evicted, unfinished } = self.output;
        let mut line = format!(
            "{files} file{}, {}, in {}",
            if files == 1 { "" } else { "s" },
            ByteSize(bytes),
            directory.display()
        );
        for (count, what) in [
            (evicted, "evicted"),
            (unfinished, "left unfinished"),
            (self.skipped, "parts of the input skipped"),
        ] {
            if count > 0 {
                line += &format!("; {count} {what}");
            }
        }
        writeln!(io::stdout(), "{table}{line}")
    }
}
