//! What a recording is to hold, and where it goes.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use busreel_expr::Filter;
use busreel_signals::Descriptions;

use crate::incident;
use crate::watchdog::Patience;

#[derive(Debug, Clone, Copy)]
pub struct Layers {
    pub frames: bool,
    pub messages: bool,
    pub signals: bool,
}

#[derive(Debug, Clone)]
pub struct RecordingSettings {
    pub output: PathBuf,
    /// Whether this is the recording that `keep` feeds, and not the ring.
    pub is_kept: bool,
    pub roll: Duration,
    pub host: Option<String>,
    pub layers: Layers,
    pub has_message_indexes: bool,
    pub filter: Option<Filter>,
    pub someip_ports: Vec<u16>,
    pub descriptions: Arc<Descriptions>,
    pub incidents: incident::Settings,
}

impl RecordingSettings {
    /// Every layer, unfiltered, in as few files as can be.
    pub fn of_everything(
        output: &Path,
        host: Option<String>,
        descriptions: Arc<Descriptions>,
    ) -> Self {
        Self {
            output: output.into(),
            is_kept: false,
            roll: Duration::from_secs(u32::MAX.into()),
            host,
            layers: Layers { frames: true, messages: true, signals: true },
            has_message_indexes: true,
            filter: None,
            someip_ports: Vec::new(),
            descriptions,
            incidents: incident::Settings::default(),
        }
    }

    /// Each directory that is written to, with the flag that names it.
    pub fn directories(&self) -> impl Iterator<Item = (&'static str, &Path)> {
        let incidents = self.incidents.directory.as_deref().map(|it| ("--incidents", it));
        let kept = self.incidents.keep.as_ref().map(|it| ("--keep-output", &*it.output));
        [("--output", &*self.output)].into_iter().chain(incidents).chain(kept)
    }

    pub(crate) fn patience(&self) -> Patience {
        if self.is_kept { Patience::Storage } else { Patience::Capture }
    }

    /// The settings and the budget of the recording that `keep` feeds.
    pub fn kept(&self) -> Option<(Self, u64)> {
        let keep = self.incidents.keep.clone()?;
        let incidents = incident::Settings {
            triggers: Vec::new(),
            directory: None,
            keep: None,
            ..self.incidents
        };
        let kept = Self {
            output: keep.output,
            is_kept: true,
            filter: Some(keep.filter),
            incidents,
            ..self.clone()
        };
        Some((kept, keep.max_bytes))
    }
}
