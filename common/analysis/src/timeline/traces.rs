//! Other tools' traces, taken directly.
//!
//! A first pass finds a trace's topics and whether it is in time order. If it is, every later pass
//! reads the trace itself. Else it is sorted into a recording that has no name, so that however
//! the program ends, no file is left behind.

use std::borrow::Cow;
use std::fs::{self, File};
use std::io;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Context;
use busreel_cli::describe::attachments;
use busreel_cli::{ProgressLine, counted};
use busreel_derive::Recipe;
use busreel_signals::Descriptions;
use busreel_store::write::{CHUNK_AGE, CHUNK_SIZE, ChunkEncoder, FileWriter};
use busreel_store::{Damage, Origin, Outline, Timestamp};
use busreel_traces::Options;

use super::trace_pass::{TracePass, TraceSet};
use super::trace_stream::TraceIndex;

/// Whether this is for the trace reader and not for the recording's reader, which names what is wrong with
/// a missing file or a damaged MCAP one.
pub(crate) fn is_trace(path: &Path) -> bool {
    let is_named_mcap = path.to_string_lossy().trim_end_matches(".part").ends_with(".mcap");
    path.exists() && !is_named_mcap && !busreel_store::is_recording(path)
}

pub(crate) fn host_of(trace: &Path) -> Option<Cow<'_, str>> {
    trace.file_name().map(|name| name.to_string_lossy())
}

/// How a set of traces joins the timeline.
pub(super) enum TraceForm {
    Streamed(Box<Outline>),
    /// The path of the recording that it was sorted into.
    Sorted(PathBuf),
}

#[derive(Debug)]
struct TraceFile {
    /// That of the recording's file which stands for the traces.
    path: PathBuf,
    traces: Arc<[PathBuf]>,
    index: Option<Arc<TraceIndex>>,
    /// Keeps `path` valid.
    _sorted: Option<File>,
}

#[derive(Debug, Default)]
pub(crate) struct Traces {
    files: Vec<TraceFile>,
    /// How many parts of the traces could not be read. Each has been logged.
    pub(super) skipped: u64,
}

impl Traces {
    /// Adds these traces as the recording of one host, which is named after the first.
    pub(super) fn add(
        &mut self,
        paths: &[PathBuf],
        options: Options,
        descriptions: &Arc<Descriptions>,
    ) -> anyhow::Result<TraceForm> {
        let recipe = Recipe { descriptions: Arc::clone(descriptions), ..Recipe::default() };
        let set = TraceSet::new(paths, options, recipe);
        let mut origin = Origin::new(&host_of(&paths[0]).unwrap_or_default());
        origin.sequence = 1;
        let sizes = paths.iter().map(|it| fs::metadata(it).ok().filter(|it| it.is_file()));
        // A pipe can be read only once.
        let bytes: Option<u64> = sizes.map(|it| Some(it?.len())).sum();
        let mut pass = TracePass::open(&set, true, true)?;
        if let Some(bytes) = bytes {
            let (index, span) = TraceIndex::survey(&set, &mut pass);
            anyhow::ensure!(span.is_some(), "{} holds no frame", paths[0].display());
            if let Some(index) = index {
                self.skipped += pass.skipped;
                let (path, topics, counts) = (paths[0].clone(), pass.topics(), pass.counts());
                let (traces, index) = (Arc::clone(&set.paths), Some(Arc::new(index)));
                self.files.push(TraceFile { path: path.clone(), traces, index, _sorted: None });
                let outline = Outline { path, bytes, origin, span, counts, topics };
                return Ok(TraceForm::Streamed(Box::new(outline)));
            }
            pass = TracePass::open(&set, false, true)?;
        }
        let sorted = sort(&mut pass, &origin, descriptions).context(
            "a trace that is out of time order, or comes through a pipe, needs a temporary file; set TMPDIR to a directory with room",
        )?;
        anyhow::ensure!(!pass.topics().is_empty(), "{} holds no frame", paths[0].display());
        self.skipped += pass.skipped;
        let path = PathBuf::from(format!("/proc/self/fd/{}", sorted.as_raw_fd()));
        let traces = set.paths;
        self.files.push(TraceFile {
            path: path.clone(),
            traces,
            index: None,
            _sorted: Some(sorted),
        });
        Ok(TraceForm::Sorted(path))
    }

    /// Of the file that stands for traces which are streamed.
    pub(super) fn index_of(&self, file: &Path) -> Option<&Arc<TraceIndex>> {
        self.files.iter().find(|it| it.path == file)?.index.as_ref()
    }

    /// The traces that a file of the recording stands for. `None` if it is an MCAP file of the user's.
    pub(super) fn traces_in(&self, file: &Path) -> Option<&[PathBuf]> {
        self.files.iter().find(|it| it.path == file).map(|it| &*it.traces)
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

/// Writes a recording, whose reader does the sorting.
fn sort(pass: &mut TracePass, origin: &Origin, descriptions: &Descriptions) -> io::Result<File> {
    let file = tempfile::tempfile()?;
    let mut writer = FileWriter::in_file(file.try_clone()?, origin, &attachments(descriptions))?;
    let (mut encoder, mut channels) = (ChunkEncoder::default(), Vec::new());
    let (mut progress, mut began) = (ProgressLine::new("sorting the trace"), Timestamp::MIN);
    let mut has_more = true;
    while has_more {
        has_more = pass.step();
        let mut is_old = false;
        for (head, cdr) in pass.output.iter() {
            for (name, schema, _) in pass.topics_after(channels.len()) {
                let channel = encoder.add_channel(name, schema.clone());
                channels.push(channel.ok_or_else(|| io::Error::other("it has too many topics"))?);
            }
            if encoder.size() == 0 {
                began = head.log_time;
            }
            is_old |= head.log_time - began >= CHUNK_AGE;
            encoder.push(channels[head.topic], head.log_time, head.publish_time, cdr);
        }
        if (is_old || !has_more || encoder.size() >= CHUNK_SIZE)
            && let Some(chunk) = encoder.seal()
        {
            writer.append(chunk)?;
        }
        progress.step(|| counted(pass.steps, "frame"));
    }
    writer.finish(&pass.counts())?;
    Ok(file)
}
