use std::io::{self, Write};
use std::path::PathBuf;

use busreel_runtime::{Outcome, control, parse_filter, print_json};

use crate::play::{Request, Status};

#[derive(clap::Args)]
pub(crate) struct Arguments {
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

pub(crate) fn run(mut arguments: Arguments) -> anyhow::Result<Outcome> {
    if let Request::Open { recordings } = &mut arguments.request {
        // The player may have another working directory.
        *recordings = recordings.iter().map(std::path::absolute).collect::<Result<_, _>>()?;
    }
    if let Request::Step { to: Some(filter), .. } = &arguments.request {
        // Only here can a mistake be shown with its caret.
        parse_filter(filter)?;
    }
    let reply = control::call(&arguments.control, &arguments.request)?;
    if arguments.json {
        print_json(&reply)?;
    } else {
        writeln!(io::stdout(), "{}", serde_json::from_value::<Status>(reply)?)?;
    }
    Ok(Outcome::Fine)
}
