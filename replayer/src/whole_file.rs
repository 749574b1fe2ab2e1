//! Output files appear whole or not at all.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use anyhow::Context;

/// Puts a file at `path` only once it is whole, so that a failure harms nothing that was there.
pub(crate) fn write_whole(
    path: &Path,
    write: impl FnOnce(File) -> io::Result<()>,
) -> anyhow::Result<()> {
    let mut scratch = path.to_owned();
    scratch.as_mut_os_string().push(".tmp");
    // What is there already could be a link to elsewhere, or open to everyone.
    let _ = fs::remove_file(&scratch);
    let file = File::options().write(true).create_new(true).mode(0o640).open(&scratch);
    let written = file.and_then(write).and_then(|()| fs::rename(&scratch, path));
    written
        .inspect_err(|_| drop(fs::remove_file(&scratch)))
        .with_context(|| format!("cannot write {}", path.display()))
}
