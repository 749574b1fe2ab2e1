//! Man pages and shell completions, made from the definitions that parse the command line.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Context;
use clap::{Arg, ArgMatches, Command, value_parser};
use clap_complete::Shell;

const COMMAND: &str = "write-manual";
const SHARE: &str = "SHARE";

/// For whoever packages the programs, so `--help` does not list it.
pub(crate) fn command() -> Command {
    Command::new(COMMAND)
        .hide(true)
        .about("Write man pages and shell completions below a directory such as /usr/local/share")
        .arg(Arg::new(SHARE).required(true).value_parser(value_parser!(PathBuf)))
}

/// Where to write, if that is what the command line asks for.
pub(crate) fn requested(matches: &ArgMatches) -> Option<&PathBuf> {
    matches.subcommand_matches(COMMAND)?.get_one(SHARE)
}

pub(crate) fn write(mut program: Command, share: &Path) -> anyhow::Result<()> {
    let name = program.get_name().to_owned();
    let pages = share.join("man/man1");
    fs::create_dir_all(&pages)
        .and_then(|()| clap_mangen::generate_to(program.clone(), &pages))
        .with_context(|| format!("cannot write into {}", pages.display()))?;
    for (shell, directory, file) in [
        (Shell::Bash, "bash-completion/completions", name.clone()),
        (Shell::Zsh, "zsh/site-functions", format!("_{name}")),
        (Shell::Fish, "fish/vendor_completions.d", format!("{name}.fish")),
    ] {
        let (directory, mut script) = (share.join(directory), Vec::new());
        clap_complete::generate(shell, &mut program, &name, &mut script);
        fs::create_dir_all(&directory)
            .and_then(|()| fs::write(directory.join(file), script))
            .with_context(|| format!("cannot write into {}", directory.display()))?;
    }
    Ok(())
}
