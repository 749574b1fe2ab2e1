//! `busplay` turns recordings into traffic, files or answers.

mod commands;
mod play;
mod report;
mod serve;
mod services;

use std::process::ExitCode;

use clap::Parser;

/// Replays, inspects and exports Busreel recordings
#[derive(Parser)]
#[command(version, after_help = busreel_cli::EXIT_CODES)]
enum Command {
    /// Send a recording back onto the network, at its recorded pace
    Play(Box<commands::play::Arguments>),
    /// Command a player that was started with --control
    Ctl(commands::ctl::Arguments),
    /// Show a recording's span, sources, topics, sizes and losses
    Info(commands::info::Arguments),
    /// Print a recording, one message a line
    Cat(commands::cat::Arguments),
    /// Check every chunk, and look for missing files, losses and gaps
    Verify(commands::verify::Arguments),
    /// Write a recording in another tool's format
    Export(commands::export::Arguments),
    /// Judge a run against a golden recording
    Diff(commands::diff::Arguments),
    /// Draw a recording, or a run beside its golden one, on one HTML page
    Report(commands::report::Arguments),
}

fn main() -> ExitCode {
    busreel_cli::run_main(|command: Command| match command {
        Command::Play(arguments) => commands::play::run(*arguments),
        Command::Ctl(arguments) => commands::ctl::run(arguments),
        Command::Info(arguments) => commands::info::run(&arguments),
        Command::Cat(arguments) => commands::cat::run(&arguments),
        Command::Verify(arguments) => commands::verify::run(&arguments),
        Command::Export(arguments) => commands::export::run(&arguments),
        Command::Diff(arguments) => commands::diff::run(&arguments),
        Command::Report(arguments) => commands::report::run(&arguments),
    })
}
