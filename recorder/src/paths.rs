use std::io;
use std::path::{Path, PathBuf};

/// The absolute path with its links followed, as far as it exists.
pub(crate) fn resolved(path: &Path) -> io::Result<PathBuf> {
    let absolute = std::path::absolute(path)?;
    let real = |up: &Path| Some(up.canonicalize().ok()?.join(absolute.strip_prefix(up).ok()?));
    Ok(absolute.ancestors().find_map(real).unwrap_or(absolute))
}
