use std::io::{self, Write};

use busreel_runtime::{Outcome, Shutdown, Window, bail_usage, print_json};

use crate::play::{Driver, Rate, Route, Settings};
use crate::reading::Paths;
use crate::serve;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    #[command(flatten)]
    paths: Paths,
    /// Send a source's frames out of an interface; repeat it for more
    #[arg(long, value_name = "SOURCE=IF")]
    to: Vec<Route>,
    /// The speed: 2 is twice as fast, and max is as fast as the interfaces take it
    #[arg(long, default_value = "1")]
    rate: Rate,
    /// Play this many laps; 0 plays until stopped
    #[arg(long = "loop", value_name = "N", default_value_t = 1)]
    laps: u64,
    #[command(flatten)]
    window: Window,
    /// Print the closing summary as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    serve: serve::Flags,
}

pub(crate) fn run(arguments: Arguments) -> anyhow::Result<Outcome> {
    let shutdown = Shutdown::on_signals()?;
    let serve = arguments.serve.resolve()?;
    if arguments.to.is_empty() && serve.is_none() {
        bail_usage!(
            "nowhere to play to; give --to SOURCE=IF (`busplay info` lists the sources) or --serve IP"
        );
    }
    let laps = Some(arguments.laps).filter(|&laps| laps > 0);
    let settings = Settings {
        routes: arguments.to,
        serve,
        rate: arguments.rate,
        laps,
        window: arguments.window,
    };
    let report = Driver::new(settings, shutdown).run(&arguments.paths)?;
    if arguments.json {
        print_json(&report)?;
    } else {
        writeln!(io::stdout(), "{report}")?;
    }
    Ok(Outcome::incomplete_if(report.is_incomplete()))
}
