use std::io::{self, BufWriter, Write};

use busreel_runtime::log::Printable;
use busreel_runtime::{Outcome, Window};
use busreel_store::{Query, Value};
use busreel_wire::{Direction, Frame};

use crate::describe::{Hex, Summary, fields};
use crate::reading::{Paths, Reading};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    #[command(flatten)]
    paths: Paths,
    #[command(flatten)]
    window: Window,
    /// Print each Ethernet frame's bytes too
    #[arg(long, short = 'x')]
    hex: bool,
    /// Print one JSON object a line, with every field
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(arguments: &Arguments) -> anyhow::Result<Outcome> {
    let reading = Reading::open(&arguments.paths)?;
    let query = Query::all().during(arguments.window.resolve(&reading.recording.span())?);
    let mut out = BufWriter::new(io::stdout().lock());
    reading.for_each(query, |message, value| {
        if arguments.json {
            let mut object = fields(value);
            object["time_ns"] = message.log_time.as_nanos().into();
            object["topic"] = message.topic.name.as_str().into();
            if message.topic.source.is_some() {
                object["source"] = reading.source_name(message.topic).into();
            }
            return writeln!(out, "{object}");
        }
        write!(out, "{:.6} {} ", message.log_time, Printable(&message.topic.name))?;
        if let Value::Frame(frame) = value
            && frame.direction() != Direction::Unknown
        {
            write!(out, "{} ", frame.direction().name())?;
        }
        match value {
            Value::Frame(Frame::Ethernet(frame)) if arguments.hex => {
                writeln!(out, "{} {}", Summary(value), Hex(frame.data, ""))
            }
            _ => writeln!(out, "{}", Summary(value)),
        }
    })?;
    out.flush()?;
    Ok(reading.outcome())
}
