//! What every command does with a recording: open it, name its damage, and go on.

use std::convert::Infallible;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::bail;
use busreel_runtime::{Outcome, UsageError};
use busreel_store::{Message, Query, Recording, SomeipMessage, Topic, Value, source_name};

#[derive(Debug, Clone, clap::Args)]
pub(crate) struct Paths {
    /// Directories or MCAP files, which together form one timeline
    #[arg(required = true, value_name = "REC")]
    pub(crate) recordings: Vec<PathBuf>,
}

/// An open recording, with a count of the damage met in it. Clones share the count.
#[derive(Debug, Clone)]
pub(crate) struct Reading {
    pub(crate) recording: Recording,
    damage: Arc<AtomicU64>,
}

impl Reading {
    pub(crate) fn open(paths: &Paths) -> anyhow::Result<Self> {
        let reading =
            Self { recording: Recording::open(&paths.recordings)?, damage: Arc::default() };
        reading.recording.damage().iter().for_each(|damage| reading.report(damage));
        Ok(reading)
    }

    /// Like `open`, but refuses an MCAP file that holds nothing of Busreel's.
    pub(crate) fn open_own(paths: &Paths) -> anyhow::Result<Self> {
        let reading = Self::open(paths)?;
        if reading.recording.is_foreign() {
            bail!(
                "{} is an MCAP file of another program, with no Busreel frames or messages; `busplay info` lists what it has",
                paths.recordings[0].display()
            );
        }
        Ok(reading)
    }

    fn report(&self, damage: impl std::fmt::Display) {
        tracing::warn!("{damage}");
        self.damage.fetch_add(1, Ordering::Relaxed);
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
                Err(damage) => self.report(damage),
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

    pub(crate) fn outcome(&self) -> Outcome {
        Outcome::incomplete_if(self.damage.load(Ordering::Relaxed) > 0)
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
