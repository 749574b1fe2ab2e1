//! What every command does with a recording: open it, name its damage, and go on.

use std::collections::HashMap;
use std::convert::Infallible;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock};

use anyhow::bail;
use busreel_expr::Filter;
use busreel_runtime::{FilterFlags, Outcome, TraceFlags, UsageError, counted, describe, lock};
use busreel_signals::Descriptions;
use busreel_store::{
    Damage, Event, Message, Query, Recording, SomeipMessage, Timestamp, Topic, Value, source_name,
};

use crate::offset::{Offset, shift};
use crate::traces::{Imported, is_trace};

#[derive(Debug, Clone, Default, clap::Args)]
pub(crate) struct Paths {
    /// Directories, MCAP files or other tools' traces, which together form one timeline
    #[arg(required = true, value_name = "REC")]
    pub(crate) recordings: Vec<PathBuf>,
    /// Add a signed time to the clock of a host, or of a file or directory: ecu2=-1.5s
    #[arg(long, value_name = "WHAT=TIME")]
    offset: Vec<Offset>,
    #[command(flatten)]
    pub(crate) traces: TraceFlags,
}

impl Paths {
    /// The recording with its offsets applied, and its damage not named yet. Traces among the
    /// paths are decoded by `descriptions`, and can be read for as long as the second part lives.
    pub(crate) fn open(
        &self,
        descriptions: Arc<Descriptions>,
    ) -> anyhow::Result<(Recording, Imported)> {
        let (traces, mut paths): (Vec<_>, Vec<_>) =
            self.recordings.iter().cloned().partition(|path| is_trace(path));
        let are_apart = self.offset.iter().any(|offset| offset.separates(&traces));
        let mut imported = Imported::default();
        for merged in traces.chunks(if are_apart { 1 } else { usize::MAX }) {
            imported.add(merged, &self.traces, Arc::clone(&descriptions))?;
        }
        paths.extend(imported.paths());
        Ok((shift(Recording::open(&paths)?, &imported, &self.offset)?, imported))
    }

    /// One recording or trace, with no offset.
    pub(crate) fn of(path: &Path, traces: &TraceFlags) -> Self {
        Self { recordings: vec![path.into()], offset: Vec::new(), traces: traces.clone() }
    }

    pub(crate) fn with_recordings(&self, recordings: &[PathBuf]) -> Self {
        Self { recordings: recordings.into(), ..self.clone() }
    }
}

/// The index of the source that an event is about, which has only its host's name for it.
pub(crate) fn source_of_event(recording: &Recording, file: usize, event: &Event) -> Option<usize> {
    let host = &recording.files()[file].host;
    recording.sources().iter().position(|it| it.host == *host && it.local_name == event.source)
}

pub(crate) const NO_SIGNALS: &str = "the recording has no decoded signals; `busrec import REC --describe FILE --output DIR` makes a copy that has";
pub(crate) const NOTHING_PASSED: &str = "nothing passed the filter";
pub(crate) const NO_MESSAGES: &str = "the recording has no SOME/IP messages; `busrec import` derives them from its frames, if those carry any";

/// Beyond this, damage is neither named nor remembered.
const MOST_DAMAGE_NAMED: usize = 1000;

/// An open recording, with the damage met in it. Clones share that.
#[derive(Debug, Clone)]
pub(crate) struct Reading {
    pub(crate) recording: Recording,
    pub(crate) imported: Arc<Imported>,
    damage: Arc<Mutex<Vec<String>>>,
    descriptions: Arc<OnceLock<Arc<Descriptions>>>,
}

impl Reading {
    /// Descriptions that the user has `given` take the place of the attached ones.
    pub(crate) fn open(paths: &Paths, given: Option<Arc<Descriptions>>) -> anyhow::Result<Self> {
        let (recording, imported) = paths.open(given.clone().unwrap_or_default())?;
        let skipped = imported.skipped;
        let reading = Self {
            recording,
            imported: Arc::new(imported),
            damage: Arc::default(),
            descriptions: Arc::new(given.map(OnceLock::from).unwrap_or_default()),
        };
        reading.recording.damage().iter().for_each(|damage| reading.report_damage(damage));
        if skipped > 0 {
            reading.report(format_args!("skipped {} of the trace", counted(skipped, "part")));
        }
        Ok(reading)
    }

    /// For a command that shows counts: see [`Recording::counted_once`].
    pub(crate) fn counted_once(self) -> Self {
        Self { recording: self.recording.counted_once(), ..self }
    }

    /// Like `open`, but refuses an MCAP file that holds nothing of Busreel's.
    pub(crate) fn open_own(
        paths: &Paths,
        given: Option<Arc<Descriptions>>,
    ) -> anyhow::Result<Self> {
        let reading = Self::open(paths, given)?;
        if reading.recording.is_foreign() {
            bail!(
                "{} is an MCAP file of another program, with no Busreel frames or messages; `busplay info` lists what it has",
                paths.recordings[0].display()
            );
        }
        Ok(reading)
    }

    /// Loading them can take seconds, so ask only when they are needed.
    pub(crate) fn descriptions(&self) -> &Descriptions {
        self.descriptions.get_or_init(|| {
            let attached = describe::attached(&self.recording);
            Arc::new(
                attached.map_err(|error| self.report(format!("{error:#}"))).unwrap_or_default(),
            )
        })
    }

    /// The filter, with this recording's signal names.
    pub(crate) fn filter(&self, flags: &FilterFlags) -> anyhow::Result<Option<Filter>> {
        if flags.is_empty() {
            return Ok(None);
        }
        // Even one without names needs them, to know which frames and signals belong together.
        let filter = flags.resolve(self.descriptions())?;
        Self::warn_of_unknown_sources(&[self], &filter);
        Ok(filter)
    }

    /// Of those that `filters` name and none of `readings` has.
    pub(crate) fn warn_of_unknown_sources<'a>(
        readings: &[&'a Self],
        filters: impl IntoIterator<Item = &'a Filter>,
    ) -> Vec<String> {
        let named = filters.into_iter().flat_map(Filter::sources).map(|it| ("the filter", it));
        let known = readings.iter().flat_map(|it| it.recording.sources());
        busreel_runtime::warn_of_unknown_sources(named, known.map(|it| it.name.as_str()))
    }

    /// Names each piece of damage once, however many passes, laps and jumps meet it.
    pub(crate) fn report(&self, damage: impl std::fmt::Display) {
        let (damage, mut named) = (damage.to_string(), lock(&self.damage));
        if named.len() < MOST_DAMAGE_NAMED && !named.contains(&damage) {
            tracing::warn!("{damage}");
            named.push(damage);
            if named.len() == MOST_DAMAGE_NAMED {
                tracing::warn!("further damage is not named; `busplay verify` checks every chunk");
            }
        }
    }

    pub(crate) fn report_damage(&self, damage: &Damage) {
        self.report(self.imported.describe(damage));
    }

    /// The damage met so far.
    pub(crate) fn damage(&self) -> Vec<String> {
        lock(&self.damage).clone()
    }

    /// Visits every readable message that `query` asks for, until `visit` fails.
    pub(crate) fn for_each<E>(
        &self,
        query: Query<'_>,
        mut visit: impl FnMut(&Message<'_>, &Value<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut reader = self.recording.read(query);
        while let Some(message) = reader.next_message() {
            match message {
                Ok(message) => match message.value() {
                    Ok(value) => visit(&message, &value)?,
                    Err(error) => self.report(format_args!(
                        "{} at {}: {error}",
                        message.topic.name, message.log_time
                    )),
                },
                Err(damage) => self.report_damage(&damage),
            }
        }
        Ok(())
    }

    pub(crate) fn for_each_someip(
        &self,
        query: Query<'_>,
        mut visit: impl FnMut(&Message<'_>, &SomeipMessage<'_>),
    ) {
        let Ok(()) = self.for_each::<Infallible>(query, |stored, value| {
            if let Value::Someip(message) = value {
                visit(stored, message);
            }
            Ok(())
        });
    }

    /// Where to read from for the state at `time`: the start of the files that hold it. Each directory
    /// is one recorder's, with files and states of its own.
    pub(crate) fn state_start(&self, time: Timestamp) -> Timestamp {
        let mut latest_starts = HashMap::new();
        for file in
            self.recording.files().iter().filter(|it| !it.span.is_empty() && it.span.start <= time)
        {
            let start = latest_starts.entry(file.path.parent()).or_insert(file.span.start);
            *start = file.span.start.max(*start);
        }
        latest_starts.into_values().min().unwrap_or(time)
    }

    pub(crate) fn outcome(&self) -> Outcome {
        Outcome::incomplete_if(!lock(&self.damage).is_empty())
    }

    /// The index of the source that a user means, who may give the interface's own name.
    pub(crate) fn find_source(&self, name: &str) -> anyhow::Result<usize> {
        let sources = self.recording.sources();
        sources.iter().position(|source| source.name == source_name(name)).ok_or_else(|| {
            let names: Vec<_> = sources.iter().map(|source| source.name.as_str()).collect();
            UsageError::of(format_args!(
                "the recording has no source `{name}`; it has: {}",
                names.join(", ")
            ))
        })
    }

    /// Empty for a topic that has no source.
    pub(crate) fn source_name(&self, topic: &Topic) -> &str {
        topic.source.map_or("", |source| &self.recording.sources()[source].name)
    }

    /// Whoever replays or exports a recording should know that it has holes.
    pub(crate) fn warn_of_losses(&self, sources: impl Iterator<Item = usize>) {
        for source in sources.map(|index| &self.recording.sources()[index]) {
            if source.counts.dropped.total() > 0 {
                tracing::warn!(
                    "frames of {} were lost while it was recorded: {}",
                    source.name,
                    source.counts.dropped
                );
            }
        }
    }
}
