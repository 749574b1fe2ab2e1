//! Output files appear whole or not at all.

use std::fs::File;
use std::io;
use std::path::Path;

use anyhow::Context;
use busreel_runtime::replace_file;

const MODE: u32 = 0o640;

pub(crate) fn write_whole(
    path: &Path,
    write: impl FnOnce(File) -> io::Result<()>,
) -> anyhow::Result<()> {
    replace_file(path, MODE, write).with_context(|| format!("cannot write {}", path.display()))
}
