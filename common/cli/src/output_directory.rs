//! A directory of outputs, which appears only once it is whole.

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use tempfile::TempDir;

use crate::output_file::directory_of;

/// Removes its argument once its input ends, which the kernel sees to however this process ends.
const REMOVER: &str = r#"trap '' HUP INT QUIT TERM; read -r _; rm -rf -- "$1""#;

/// Unlike a file, a directory cannot exist without a name. So a shell waits to remove it.
#[derive(Debug)]
pub struct OutputDirectory {
    scratch: TempDir,
    target: PathBuf,
    /// `None` on a system without a shell.
    remover: Option<Child>,
}

impl OutputDirectory {
    pub fn create(target: &Path) -> io::Result<Self> {
        let mut builder = tempfile::Builder::new();
        let scratch =
            builder.permissions(Permissions::from_mode(0o750)).tempdir_in(directory_of(target))?;
        let mut remover = Command::new("/bin/sh");
        remover.args(["-c", REMOVER, "busplay"]).arg(scratch.path()).process_group(0);
        let remover = remover.stdin(Stdio::piped()).stdout(Stdio::null()).spawn().ok();
        Ok(Self { scratch, target: target.into(), remover })
    }

    /// Where to write meanwhile.
    pub fn path(&self) -> &Path {
        self.scratch.path()
    }

    pub fn finish(self) -> io::Result<()> {
        fs::rename(self.path(), &self.target)
    }
}

impl Drop for OutputDirectory {
    fn drop(&mut self) {
        if let Some(remover) = &mut self.remover {
            // This closes its input. If it fails, `scratch` removes itself.
            let _ = remover.wait();
        }
    }
}
