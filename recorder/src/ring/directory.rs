//! The recording's directory: the lock on it, what is in it, and the room it has.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, anyhow};
use busreel_cli::ByteSize;
use busreel_store::FileName;
use nix::sys::statvfs::statvfs;
use nix::unistd::{AccessFlags, eaccess};

use super::Limits;
use super::eviction::Space;
use crate::settings::RecordingSettings;

pub(crate) const DIRECTORY_MODE: u32 = 0o750;

/// A directory that no other recorder can use while this exists.
#[derive(Debug)]
pub(crate) struct Directory {
    path: Arc<Path>,
    /// The lock is on the directory itself: it needs no side file, and ends with the process.
    lock: File,
}

fn unwritable(path: &Path, flag: &str, cause: impl Into<io::Error>) -> anyhow::Error {
    anyhow!(
        "cannot write to {}: {}; give {flag} a directory that this user can write to",
        path.display(),
        cause.into()
    )
}

fn taken(path: &Path, flag: &str) -> anyhow::Error {
    anyhow!(
        "another busrec is recording into {}; stop it, or give {flag} another directory",
        path.display()
    )
}

impl Directory {
    /// `flag` is how the user names this directory.
    pub(crate) fn lock(path: &Path, flag: &str) -> anyhow::Result<Self> {
        if path.exists() && !path.is_dir() {
            return Err(unwritable(path, flag, io::ErrorKind::NotADirectory));
        }
        DirBuilder::new()
            .recursive(true)
            .mode(DIRECTORY_MODE)
            .create(path)
            .map_err(|cause| unwritable(path, flag, cause))?;
        eaccess(path, AccessFlags::W_OK | AccessFlags::X_OK)
            .map_err(|cause| unwritable(path, flag, cause))?;
        let lock = File::open(path).map_err(|cause| unwritable(path, flag, cause))?;
        match lock.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => return Err(taken(path, flag)),
            // Some network file systems cannot lock a directory.
            Err(TryLockError::Error(cause)) => tracing::warn!(
                "cannot lock {}: {cause}; start no second recorder there",
                path.display()
            ),
        }
        Ok(Self { path: path.into(), lock })
    }

    /// Makes and locks the directory again if it was removed or replaced, and says whether it was.
    pub(crate) fn restore(&mut self) -> io::Result<bool> {
        let identity = |metadata: fs::Metadata| (metadata.dev(), metadata.ino());
        if fs::metadata(&self.path).map(identity).ok() == Some(identity(self.lock.metadata()?)) {
            return Ok(false);
        }
        *self = Self::lock(&self.path, "the recorder").map_err(io::Error::other)?;
        Ok(true)
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(super) fn shared_path(&self) -> Arc<Path> {
        Arc::clone(&self.path)
    }

    /// How much it may hold under `limits`, given that it holds `held` now.
    pub(crate) fn room(&self, limits: Limits, held: u64) -> u64 {
        limits.room(held, space(&self.path).unwrap_or(Space::UNLIMITED))
    }

    /// The entries named as a recorder names its files, oldest first.
    pub(super) fn file_names(&self) -> anyhow::Result<Vec<FileName>> {
        let entries = fs::read_dir(&self.path)
            .with_context(|| format!("cannot list {}", self.path.display()))?;
        let mut names: Vec<_> = entries
            .filter_map(|entry| FileName::parse(entry.ok()?.file_name().to_str()?))
            .collect();
        names.sort();
        Ok(names)
    }
}

pub(super) fn space(path: &Path) -> io::Result<Space> {
    let stats = statvfs(path)?;
    let bytes = |blocks| {
        u64::try_from(u128::from(blocks) * u128::from(stats.fragment_size())).unwrap_or(u64::MAX)
    };
    // ramfs, and tmpfs without a size, have no limit and report none.
    Ok(if stats.blocks() == 0 {
        Space::UNLIMITED
    } else {
        Space { size: bytes(stats.blocks()), free: bytes(stats.blocks_available()) }
    })
}

/// The directories of one run, locked.
#[derive(Debug)]
pub(crate) struct Directories {
    pub(crate) ring: Directory,
    pub(crate) incidents: Option<Directory>,
    pub(crate) kept: Option<Directory>,
}

impl Directories {
    /// Makes those that do not exist, and touches no file in them.
    pub(crate) fn lock(settings: &RecordingSettings) -> anyhow::Result<Self> {
        let mut all = settings.directories().map(|(flag, path)| Directory::lock(path, flag));
        let mut next = |is_wanted: bool| is_wanted.then(|| all.next()).flatten().transpose();
        Ok(Self {
            ring: next(true)?.context("no directory to record into")?,
            incidents: next(settings.incidents.directory.is_some())?,
            kept: next(settings.incidents.keep.is_some())?,
        })
    }
}

/// Fails as taking the directory would, and creates nothing. Returns the part that exists.
pub(crate) fn check_access(path: &Path, flag: &str) -> anyhow::Result<PathBuf> {
    let absolute = std::path::absolute(path)?;
    let existing =
        absolute.ancestors().find(|it| it.symlink_metadata().is_ok()).unwrap_or(&absolute);
    if !existing.is_dir() {
        return Err(unwritable(path, flag, io::ErrorKind::NotADirectory));
    }
    eaccess(existing, AccessFlags::W_OK | AccessFlags::X_OK)
        .map_err(|cause| unwritable(path, flag, cause))?;
    if existing == absolute {
        let directory = File::open(path).map_err(|cause| unwritable(path, flag, cause))?;
        if let Err(TryLockError::WouldBlock) = directory.try_lock() {
            return Err(taken(path, flag));
        }
    }
    Ok(existing.into())
}

/// What `busrec check` says of the directory. It creates nothing.
pub(crate) fn check_directory(path: &Path, flag: &str, limits: Limits) -> anyhow::Result<String> {
    let space = space(&check_access(path, flag)?)?;
    let (free, floor) = (ByteSize(space.free), ByteSize(limits.floor(space)));
    let room = limits.room(bytes_below(path, 1), space);
    if room == 0 {
        tracing::warn!(
            "{} has {free} free, and {floor} must stay free, so it will hold next to nothing; make room",
            path.display()
        );
    }
    Ok(format!("{} has {free} free; it will hold {}", path.display(), ByteSize(room)))
}

/// The size of a recorder's files in a directory, and in those up to `depth` levels below it.
fn bytes_below(path: &Path, depth: u32) -> u64 {
    let size = |entry: fs::DirEntry| match entry.file_name().to_str().and_then(FileName::parse) {
        Some(_) => entry.metadata().map_or(0, |it| it.len()),
        None if depth > 0 => bytes_below(&entry.path(), depth - 1),
        None => 0,
    };
    fs::read_dir(path).into_iter().flatten().flatten().map(size).sum()
}
