use std::io::{self, Write};
use std::path::PathBuf;

use busreel_cli::{Outcome, print_json, stdout};
use busreel_runtime::control;
use busreel_runtime::log::Printable;

use crate::play::{PlayerStatus, Request};

const WRONG_USAGE: i32 = 2;

#[derive(clap::Args)]
pub(crate) struct PlayerCtlArguments {
    /// The player's control socket
    #[arg(
        long,
        global = true,
        value_name = "SOCKET",
        env = "BUSPLAY_CONTROL",
        default_value = "/run/busplay/control.sock"
    )]
    control: PathBuf,
    /// Print the reply as JSON
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    request: Request,
}

pub(crate) fn run(mut arguments: PlayerCtlArguments) -> anyhow::Result<Outcome> {
    if let Request::Open { recordings } = &mut arguments.request {
        // The player may have another working directory.
        *recordings = recordings.iter().map(std::path::absolute).collect::<Result<_, _>>()?;
    }
    let reply = control::call(&arguments.control, &arguments.request).inspect_err(|refusal| {
        // Only the player knows the recording's signal names, so it is the one to check a filter.
        // Its answer has several lines, which a log line cannot hold.
        let refusal = format!("error: {refusal}");
        if refusal.contains('\n') && refusal.ends_with('^') {
            let _ = refusal.lines().try_for_each(|it| writeln!(io::stderr(), "{}", Printable(it)));
            std::process::exit(WRONG_USAGE);
        }
    })?;
    if arguments.json {
        print_json(&reply)?;
    } else {
        let status = serde_json::from_value::<PlayerStatus>(reply)?;
        writeln!(stdout(), "{status}")?;
        status.frame_line().map_or(Ok(()), |line| writeln!(stdout(), "{line}"))?;
    }
    Ok(Outcome::Fine)
}
