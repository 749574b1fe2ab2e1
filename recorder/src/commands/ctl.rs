use std::io::Write;
use std::path::PathBuf;

use busreel_cli::{Outcome, print_json, stdout};
use busreel_runtime::control;

use crate::control::{RecorderRequest, RecorderStatus};
use crate::metrics::Prometheus;

#[derive(clap::Args)]
pub(crate) struct RecorderCtlArguments {
    /// The recorder's control socket
    #[arg(
        long,
        global = true,
        value_name = "SOCKET",
        env = "BUSREC_CONTROL",
        default_value = "/run/busrec/control.sock"
    )]
    control: PathBuf,
    /// Print the reply as JSON
    #[arg(long, global = true)]
    json: bool,
    /// Print the counters in Prometheus' text format
    #[arg(long, global = true, conflicts_with = "json")]
    prometheus: bool,
    #[command(subcommand)]
    request: RecorderRequest,
}

pub(crate) fn run(arguments: &RecorderCtlArguments) -> anyhow::Result<Outcome> {
    let reply = control::call(&arguments.control, &arguments.request)?;
    if let Some(warning) = reply["warning"].as_str() {
        tracing::warn!("{warning}");
    }
    if arguments.json {
        print_json(&reply)?;
    } else if arguments.prometheus {
        write!(stdout(), "{}", Prometheus(&serde_json::from_value(reply)?))?;
    } else if let RecorderRequest::Status {} = arguments.request {
        write!(stdout(), "{}", serde_json::from_value::<RecorderStatus>(reply)?)?;
    }
    Ok(Outcome::Fine)
}
