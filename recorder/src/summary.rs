//! What a run or an import says when it ends.

use std::io::{self, Write};
use std::path::Path;

use busreel_runtime::{ByteSize, counts_table, print_json};
use busreel_store::SourceCounts;
use serde::{Serialize, Serializer};

use crate::control::incident_table;
use crate::incident::Entry;
use crate::output::Totals;

#[derive(Debug, Default, Serialize)]
pub(crate) struct Summary {
    #[serde(flatten)]
    pub(crate) output: Totals,
    /// Parts of imported files that could not be read.
    pub(crate) skipped: u64,
    pub(crate) sources: SourceCounts,
    pub(crate) incidents: Vec<Entry>,
    /// Of the recording that `keep` feeds. Its JSON is its counts by source.
    #[serde(serialize_with = "counts_only")]
    pub(crate) kept: Option<Box<Summary>>,
    /// Whether a source that keeps no frames had messages that could not be put together.
    #[serde(skip)]
    pub(crate) has_lost_messages: bool,
    /// Why an import could not go on.
    #[serde(skip)]
    pub(crate) failure: Option<anyhow::Error>,
}

fn counts_only<S: Serializer>(
    kept: &Option<Box<Summary>>,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    serializer.collect_map(kept.iter().flat_map(|kept| &kept.sources))
}

impl Summary {
    pub(crate) fn is_incomplete(&self) -> bool {
        self.has_lost_messages
            || self.incidents.iter().any(|incident| incident.has_fault)
            || self.kept.as_ref().is_some_and(|kept| kept.is_incomplete())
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
        if let Some(kept) = &self.kept {
            let (written, dropped) = kept
                .sources
                .values()
                .fold((0, 0), |sum, it| (sum.0 + it.written, sum.1 + it.dropped.total()));
            line += &format!(
                "\nkept: {written} written, {dropped} dropped, {}",
                ByteSize(kept.output.bytes)
            );
        }
        writeln!(io::stdout(), "{table}{line}")?;
        let incidents = incident_table(&self.incidents);
        if incidents.is_empty() { Ok(()) } else { write!(io::stdout(), "\n{incidents}") }
    }
}
