//! Files that appear whole or not at all.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

/// Puts a file at `path` only once it is whole, so that nobody reads half of it and a failure
/// harms nothing that was there.
pub fn replace_file(
    path: &Path,
    mode: u32,
    write: impl FnOnce(File) -> io::Result<()>,
) -> io::Result<()> {
    let mut scratch = path.to_owned();
    scratch.as_mut_os_string().push(".tmp");
    // What is there already could be a link to elsewhere, or open to everyone.
    let _ = fs::remove_file(&scratch);
    let file = File::options().write(true).create_new(true).mode(mode).open(&scratch);
    let written = file.and_then(write).and_then(|()| fs::rename(&scratch, path));
    written.inspect_err(|_| drop(fs::remove_file(&scratch)))
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn a_failure_leaves_the_old_file_and_nothing_else() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("file");
        replace_file(&path, 0o600, |mut file| file.write_all(b"old")).unwrap();
        let failing = |mut file: File| file.write_all(b"new").and(Err(io::Error::other("full")));
        assert!(replace_file(&path, 0o600, failing).is_err());
        assert_eq!(fs::read(&path).unwrap(), b"old");
        assert_eq!(fs::read_dir(&directory).unwrap().count(), 1);
    }
}
