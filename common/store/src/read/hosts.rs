//! Telling apart ECUs that have one host name, as ECUs flashed from one image do.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::path::{Path, PathBuf};

use busreel_wire::Timestamp;

use super::FileInfo;

/// The time that each boot of a host covers, by directory and boot id.
type Boots<'a> = BTreeMap<(&'a Path, &'a str), Range<Timestamp>>;

/// The name of each file's host: its own, unless that is several ECUs', and then its directory's.
pub(super) fn names(files: &[FileInfo]) -> Vec<String> {
    let mut hosts: BTreeMap<&str, Boots<'_>> = BTreeMap::new();
    for file in files.iter().filter(|file| !file.span.is_empty()) {
        if let Some(origin) = file.origin.as_ref().filter(|it| !it.boot_id.is_empty()) {
            let boots = hosts.entry(&origin.host).or_default();
            let span = boots.entry((directory(file), &origin.boot_id)).or_insert(file.span.clone());
            *span = span.start.min(file.span.start)..span.end.max(file.span.end);
        }
    }
    let shared: BTreeMap<_, _> = (hosts.iter())
        .filter(|(_, boots)| are_several_ecus(boots))
        .map(|(&host, boots)| (host, name_directories(boots)))
        .collect();
    let name = |file: &FileInfo| {
        let host = file.origin.as_ref().map_or("", |origin| &origin.host);
        let by_directory = shared.get(host).and_then(|names| names.get(directory(file)));
        by_directory.map_or(host, String::as_str).to_owned()
    };
    files.iter().map(name).collect()
}

fn directory(file: &FileInfo) -> &Path {
    file.path.parent().filter(|it| !it.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// One ECU is never in two boots at once. Within a directory, it is its clock that started over.
fn are_several_ecus(boots: &Boots<'_>) -> bool {
    boots.iter().any(|((directory, boot), span)| {
        boots.iter().any(|((other_directory, other_boot), other)| {
            let overlap = span.start < other.end && other.start < span.end;
            overlap && boot != other_boot && !share_a_boot(boots, directory, other_directory)
        })
    })
}

fn share_a_boot(boots: &Boots<'_>, one: &Path, other: &Path) -> bool {
    boots.keys().any(|&(directory, boot)| directory == one && boots.contains_key(&(other, boot)))
}

/// Directories that share a boot, such as a ring and its incidents, get one name.
fn name_directories<'a>(boots: &Boots<'a>) -> BTreeMap<&'a Path, String> {
    let directories: BTreeSet<&Path> = boots.keys().map(|&(directory, _)| directory).collect();
    let eldest = |directory: &'a Path| {
        let mut all = directories.iter().copied();
        all.find(|other| share_a_boot(boots, other, directory)).unwrap_or(directory)
    };
    let ecus: BTreeSet<&Path> = directories.iter().map(|it| eldest(it)).collect();
    directories.iter().map(|&it| (it, distinctive_part(eldest(it), &ecus))).collect()
}

/// The last component of `path` that none of the others has, or else all of them.
fn distinctive_part(path: &Path, all: &BTreeSet<&Path>) -> String {
    let full = |path: &Path| std::path::absolute(path).unwrap_or_else(|_| path.into());
    let others: Vec<PathBuf> = all.iter().filter(|&&it| it != path).map(|it| full(it)).collect();
    let own = full(path);
    let part = own.iter().rfind(|part| !others.iter().flatten().any(|it| it == *part));
    part.unwrap_or(path.as_os_str()).to_string_lossy().into_owned()
}
