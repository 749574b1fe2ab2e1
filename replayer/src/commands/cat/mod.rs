//! `busplay cat`: one message a line.

mod json;
mod text;

use std::io::{self, BufWriter, Write};

use busreel_runtime::describe::DescribeFlags;
use busreel_runtime::log::{Printable, PrintableJson};
use busreel_runtime::{FilterFlags, Outcome, Sieve, Window};
use busreel_store::{Layer, Query, Value};
use busreel_wire::{Direction, Frame};

use self::json::fields;
use self::text::Summary;
use crate::hex::Hex;
use crate::reading::{NO_MESSAGES, NO_SIGNALS, NOTHING_PASSED, Paths, Reading};
use crate::signals::{Shapes, as_json};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    #[command(flatten)]
    paths: Paths,
    #[command(flatten)]
    window: Window,
    #[command(flatten)]
    filter: FilterFlags,
    #[command(flatten)]
    describe: DescribeFlags,
    /// Print only this layer; repeat it for more [default: all but state]
    #[arg(long, value_delimiter = ',')]
    layer: Vec<Shown>,
    /// Print every Ethernet frame and payload whole, in hexadecimal
    #[arg(long, short = 'x')]
    hex: bool,
    /// Print one JSON object a line, with every field
    #[arg(long)]
    json: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Shown {
    Frames,
    Messages,
    Signals,
    State,
    Events,
}

fn is_shown(layer: Layer, asked: &[Shown]) -> bool {
    match layer {
        _ if asked.is_empty() => layer != Layer::State,
        Layer::Frames => asked.contains(&Shown::Frames),
        Layer::Messages(_) => asked.contains(&Shown::Messages),
        Layer::Signals => asked.contains(&Shown::Signals),
        Layer::State => asked.contains(&Shown::State),
        Layer::Events => asked.contains(&Shown::Events),
        _ => false,
    }
}

/// `cat` prints what is stored, and derives nothing.
fn warn_of_absent_layers(reading: &Reading, asked: &[Shown]) {
    let lacks = |layer| {
        let topics = reading.recording.topics();
        asked.contains(&layer) && !topics.iter().any(|topic| is_shown(topic.layer, &[layer]))
    };
    if lacks(Shown::Signals) {
        tracing::warn!("{NO_SIGNALS}");
    }
    if lacks(Shown::Messages) {
        tracing::warn!("{NO_MESSAGES}");
    }
}

pub(crate) fn run(arguments: &Arguments) -> anyhow::Result<Outcome> {
    let reading = Reading::open(&arguments.paths, arguments.describe.given()?)?;
    let filter = reading.filter(&arguments.filter)?;
    let times = arguments.window.of(&reading.recording)?;
    let mut sieve = Sieve::by_own_topic(filter.as_ref(), &reading.recording);
    let wanted: Vec<bool> = (reading.recording.topics().iter())
        .map(|topic| is_shown(topic.layer, &arguments.layer) && sieve.may_pass(topic))
        .collect();
    warn_of_absent_layers(&reading, &arguments.layer);
    let query = Query::all().during(times).topics(|topic| wanted[topic.index]);
    let shapes = Shapes::of(&reading);
    let mut out = BufWriter::new(io::stdout().lock());
    let mut has_printed = false;
    let printed = reading.for_each(query, |message, value| {
        if !sieve.passes(message, value) {
            return Ok(());
        }
        has_printed = true;
        let values =
            shapes.read(message).and_then(|it| it.map_err(|fault| reading.report(fault)).ok());
        if arguments.json {
            let mut object = (values.as_ref())
                .map_or_else(|| fields(value), |it| serde_json::json!({ "values": as_json(it) }));
            object["time_ns"] = message.log_time.as_nanos().into();
            object["topic"] = message.topic.name.as_str().into();
            if message.topic.source.is_some() {
                object["source"] = reading.source_name(message.topic).into();
            }
            return writeln!(out, "{}", PrintableJson(&object.to_string()));
        }
        write!(out, "{:.6} {} ", message.log_time, Printable(&message.topic.name))?;
        if let Some(values) = values {
            return writeln!(out, "{}", Printable(&values.to_string()));
        }
        if let Value::Frame(frame) = value
            && frame.direction() != Direction::Unknown
        {
            write!(out, "{} ", frame.direction().name())?;
        }
        match value {
            Value::Frame(Frame::Ethernet(frame)) if arguments.hex => {
                writeln!(out, "{} {}", Summary(value), Hex(frame.data, ""))
            }
            Value::Someip(message) if arguments.hex => {
                writeln!(out, "{} {}", Summary(value), Hex(message.payload, ""))
            }
            _ => writeln!(out, "{}", Summary(value)),
        }
    });
    match printed.and_then(|()| out.flush()) {
        // A reader such as `head` has all it wanted.
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => {}
        printed => printed?,
    }
    if filter.is_some() && !has_printed {
        tracing::warn!("{NOTHING_PASSED}");
    }
    Ok(reading.outcome())
}
