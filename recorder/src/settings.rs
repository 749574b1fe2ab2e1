//! What a recording is to hold, and where it goes.

use std::path::{Path, PathBuf};
use std::time::Duration;

use busreel_derive::Recipe;

use crate::incident;
use crate::watchdog::Patience;

#[derive(Debug, Clone)]
pub(crate) struct RecordingSettings {
    pub output: PathBuf,
    /// Whether this is the recording that `keep` feeds, and not the ring.
    pub is_kept: bool,
    pub roll: Duration,
    pub host: Option<String>,
    pub recipe: Recipe,
    pub has_message_indexes: bool,
    pub incidents: incident::IncidentSettings,
}

impl RecordingSettings {
    /// Each directory that is written to, with the flag that names it.
    pub(crate) fn directories(&self) -> impl Iterator<Item = (&'static str, &Path)> {
        let incidents = self.incidents.directory.as_deref().map(|it| ("--incidents", it));
        let kept = self.incidents.keep.as_ref().map(|it| ("--keep-output", &*it.output));
        [("--output", &*self.output)].into_iter().chain(incidents).chain(kept)
    }

    pub(crate) fn patience(&self) -> Patience {
        if self.is_kept { Patience::Storage } else { Patience::Capture }
    }

    /// The settings and the budget of the recording that `keep` feeds.
    pub(crate) fn kept(&self) -> Option<(Self, u64)> {
        let keep = self.incidents.keep.clone()?;
        let incidents = incident::IncidentSettings {
            triggers: Vec::new(),
            directory: None,
            keep: None,
            ..self.incidents
        };
        let kept = Self {
            output: keep.output,
            is_kept: true,
            recipe: Recipe {
                filter: Some(keep.filter),
                follows_state: false,
                ..self.recipe.clone()
            },
            incidents,
            ..self.clone()
        };
        Some((kept, keep.max_bytes))
    }
}
