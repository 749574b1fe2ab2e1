//! Whether the files are all there, and hold what their counts say.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use busreel_cli::directory_of;
use busreel_store::{FileInfo, FileName, Layer, Recording};
use serde::Serialize;

/// A run of sequence numbers that a recorder's directory lacks.
#[derive(Debug, Serialize)]
pub struct Missing {
    pub directory: String,
    pub host: String,
    pub first: u64,
    pub last: u64,
}

/// Eviction takes the oldest, so only holes between two files count.
pub(super) fn missing(recording: &Recording) -> Vec<Missing> {
    let mut recorders: BTreeMap<(&Path, &str), BTreeSet<u64>> = BTreeMap::new();
    for file in recording.files() {
        if let Some(origin) = &file.origin {
            recorders
                .entry((directory_of(&file.path), &file.host))
                .or_default()
                .insert(origin.sequence);
        }
    }
    // A file that does not say who wrote it, or cannot be read at all, is still there.
    let anonymous = recording.files().iter().filter(|it| it.origin.is_none()).map(|it| &it.path);
    let is_unread = |path: &&_| recording.files().iter().all(|file| &file.path != *path);
    for path in anonymous.chain(recording.damage().iter().map(|it| &it.path).filter(is_unread)) {
        let Some(name) = path.file_name().and_then(|it| FileName::parse(it.to_str()?)) else {
            continue;
        };
        let known = recorders.keys().copied().find(|&(it, _)| it == directory_of(path));
        recorders
            .entry(known.unwrap_or((directory_of(path), "")))
            .or_default()
            .insert(name.sequence());
    }
    let mut missing = Vec::new();
    for ((directory, host), sequences) in recorders {
        let neighbours = sequences.iter().zip(sequences.iter().skip(1));
        missing.extend(neighbours.filter(|&(a, b)| b - a > 1).map(|(before, after)| Missing {
            directory: directory.display().to_string(),
            host: host.into(),
            first: before + 1,
            last: after - 1,
        }));
    }
    missing
}

/// Where a file's counts disagree with each other, or with what it holds.
pub(super) fn miscounts(recording: &Recording, file: &FileInfo) -> Vec<String> {
    let mut faults = Vec::new();
    for (name, counts) in &file.counts {
        let parts = [counts.filtered, counts.dropped.total(), counts.written];
        let sum = parts.into_iter().fold(0, u64::saturating_add);
        if sum != counts.received {
            faults.push(format!(
                "the counts of {name} do not add up: {} received, but {sum} filtered, dropped or written",
                counts.received
            ));
        }
        let (mut frames, mut messages, mut signals) = (0u64, 0u64, 0u64);
        for topic in recording.topics() {
            let source = topic.source.map(|it| &recording.sources()[it].local_name);
            match topic.layer {
                _ if source != Some(name) => {}
                Layer::Frames => frames = frames.saturating_add(file.count(topic)),
                Layer::Messages(_) => messages = messages.saturating_add(file.count(topic)),
                Layer::Signals => signals = signals.saturating_add(file.count(topic)),
                _ => {}
            }
        }
        // `written` counts frames even where only the messages in them were stored.
        let written = if frames == 0 { 0 } else { counts.written };
        for (what, counted, held) in [
            ("frames", written, frames),
            ("messages", counts.messages, messages),
            ("signals messages", counts.signals, signals),
        ] {
            if counted != held {
                faults.push(format!("it counts {counted} {what} of {name}, but holds {held}"));
            }
        }
    }
    faults
}
