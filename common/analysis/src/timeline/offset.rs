//! `--offset`, which moves the clock of some of a recording's files.

use std::collections::{BTreeSet, HashMap};
use std::fs;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use busreel_cli::{Span, UsageError};
use busreel_store::{FileInfo, Recording};

use super::traces::{Traces, host_of};

#[derive(Debug, Clone)]
pub(super) struct Offset {
    what: String,
    nanos: i64,
}

impl FromStr for Offset {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (what, time) = (text.rsplit_once('=').filter(|(what, _)| !what.is_empty()))
            .ok_or("expected a host or a path and a time, such as ecu2=-1.5s")?;
        let size = time.strip_prefix(['+', '-']).unwrap_or(time);
        let Span(size) = size.parse::<Span>().map_err(|error| error.to_string())?;
        let nanos = i64::try_from(size.as_nanos()).map_err(|_| "it is over 292 years")?;
        Ok(Self { what: what.into(), nanos: if time.starts_with('-') { -nanos } else { nanos } })
    }
}

impl Offset {
    /// Whether it names this path, or a directory above it.
    fn covers(&self, path: &Path) -> bool {
        let Ok(named) = fs::canonicalize(&self.what) else { return false };
        // Any step of a path may be a link to somewhere else.
        path.ancestors().any(|up| fs::canonicalize(up).is_ok_and(|it| it.starts_with(&named)))
    }

    /// Whether it moves some of these traces and not the others, so that they cannot be merged.
    pub(super) fn separates(&self, traces: &[PathBuf]) -> bool {
        let is_named = |trace: &PathBuf| {
            host_of(trace).is_some_and(|host| host == self.what) || self.covers(trace)
        };
        traces.iter().any(is_named) && !traces.iter().all(is_named)
    }

    /// A host's name counts before a path that is spelt the same.
    fn files<'a>(
        &self,
        recording: &'a Recording,
        traces: &Traces,
    ) -> anyhow::Result<Vec<&'a FileInfo>> {
        let all = recording.files().iter();
        let mut files: Vec<_> = all.clone().filter(|file| file.host == self.what).collect();
        if files.is_empty() {
            files.extend(all.clone().filter(|file| match traces.traces_in(&file.path) {
                Some(paths) => paths.iter().all(|trace| self.covers(trace)),
                None => self.covers(&file.path),
            }));
        }
        if files.is_empty() {
            let hosts: BTreeSet<_> =
                all.map(|it| it.host.as_str()).filter(|it| !it.is_empty()).collect();
            let hosts =
                if hosts.is_empty() { "none".into() } else { Vec::from_iter(hosts).join(", ") };
            return Err(UsageError::of(format_args!(
                "--offset: `{}` is neither a path among the recordings nor one of their hosts: {hosts}",
                self.what
            )));
        }
        Ok(files)
    }
}

/// Offsets that concern the same file add up.
pub(super) fn shift(
    recording: Recording,
    traces: &Traces,
    offsets: &[Offset],
) -> anyhow::Result<Recording> {
    if offsets.is_empty() {
        return Ok(recording);
    }
    let mut shifts: HashMap<PathBuf, i64> = HashMap::new();
    for offset in offsets {
        for file in offset.files(&recording, traces)? {
            let shift = shifts.entry(file.path.clone()).or_default();
            *shift = shift.saturating_add(offset.nanos);
        }
    }
    let shift_of = |file: &FileInfo| shifts.get(&file.path).copied().unwrap_or(0);
    for file in recording.files().iter().filter(|file| !file.span.is_empty()) {
        if file.span.start.as_nanos().checked_add_signed(shift_of(file)).is_none() {
            return Err(UsageError::of(format_args!(
                "--offset moves {} to before 1970; move the other hosts forward instead",
                traces.name_of(&file.path)
            )));
        }
    }
    Ok(recording.shifted(shift_of))
}
