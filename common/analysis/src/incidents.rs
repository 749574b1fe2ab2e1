//! Incidents that do not say themselves that they are not whole.

use std::collections::BTreeSet;
use std::path::PathBuf;

use busreel_cli::directory_of;
use busreel_store::Recording;

pub const UNFINISHED: &str = "it is still being saved, or a crash interrupted it";

/// The directories whose names still have the suffix that the recorder takes off a complete incident.
pub fn unfinished_incidents(recording: &Recording) -> BTreeSet<PathBuf> {
    let is_unfinished = |directory: &PathBuf| {
        directory.canonicalize().is_ok_and(|it| it.extension().is_some_and(|it| it == "part"))
    };
    let directories: BTreeSet<PathBuf> =
        recording.files().iter().map(|it| directory_of(&it.path).into()).collect();
    directories.into_iter().filter(is_unfinished).collect()
}
