//! Triggers, their windows, and where incidents go.

use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use busreel_cli::{
    ByteSize, LayerName, ParseError, Span, bail_usage, layers_named, warn_if_futile,
};
use busreel_derive::Layers;
use busreel_expr::{Filter, Trigger};
use busreel_signals::Descriptions;
use busreel_store::write::Compression;
use serde::Deserialize;

use crate::ring::resolved;

const LONGEST_NAME: usize = 200;

/// A `[[trigger]]` table, or `NAME=EXPR`.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct TriggerEntry {
    name: String,
    /// Without it, the entry sets the window of `busrec ctl trigger NAME`.
    when: Option<String>,
    before: Option<Span>,
    after: Option<Span>,
    hold_off: Option<Span>,
    priority: Option<u32>,
}

impl FromStr for TriggerEntry {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let is_name = |name: &str| !name.contains(['(', '<', '>', '!', '"']);
        let parts =
            text.split_once('=').filter(|(name, when)| is_name(name) && !when.starts_with('='));
        let (name, when) = parts.ok_or_else(|| {
            ParseError::new(
                text,
                "a name and an expression, such as 'lost=missing(can.id == 0x100, 200ms)'",
            )
        })?;
        Ok(Self {
            name: name.trim().into(),
            when: Some(when.into()),
            before: None,
            after: None,
            hold_off: None,
            priority: None,
        })
    }
}

#[derive(Debug, Clone, Default, clap::Args)]
#[group(id = "incident")]
#[command(next_help_heading = "Incidents")]
pub(crate) struct IncidentFlags {
    /// Keep the seconds around each time that EXPR becomes true; repeat it for more
    #[arg(long, value_name = "NAME=EXPR")]
    pub trigger: Vec<TriggerEntry>,
    /// The window before a trigger [default: 20s]
    #[arg(long, value_name = "TIME")]
    pub before: Option<Span>,
    /// The window after a trigger [default: 10s]
    #[arg(long, value_name = "TIME")]
    pub after: Option<Span>,
    /// How long a trigger stays quiet after it fired [default: 1s]
    #[arg(long, value_name = "TIME")]
    pub hold_off: Option<Span>,
    /// The directory on persistent storage that incidents are copied to
    #[arg(long, value_name = "DIR")]
    pub incidents: Option<PathBuf>,
    /// Evict incidents, lowest priority first, to stay under this size [default: 4GiB]
    #[arg(long, value_name = "SIZE")]
    pub incidents_max_bytes: Option<ByteSize>,
    /// Overlapping windows merge up to this length [default: 5min]
    #[arg(long, value_name = "TIME")]
    pub incident_max_length: Option<Span>,
    /// lz4, or zstd for smaller incidents at more CPU [default: lz4]
    #[arg(long, value_name = "NAME")]
    pub incident_compression: Option<Compression>,
    /// The layers that incidents hold, whatever the ring holds [default: those of --store]
    #[arg(long, value_name = "LAYERS", value_delimiter = ',')]
    pub incident_store: Vec<LayerName>,
    /// Store what passes this filter on persistent storage all the time
    #[arg(long, value_name = "EXPR")]
    pub keep: Option<String>,
    /// Where it goes [default: kept/ in the incidents directory]
    #[arg(long, value_name = "DIR")]
    pub keep_output: Option<PathBuf>,
    /// Evict the oldest of it to stay under this size [default: 1GiB]
    #[arg(long, value_name = "SIZE")]
    pub keep_max_bytes: Option<ByteSize>,
}

/// What a trigger keeps when it fires.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct TriggerWindow {
    pub before: Duration,
    pub after: Duration,
    /// Incidents with a higher one are evicted later.
    pub priority: u32,
}

#[derive(Debug, Clone)]
pub(crate) struct NamedTrigger {
    pub name: String,
    pub condition: Option<Trigger>,
    pub reach: TriggerWindow,
}

#[derive(Debug, Clone)]
pub(crate) struct KeepSettings {
    pub filter: Filter,
    pub output: PathBuf,
    pub max_bytes: u64,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct IncidentSettings {
    pub triggers: Vec<NamedTrigger>,
    /// For a trigger by hand that has no entry.
    pub(crate) default_reach: TriggerWindow,
    /// Without it, triggers only leave marks.
    pub directory: Option<PathBuf>,
    pub max_bytes: u64,
    pub(crate) max_length: Duration,
    pub compression: Compression,
    /// `None` for those of the ring, whose chunks are then copied.
    pub layers: Option<Layers>,
    pub keep: Option<KeepSettings>,
}

impl IncidentFlags {
    /// `file` holds the same keys from the configuration, and `ring` is the recording's directory.
    pub(crate) fn resolve(
        self,
        file: Self,
        ring: &Path,
        descriptions: &Descriptions,
    ) -> anyhow::Result<IncidentSettings> {
        let seconds = |flag: Option<Span>, key, default| {
            flag.or(key).map_or(Duration::from_secs(default), |span| span.0)
        };
        let default_reach = TriggerWindow {
            before: seconds(self.before, file.before, 20),
            after: seconds(self.after, file.after, 10),
            priority: 0,
        };
        let hold_off = seconds(self.hold_off, file.hold_off, 1);
        let mut triggers: Vec<NamedTrigger> = Vec::new();
        for entry in if self.trigger.is_empty() { file.trigger } else { self.trigger } {
            check_name(&entry.name).or_else(|reason| bail_usage!("{reason}"))?;
            if triggers.iter().any(|other| other.name == entry.name) {
                bail_usage!(
                    "two triggers are called `{}`; give each a name of its own",
                    entry.name
                );
            }
            let own = |span: Option<Span>, default| span.map_or(default, |span| span.0);
            triggers.push(NamedTrigger {
                condition: entry
                    .when
                    .map(|when| Trigger::parse(&when, descriptions, own(entry.hold_off, hold_off)))
                    .transpose()?,
                reach: TriggerWindow {
                    before: own(entry.before, default_reach.before),
                    after: own(entry.after, default_reach.after),
                    priority: entry.priority.unwrap_or(0),
                },
                name: entry.name,
            });
        }

        for NamedTrigger { name, condition, .. } in &triggers {
            let futility = condition.as_ref().and_then(|it| it.futility(descriptions));
            warn_if_futile(&format!("a part of the trigger `{name}`"), futility);
        }

        let directory = self.incidents.or(file.incidents);
        let keep_output =
            self.keep_output.or(file.keep_output).or(directory.as_ref().map(|it| it.join("kept")));
        let keep = match (self.keep.or(file.keep), keep_output) {
            (None, _) => None,
            (Some(_), None) => {
                bail_usage!("keep needs somewhere to go; give --incidents DIR or --keep-output DIR")
            }
            (Some(text), Some(output)) => Some(KeepSettings {
                filter: Filter::parse(&text, descriptions)?,
                output,
                max_bytes: self
                    .keep_max_bytes
                    .or(file.keep_max_bytes)
                    .map_or(1 << 30, |size| size.0),
            }),
        };
        warn_if_futile("--keep", keep.as_ref().and_then(|it| it.filter.futility()));
        let ring = resolved(ring)?;
        if let (Some(directory), Some(keep)) = (&directory, &keep)
            && resolved(directory)? == resolved(&keep.output)?
        {
            bail_usage!(
                "--keep-output is the directory of --incidents; name one within it, or another"
            );
        }
        for path in directory.iter().chain(keep.as_ref().map(|keep| &keep.output)) {
            if resolved(path)?.starts_with(&ring) {
                bail_usage!(
                    "{} lies within --output, which would then hold its frames twice; name another directory",
                    path.display()
                );
            }
        }
        let layers = layers_named(&self.incident_store).or(layers_named(&file.incident_store));
        if layers.is_some() && directory.is_none() {
            tracing::warn!("--incident-store has no effect without --incidents DIR");
        }
        Ok(IncidentSettings {
            layers: layers.filter(|_| directory.is_some()),
            triggers,
            default_reach,
            directory,
            max_bytes: self
                .incidents_max_bytes
                .or(file.incidents_max_bytes)
                .map_or(4 << 30, |size| size.0),
            max_length: seconds(self.incident_max_length, file.incident_max_length, 300),
            compression: self
                .incident_compression
                .or(file.incident_compression)
                .unwrap_or_default(),
            keep,
        })
    }
}

impl IncidentSettings {
    pub(crate) fn reach_of(&self, name: &str) -> TriggerWindow {
        self.triggers.iter().find(|it| it.name == name).map_or(self.default_reach, |it| it.reach)
    }

    /// How far out of order a frame may come and still be in the incident that it belongs to.
    pub(crate) fn tolerable_disorder(&self) -> Duration {
        self.triggers.iter().map(|it| it.reach.before).fold(super::LEAST_AFTERLIFE, Duration::min)
    }

    /// How far back any trigger can reach.
    pub(super) fn longest_before(&self) -> Duration {
        self.triggers
            .iter()
            .map(|it| it.reach.before)
            .fold(self.default_reach.before, Duration::max)
    }
}

/// Of a trigger or a mark.
pub(crate) fn check_name(name: &str) -> Result<(), String> {
    match name.len() {
        1..=LONGEST_NAME => Ok(()),
        len => Err(format!("a name is 1 to {LONGEST_NAME} bytes long, and this one has {len}")),
    }
}

/// A window waits at least this long for frames that were held up on their way.
pub(super) const LEAST_AFTERLIFE: Duration = Duration::from_millis(500);
