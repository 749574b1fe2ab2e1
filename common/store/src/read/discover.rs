//! Which files belong to a recording.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::{Damage, OpenError};
use crate::FileName;
use crate::layout::MAGIC;

/// Whether this is a directory or an MCAP file, going by content. It reads nothing from a pipe.
pub fn is_recording(path: &Path) -> bool {
    let mut magic = [0; MAGIC.len()];
    path.is_dir()
        || path.is_file()
            && File::open(path).and_then(|mut file| file.read_exact(&mut magic)).is_ok()
            && magic == MAGIC
}

/// The name an unfinished file will have, or `None` for any other file.
pub(super) fn finished_path(path: &Path) -> Option<PathBuf> {
    path.to_str()?.strip_suffix(FileName::UNFINISHED_SUFFIX).map(PathBuf::from)
}

/// Opens a file, which the recorder may have finished and renamed since it was listed.
pub(super) fn open(path: &Path) -> io::Result<File> {
    File::open(path).or_else(|error| finished_path(path).map_or(Err(error), File::open))
}

#[derive(Debug, Default)]
pub(super) struct Listing {
    pub(super) files: Vec<PathBuf>,
    pub(super) damage: Vec<Damage>,
    /// Files and directories by device and inode, so that links and repeats count once.
    seen: HashSet<(u64, u64)>,
}

impl Listing {
    pub(super) fn add(&mut self, path: &Path) -> Result<(), OpenError> {
        let unreadable = |cause| OpenError::Unreadable { path: path.into(), cause };
        let metadata = fs::metadata(path).map_err(unreadable)?;
        if !metadata.is_dir() && !metadata.is_file() {
            return Err(unreadable(io::Error::other(
                "a recording is read from files, not from a pipe or device",
            )));
        }
        if self.visit(path, &metadata).map_err(unreadable)? == 0 {
            return Err(OpenError::NoFiles { path: path.into() });
        }
        Ok(())
    }

    /// Returns how many entries were found here, counting those listed before.
    fn visit(&mut self, path: &Path, metadata: &fs::Metadata) -> io::Result<usize> {
        if !self.seen.insert((metadata.dev(), metadata.ino())) {
            return Ok(1);
        }
        if metadata.is_file() {
            self.files.push(path.into());
            return Ok(1);
        }
        let mut children =
            fs::read_dir(path)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
        children.sort();
        let mut found = 0;
        for child in children {
            let visited = match fs::metadata(&child) {
                Ok(metadata) if metadata.is_dir() || (metadata.is_file() && belongs(&child)) => {
                    self.visit(&child, &metadata)
                }
                Err(error) if belongs(&child) => Err(error),
                _ => continue,
            };
            match visited {
                Ok(count) => found += count,
                Err(error) => self.damage.push(Damage::new(&child, error)),
            }
        }
        Ok(found)
    }
}

fn belongs(path: &Path) -> bool {
    let is_mcap = |path: &Path| {
        path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("mcap"))
    };
    // An unfinished file beside its finished twin is what an interrupted repair left behind.
    finished_path(path)
        .map_or_else(|| is_mcap(path), |finished| is_mcap(&finished) && !finished.exists())
}
