use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

use busreel_expr::ExprError;
use clap::Parser;
use tracing::Level;

use crate::log::{self, Printable, PrintableJson};
use crate::manual;

/// For the end of `--help`.
pub const EXIT_CODES: &str = "Exit codes: 0 fine; 1 failed; 2 wrong usage or configuration; \
    3 finished, but data was lost, damaged or skipped; 4 `busplay diff` or `report --golden` found differences.";

/// How a command that ran to its end went. The numbers are the exit codes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outcome {
    Fine = 0,
    /// Data was lost, damaged or skipped.
    Incomplete = 3,
    /// Two recordings differ.
    Different = 4,
}

impl Outcome {
    pub fn incomplete_if(is_incomplete: bool) -> Self {
        if is_incomplete { Self::Incomplete } else { Self::Fine }
    }
}

/// A mistake in the flags or the configuration: exit code 2, where other errors give 1.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct UsageError(String);

impl UsageError {
    pub fn of(message: impl Display) -> anyhow::Error {
        Self(message.to_string()).into()
    }
}

/// Returns early with a [`UsageError`].
#[macro_export]
macro_rules! bail_usage {
    ($($format:tt)*) => { return Err($crate::UsageError::of(format_args!($($format)*))) };
}

/// Parses the command line, runs it with logging set up, and turns its result into the exit code.
pub fn run_main<Command: Parser>(run: impl FnOnce(Command) -> anyhow::Result<Outcome>) -> ExitCode {
    log::install();
    let mut program = Command::command().subcommand(manual::command());
    let mut matches = program.get_matches_mut();
    let code = exit_code(match manual::requested(&matches) {
        Some(share) => manual::write(Command::command(), share).map(|()| Outcome::Fine),
        None => run(Command::from_arg_matches_mut(&mut matches)
            .unwrap_or_else(|error| error.format(&mut program).exit())),
    });
    log::flush();
    code
}

fn exit_code(result: anyhow::Result<Outcome>) -> ExitCode {
    let error = match result {
        Ok(outcome) => return ExitCode::from(outcome as u8),
        Err(error) => error,
    };
    // A reader such as `head` has all it wanted.
    if error.downcast_ref::<io::Error>().is_some_and(|e| e.kind() == io::ErrorKind::BrokenPipe) {
        return ExitCode::SUCCESS;
    }
    if error.is::<ExprError>() {
        // The one error of several lines, which a log line cannot hold.
        for line in format!("error: {error:#}").lines() {
            log::submit(Level::ERROR, Printable(line).to_string());
        }
        return ExitCode::from(2);
    }
    tracing::error!("{error:#}");
    ExitCode::from(if error.is::<UsageError>() { 2 } else { 1 })
}

/// Prints one JSON line on stdout.
pub fn print_json(value: &impl serde::Serialize) -> io::Result<()> {
    writeln!(io::stdout(), "{}", PrintableJson(&serde_json::to_string(value)?))
}
