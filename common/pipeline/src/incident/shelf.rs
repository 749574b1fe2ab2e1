//! The incidents directory: its names, its budget, and who goes first when it is full.

use std::fs::{self, DirBuilder, File};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use busreel_store::write::{is_busreel_file, repair};
use busreel_store::{FileName, Recording};
use busreel_wire::Timestamp;

use crate::output::{DIRECTORY_MODE, Directory, Limits};

/// On an incident's directory until it is complete. One that a crash interrupted keeps it.
const UNFINISHED_SUFFIX: &str = ".part";
const LONGEST_REASON: usize = 64;

#[derive(Debug)]
struct Shelved {
    priority: u32,
    sequence: u64,
    path: PathBuf,
    bytes: u64,
}

#[derive(Debug)]
pub(super) struct Shelf {
    directory: Directory,
    /// `None` never evicts.
    max_bytes: Option<u64>,
    incidents: Vec<Shelved>,
    last_sequence: u64,
}

/// `<sequence>_<UTC time>_<reason>`, with the reason made safe as a part of a file name.
fn directory_name(sequence: u64, time: Timestamp, reason: &str) -> String {
    let is_safe = |c: char| c.is_ascii_alphanumeric() || c == '-' || c == '_';
    let reason: String =
        reason.chars().map(|c| if is_safe(c) { c } else { '_' }).take(LONGEST_REASON).collect();
    format!("{sequence:08}_{}_{reason}", time.basic_format())
}

fn sequence_of(name: &str) -> Option<u64> {
    let mut parts = name.splitn(3, '_');
    let (sequence, time, _reason) = (parts.next()?, parts.next()?, parts.next()?);
    Some(FileName::parse(&format!("{sequence}_{time}.mcap"))?.sequence())
}

/// The files that a recorder wrote there. Users may keep their notes beside them.
fn own_files(incident: &Path) -> Vec<(PathBuf, FileName)> {
    let named =
        |entry: fs::DirEntry| Some((entry.path(), FileName::parse(entry.file_name().to_str()?)?));
    fs::read_dir(incident)
        .into_iter()
        .flatten()
        .flatten()
        .filter_map(named)
        .filter(|(path, _)| is_busreel_file(path))
        .collect()
}

pub(super) fn sync_directory(path: &Path) -> io::Result<()> {
    File::open(path)?.sync_all()
}

impl Shelf {
    pub(super) fn open(path: &Path, max_bytes: Option<u64>) -> anyhow::Result<Self> {
        Ok(Self {
            directory: Directory::lock(path, "--incidents")?,
            max_bytes,
            incidents: Vec::new(),
            last_sequence: 0,
        })
    }

    /// Takes in what earlier runs left, and repairs what they did not finish.
    pub(super) fn adopt(&mut self) {
        for entry in fs::read_dir(self.directory.path()).into_iter().flatten().flatten() {
            let Some(sequence) = entry.file_name().to_str().and_then(sequence_of) else { continue };
            self.last_sequence = self.last_sequence.max(sequence);
            if self.max_bytes.is_none() || !entry.file_type().is_ok_and(|it| it.is_dir()) {
                continue;
            }
            for (path, name) in
                own_files(&entry.path()).into_iter().filter(|(_, name)| !name.is_finished())
            {
                if let Err(error) = repair(&path, &path.with_file_name(name.finished().to_string()))
                {
                    tracing::warn!(
                        "cannot repair {}: {error}; busplay reads it as it is",
                        path.display()
                    );
                }
            }
            let marks = Recording::open(&[entry.path()])
                .map(|recording| recording.marks())
                .unwrap_or_default();
            self.add(
                entry.path(),
                sequence,
                marks.iter().map(|mark| mark.priority).max().unwrap_or(0),
            );
        }
    }

    fn add(&mut self, path: PathBuf, sequence: u64, priority: u32) {
        let bytes = own_files(&path)
            .iter()
            .filter_map(|(file, _)| Some(fs::metadata(file).ok()?.len()))
            .sum();
        self.incidents.push(Shelved { priority, sequence, path, bytes });
    }

    /// The next incident's sequence number and final path.
    pub(super) fn reserve(&mut self, time: Timestamp, reason: &str) -> (u64, PathBuf) {
        self.last_sequence += 1;
        (
            self.last_sequence,
            self.directory.path().join(directory_name(self.last_sequence, time, reason)),
        )
    }

    pub(super) fn unfinished_path(path: &Path) -> PathBuf {
        let mut unfinished = path.to_owned();
        unfinished.as_mut_os_string().push(UNFINISHED_SUFFIX);
        unfinished
    }

    pub(super) fn create(&self, path: &Path) -> io::Result<()> {
        DirBuilder::new()
            .recursive(true)
            .mode(DIRECTORY_MODE)
            .create(Self::unfinished_path(path))?;
        sync_directory(self.directory.path())
    }

    /// Shelves the incident, under its final name if `is_complete`. Returns where it is.
    pub(super) fn put(
        &mut self,
        path: &Path,
        sequence: u64,
        priority: u32,
        is_complete: bool,
    ) -> PathBuf {
        let unfinished = Self::unfinished_path(path);
        let is_renamed = is_complete
            && sync_directory(&unfinished).and_then(|()| fs::rename(&unfinished, path)).is_ok();
        // If this fails, a power cut can bring the unfinished name back, which errs on the safe side.
        let _ = sync_directory(self.directory.path());
        let path = if is_renamed { path.into() } else { unfinished };
        self.add(path.clone(), sequence, priority);
        path
    }

    /// Evicts until the incidents being written, of `open_bytes` together, fit. Says whether they do.
    pub(super) fn make_fit(&mut self, open_bytes: u64, priority: u32) -> bool {
        let Some(max_bytes) = self.max_bytes else { return true };
        loop {
            let held = self.incidents.iter().map(|it| it.bytes).sum::<u64>() + open_bytes;
            if held <= self.directory.room(Limits { max_bytes, min_free: None }, held) {
                return true;
            }
            if !self.evict_one(priority) {
                return false;
            }
        }
    }

    /// Deletes the oldest incident of the lowest priority, unless that is above `priority`.
    pub(super) fn evict_one(&mut self, priority: u32) -> bool {
        let candidates = self
            .incidents
            .iter()
            .enumerate()
            .filter(|(_, it)| self.max_bytes.is_some() && it.priority <= priority);
        let Some((place, _)) = candidates.min_by_key(|(_, it)| (it.priority, it.sequence)) else {
            return false;
        };
        let Shelved { path, .. } = self.incidents.swap_remove(place);
        match own_files(&path).iter().try_for_each(|(file, _)| fs::remove_file(file)) {
            Ok(()) => tracing::warn!("evicted the incident {}", path.display()),
            Err(error) => tracing::warn!(
                "cannot delete the incident {}: {error}; passing it over",
                path.display()
            ),
        }
        // It stays if something of the user's is in it.
        let _ = fs::remove_dir(&path);
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reason_cannot_leave_the_directory() {
        let name = directory_name(7, Timestamp::from_parts(1_790_000_000, 0), "../../etc/x\n.part");
        assert_eq!(name, "00000007_20260921T141320Z_______etc_x__part");
        assert_eq!(
            (sequence_of(&name), sequence_of("kept"), sequence_of("1_2_3")),
            (Some(7), None, None)
        );
    }

    #[test]
    fn the_lowest_priority_goes_first_and_a_higher_one_never() {
        let directory = tempfile::tempdir().unwrap();
        let mut shelf = Shelf::open(directory.path(), Some(400)).unwrap();
        for (sequence, priority) in [(1, 5), (2, 1), (3, 0), (4, 1)] {
            shelf.incidents.push(Shelved {
                priority,
                sequence,
                path: directory.path().join("gone"),
                bytes: 100,
            });
        }
        let left = |shelf: &Shelf| {
            shelf.incidents.iter().map(|it| it.sequence).collect::<std::collections::BTreeSet<_>>()
        };
        assert!(shelf.make_fit(150, 1));
        assert_eq!(left(&shelf), [1, 4].into());
        assert!(!shelf.make_fit(350, 1));
        assert_eq!(left(&shelf), [1].into());
    }
}
