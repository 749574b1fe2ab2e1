//! The recording's directory: the lock on it, what is in it, and the room it has.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, anyhow, bail};
use busreel_runtime::ByteSize;
use busreel_store::FileName;
use nix::sys::statvfs::statvfs;
use nix::unistd::{AccessFlags, eaccess};

use super::Limits;
use super::ring::Space;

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
            Err(TryLockError::WouldBlock) => {
                bail!(
                    "another busrec is recording into {}; stop it, or give {flag} another directory",
                    path.display()
                )
            }
            // Some network file systems cannot lock a directory.
            Err(TryLockError::Error(cause)) => tracing::warn!(
                "cannot lock {}: {cause}; start no second recorder there",
                path.display()
            ),
        }
        Ok(Self { path: path.into(), lock })
    }

    /// Makes and locks the directory again if it was removed or replaced, and says whether it was.
    pub(super) fn restore(&mut self) -> io::Result<bool> {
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

/// What `busrec check` says of the directory. It creates nothing.
pub fn check(path: &Path, flag: &str, limits: Limits) -> anyhow::Result<String> {
    let absolute = std::path::absolute(path)?;
    let existing = absolute.ancestors().find(|it| it.exists()).unwrap_or(&absolute);
    if !existing.is_dir() {
        return Err(unwritable(path, flag, io::ErrorKind::NotADirectory));
    }
    eaccess(existing, AccessFlags::W_OK | AccessFlags::X_OK)
        .map_err(|cause| unwritable(path, flag, cause))?;
    let space = space(existing)?;
    let ours = fs::read_dir(path)
        .into_iter()
        .flatten()
        .flatten()
        .filter(|entry| entry.file_name().to_str().and_then(FileName::parse).is_some());
    let held = ours.filter_map(|entry| Some(entry.metadata().ok()?.len())).sum();
    let (free, floor) = (ByteSize(space.free), ByteSize(limits.floor(space)));
    match limits.room(held, space) {
        0 => bail!(
            "{} has {free} free, and min_free is {floor}; make room or lower min_free",
            path.display()
        ),
        room => Ok(format!("{} has {free} free; it will hold {}", path.display(), ByteSize(room))),
    }
}
