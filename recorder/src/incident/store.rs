//! The incidents directory: its names, its budget, and who goes first when it is full.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, DirBuilder, File};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use busreel_store::write::{is_busreel_file, repair_with};
use busreel_store::{Event, FileName, Recording};
use busreel_wire::Timestamp;

use super::Ledger;
use crate::ring::{DIRECTORY_MODE, Directory, Limits};

/// On an incident's directory until it is complete. One that a crash interrupted keeps it.
const UNFINISHED_SUFFIX: &str = ".part";
const LONGEST_REASON: usize = 64;
const INTERRUPTED: &str = "the recorder was stopped without warning before it was complete";

#[derive(Debug)]
struct Shelved {
    priority: u32,
    sequence: u64,
    bytes: u64,
    /// It could not be deleted, and still takes room.
    is_stuck: bool,
}

#[derive(Debug)]
pub(super) struct IncidentStore {
    directory: Directory,
    /// `None` never evicts.
    max_bytes: Option<u64>,
    /// As last seen. Users and uploaders move them away, and back.
    incidents: BTreeMap<PathBuf, Shelved>,
    /// The directories of those that are being written.
    open: BTreeSet<PathBuf>,
    last_sequence: u64,
    ledger: Ledger,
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

impl IncidentStore {
    pub(super) fn new(directory: Directory, max_bytes: Option<u64>, ledger: &Ledger) -> Self {
        let (incidents, open) = Default::default();
        Self { directory, max_bytes, incidents, open, last_sequence: 0, ledger: ledger.clone() }
    }

    /// Each incident's directory with its sequence number.
    fn list(&self) -> Vec<(PathBuf, u64)> {
        let entries = fs::read_dir(self.directory.path()).into_iter().flatten().flatten();
        let numbered =
            |entry: fs::DirEntry| Some((entry.path(), sequence_of(entry.file_name().to_str()?)?));
        entries
            .filter(|entry| entry.file_type().is_ok_and(|it| it.is_dir()))
            .filter_map(numbered)
            .collect()
    }

    /// Takes in what earlier runs left, and repairs what they did not finish.
    pub(super) fn adopt(&mut self) {
        for (incident, sequence) in self.list() {
            self.last_sequence = self.last_sequence.max(sequence);
            let mut files = own_files(&incident);
            files.retain(|(_, name)| !name.is_finished() && self.max_bytes.is_some());
            for (path, name) in files {
                tracing::warn!("the incident {} is cut short: {INTERRUPTED}", incident.display());
                let note = Event::new(Event::CUT_SHORT, "", INTERRUPTED);
                let finished = path.with_file_name(name.finished().to_string());
                if let Err(error) = repair_with(&path, &finished, Some(note)) {
                    tracing::warn!(
                        "cannot repair {}: {error}; busplay reads it as it is",
                        path.display()
                    );
                }
            }
        }
        self.recount();
    }

    /// Looks at what the directory holds now.
    fn recount(&mut self) {
        if self.max_bytes.is_none() {
            return;
        }
        let mut known = std::mem::take(&mut self.incidents);
        for (path, sequence) in self.list().into_iter().filter(|it| !self.open.contains(&it.0)) {
            let (priority, is_stuck) = known
                .remove(&path)
                .map_or_else(|| (priority_of(&path), false), |it| (it.priority, it.is_stuck));
            let shelved = Shelved { priority, sequence, bytes: bytes_of(&path), is_stuck };
            self.incidents.insert(path, shelved);
        }
    }

    /// The next incident's final path.
    pub(super) fn reserve(&mut self, time: Timestamp, reason: &str) -> PathBuf {
        self.last_sequence += 1;
        let path = self.directory.path().join(directory_name(self.last_sequence, time, reason));
        self.open.insert(Self::unfinished_path(&path));
        path
    }

    pub(super) fn unfinished_path(path: &Path) -> PathBuf {
        let mut unfinished = path.to_owned();
        unfinished.as_mut_os_string().push(UNFINISHED_SUFFIX);
        unfinished
    }

    pub(super) fn create(&mut self, path: &Path) -> io::Result<()> {
        // The whole directory may have been moved away.
        self.directory.restore()?;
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
        priority: u32,
        is_complete: bool,
    ) -> io::Result<PathBuf> {
        let unfinished = Self::unfinished_path(path);
        self.open.remove(&unfinished);
        let renamed = is_complete
            .then(|| sync_directory(&unfinished).and_then(|()| fs::rename(&unfinished, path)));
        // If this fails, a power cut can bring the unfinished name back, which errs on the safe side.
        let _ = sync_directory(self.directory.path());
        let place = if matches!(renamed, Some(Ok(()))) { path.into() } else { unfinished };
        let sequence = path.file_name().and_then(|it| sequence_of(it.to_str()?)).unwrap_or(0);
        let shelved = Shelved { priority, sequence, bytes: bytes_of(&place), is_stuck: false };
        self.incidents.insert(place.clone(), shelved);
        renamed.transpose().map(|_| place)
    }

    /// Evicts until the incidents being written, of `open_bytes` together, fit. Says whether they do.
    pub(super) fn make_fit(&mut self, open_bytes: u64, priority: u32) -> bool {
        if self.fits(open_bytes) {
            return true;
        }
        self.recount();
        while !self.fits(open_bytes) {
            if !self.evict_one(priority) {
                return false;
            }
        }
        true
    }

    fn fits(&self, open_bytes: u64) -> bool {
        let held = self.incidents.values().map(|it| it.bytes).sum::<u64>() + open_bytes;
        let room = |max_bytes| self.directory.room(Limits { max_bytes, min_free: None }, held);
        self.max_bytes.is_none_or(|max_bytes| held <= room(max_bytes))
    }

    /// For a full disk. Says whether there was an incident that may go.
    pub(super) fn make_room(&mut self, priority: u32) -> bool {
        self.recount();
        self.max_bytes.is_some() && self.evict_one(priority)
    }

    /// Deletes the oldest incident of the lowest priority, unless that is above `priority`.
    fn evict_one(&mut self, priority: u32) -> bool {
        let may_go = |it: &Shelved| it.priority <= priority && it.bytes > 0 && !it.is_stuck;
        let candidates = self.incidents.iter_mut().filter(|(_, it)| may_go(it));
        let Some((path, shelved)) = candidates.min_by_key(|(_, it)| (it.priority, it.sequence))
        else {
            return false;
        };
        match own_files(path).iter().try_for_each(|(file, _)| fs::remove_file(file)) {
            Ok(()) => {
                tracing::warn!("evicted the incident {}", path.display());
                self.ledger.note_eviction(path);
                shelved.bytes = 0;
                // It stays if something of the user's is in it.
                let _ = fs::remove_dir(path);
            }
            Err(error) => {
                tracing::warn!(
                    "cannot delete the incident {}: {error}; passing it over",
                    path.display()
                );
                shelved.is_stuck = true;
            }
        }
        true
    }
}

fn bytes_of(incident: &Path) -> u64 {
    own_files(incident).iter().filter_map(|(file, _)| Some(fs::metadata(file).ok()?.len())).sum()
}

fn priority_of(incident: &Path) -> u32 {
    let marks = Recording::open(&[incident]).map(|recording| recording.marks()).unwrap_or_default();
    marks.iter().map(|mark| mark.priority).max().unwrap_or(0)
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
        let locked = Directory::lock(directory.path(), "--incidents").unwrap();
        let mut store = IncidentStore::new(locked, Some(4000), &Ledger::default());
        for priority in [5, 1, 0, 1] {
            let path = store.reserve(Timestamp::MIN, "x");
            store.create(&path).unwrap();
            let name = IncidentStore::unfinished_path(&path)
                .join(FileName::new(1, Timestamp::MIN).to_string());
            let writer =
                busreel_store::write::FileWriter::create(&name, &busreel_store::Origin::new(""))
                    .unwrap();
            File::options()
                .write(true)
                .open(writer.unfinished_path())
                .unwrap()
                .set_len(1000)
                .unwrap();
            store.put(&path, priority, true).unwrap();
        }
        let left =
            |store: &IncidentStore| BTreeSet::from_iter(store.list().into_iter().map(|it| it.1));
        assert!(store.make_fit(1500, 1));
        assert_eq!(left(&store), [1, 4].into());
        assert!(!store.make_fit(3500, 1));
        assert_eq!(left(&store), [1].into());
    }
}
