//! The places that a run writes to, tried without changing any. `run` refuses to start for just
//! what `check` reports.

use std::path::{Path, PathBuf};

use anyhow::Context;
use busreel_cli::{OutputFile, directory_of};
use busreel_runtime::control::ControlSocket;
use nix::unistd::{AccessFlags, Uid, User, eaccess};

use crate::config::CaptureSettings;
use crate::ring::{Limits, check_directory, resolved};
use crate::settings::RecordingSettings;

/// `SYS_UID_MAX` of the usual distributions. logind leaves the files of these users alone.
const LAST_SYSTEM_USER: u32 = 999;

/// A subject, and what there is to say of it.
pub(crate) type PlaceFinding = (String, anyhow::Result<String>);

pub(crate) fn check_places(
    recording: &RecordingSettings,
    capture: &CaptureSettings,
) -> Vec<PlaceFinding> {
    let budget = |max_bytes| Limits { max_bytes, min_free: None };
    let mut findings = Vec::new();
    for (flag, directory) in recording.directories() {
        let (subject, limits) = match (flag, &recording.incidents.keep) {
            ("--incidents", _) => ("incidents", budget(recording.incidents.max_bytes)),
            ("--keep-output", Some(keep)) => ("keep", budget(keep.max_bytes)),
            _ => ("output", capture.limits),
        };
        warn_of_deletion_at_logout(directory);
        findings.push((subject.into(), check_directory(directory, flag, limits)));
    }
    let will_be_made = |file: &Path| {
        let Ok(parent) = resolved(directory_of(file)) else { return false };
        let mut directories = recording.directories().filter_map(|(_, it)| resolved(it).ok());
        !parent.exists() && directories.any(|it| it.starts_with(&parent))
    };
    if let Some(path) = &capture.control {
        let mut checked = ControlSocket::check(path);
        if checked.is_ok() && !will_be_made(path) {
            checked = eaccess(directory_of(path), AccessFlags::W_OK | AccessFlags::X_OK)
                .map_err(std::io::Error::from)
                .with_context(|| format!("cannot listen on {}", path.display()));
        }
        findings.push(("control".into(), checked.map(|()| path.display().to_string())));
    }
    if let Some(file) = &capture.metrics {
        let checked = if will_be_made(file.path()) { Ok(()) } else { OutputFile::check(file) };
        findings.push(("metrics".into(), checked.map(|()| file.to_string())));
    }
    findings
}

fn warn_of_deletion_at_logout(directory: &Path) {
    let user = Uid::effective();
    let lingers = |user: User| Path::new("/var/lib/systemd/linger").join(user.name).exists();
    let path: PathBuf = resolved(directory).unwrap_or_default();
    let is_swept = path.starts_with("/dev/shm") && user.as_raw() > LAST_SYSTEM_USER;
    if (is_swept || path.starts_with("/run/user"))
        && !User::from_uid(user).ok().flatten().is_some_and(lingers)
    {
        tracing::warn!(
            "systemd-logind deletes {} when this user logs out; record into a directory of your own in /run: \
             `sudo install -d -o $USER /run/ring`",
            directory.display()
        );
    }
}
