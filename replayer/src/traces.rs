//! Other tools' traces, taken directly: they are imported on the fly, by the recorder's own pipeline.

use std::borrow::Cow;
use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Context;
use busreel_pipeline::{Inputs, RecordingSettings, import};
use busreel_runtime::{Shutdown, TraceFlags, Window};
use busreel_signals::Descriptions;
use busreel_store::Damage;

/// Whether this is for `import` and not for the recording's reader, which names what is wrong with
/// a missing file or a damaged MCAP one.
pub(crate) fn is_trace(path: &Path) -> bool {
    let is_named_mcap = path.to_string_lossy().trim_end_matches(".part").ends_with(".mcap");
    path.exists() && !is_named_mcap && !busreel_store::is_recording(path)
}

pub(crate) fn host_of(trace: &Path) -> Option<Cow<'_, str>> {
    trace.file_name().map(|name| name.to_string_lossy())
}

/// The recording made of some traces. Its files have no names, so however the program ends, none
/// is left behind.
#[derive(Debug, Default)]
pub(crate) struct Imported {
    /// Each with the traces that it was made of.
    files: Vec<(File, Arc<[PathBuf]>)>,
    /// How many parts of the traces could not be read. Each has been logged.
    pub(crate) skipped: u64,
}

impl Imported {
    /// Adds these traces as the recording of one host, which is named after the first.
    pub(crate) fn add(
        &mut self,
        traces: &[PathBuf],
        flags: &TraceFlags,
        descriptions: Arc<Descriptions>,
    ) -> anyhow::Result<()> {
        let Some(first) = traces.first() else { return Ok(()) };
        let scratch =
            tempfile::tempdir().context("cannot make a temporary directory; set TMPDIR")?;
        let host = host_of(first).map(Into::into);
        let settings = RecordingSettings::of_everything(scratch.path(), host, descriptions);
        let inputs = Inputs {
            paths: traces,
            recorded: None,
            window: &Window::default(),
            options: flags.options(),
        };
        let summary = import(&settings, &inputs, &Shutdown::default())?;
        if let Some(failure) = summary.failure {
            return Err(failure.context(
                "a trace is imported into a temporary directory first; set TMPDIR to one with room",
            ));
        }
        let mut paths = fs::read_dir(&scratch)?
            .map(|entry| Ok(entry?.path()))
            .collect::<std::io::Result<Vec<_>>>()?;
        anyhow::ensure!(!paths.is_empty(), "{} holds no frame", first.display());
        paths.sort();
        let traces = Arc::<[PathBuf]>::from(traces);
        for path in paths {
            self.files.push((File::open(path)?, Arc::clone(&traces)));
        }
        self.skipped += summary.skipped;
        Ok(())
    }

    /// They are good for as long as this lives.
    pub(crate) fn paths(&self) -> impl Iterator<Item = PathBuf> {
        self.files.iter().map(|(file, _)| format!("/proc/self/fd/{}", file.as_raw_fd()).into())
    }

    /// The traces that a file of the recording was made of. `None` if it is one of the user's own.
    pub(crate) fn traces_in(&self, file: &Path) -> Option<&[PathBuf]> {
        self.paths().position(|path| path == file).map(|place| &*self.files[place].1)
    }

    /// What the user knows a file of the recording by.
    pub(crate) fn name_of<'a>(&self, file: &'a Path) -> Cow<'a, str> {
        let Some(traces) = self.traces_in(file) else { return file.to_string_lossy() };
        Vec::from_iter(traces.iter().map(|trace| trace.to_string_lossy())).join(", ").into()
    }

    pub(crate) fn describe(&self, damage: &Damage) -> String {
        format!("{}: {}", self.name_of(&damage.path), damage.what)
    }
}
