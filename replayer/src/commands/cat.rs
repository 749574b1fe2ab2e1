//! `busplay cat`: one message a line.

use std::io::{self, BufWriter, IsTerminal, Write};

use busreel_analysis::signals::{Shapes, as_json};
use busreel_analysis::{NO_MESSAGES, NO_SIGNALS, NOTHING_PASSED, Paths, RecordFilter, Timeline};
use busreel_cli::describe::DescribeFlags;
use busreel_cli::{FilterFlags, Outcome, Window};
use busreel_derive::{Hex, Layers, ValueText, json_fields};
use busreel_runtime::log::{Printable, PrintableJson};
use busreel_store::{Layer, Query, Value};
use busreel_wire::{Direction, Frame};

#[derive(clap::Args)]
pub(crate) struct CatArguments {
    #[command(flatten)]
    paths: Paths,
    #[command(flatten)]
    window: Window,
    #[command(flatten)]
    filter: FilterFlags,
    #[command(flatten)]
    describe: DescribeFlags,
    /// Print only this layer, derived if it is not stored; repeat it for more [default: all that are stored, but state]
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

fn warn_of_absent_layers(timeline: &Timeline, asked: &[Shown]) {
    let lacks = |layer| {
        let topics = timeline.recording.topics();
        asked.contains(&layer) && !topics.iter().any(|topic| is_shown(topic.layer, &[layer]))
    };
    if lacks(Shown::Signals) {
        tracing::warn!("{NO_SIGNALS}");
    }
    if lacks(Shown::Messages) {
        tracing::warn!("{NO_MESSAGES}");
    }
}

pub(crate) fn run(arguments: &CatArguments) -> anyhow::Result<Outcome> {
    let given = arguments.describe.given()?;
    let is_described = given.is_some();
    let timeline = Timeline::open(&arguments.paths, given)?;
    let filter = timeline.filter(&arguments.filter)?;
    // Unless layers or topics are named, it prints what is stored.
    let names_topics = filter.as_ref().is_some_and(|it| it.needs().topic);
    let asks =
        |layer| arguments.layer.contains(&layer) || (arguments.layer.is_empty() && names_topics);
    // Beside a filter, descriptions only lend their names to a recording that has no signals.
    let has_signals = timeline.recording.topics().iter().any(|it| it.layer == Layer::Signals);
    let decodes = has_signals || filter.is_none();
    let derived = Layers {
        frames: false,
        messages: asks(Shown::Messages) || asks(Shown::State),
        signals: asks(Shown::Signals) || (arguments.layer.is_empty() && is_described && decodes),
    };
    let mut timeline = timeline.deriving(derived, filter.as_ref());
    if io::stdout().is_terminal() {
        timeline = timeline.without_progress();
    }
    let times = arguments.window.of(&timeline)?;
    let mut record_filter = RecordFilter::by_own_topic(filter.as_ref(), &timeline);
    let wanted: Vec<bool> = (timeline.recording.topics().iter())
        .map(|topic| {
            is_shown(topic.layer, &arguments.layer)
                && (derived.has(topic.layer) || !timeline.is_derived(topic))
                && record_filter.may_pass(topic)
        })
        .collect();
    warn_of_absent_layers(&timeline, &arguments.layer);
    let query = Query::all().during(times).topics(|topic| wanted[topic.index]);
    let shapes = Shapes::of(&timeline);
    let mut out = BufWriter::new(io::stdout().lock());
    let mut has_printed = false;
    let printed = timeline.for_each(query, |message, value| {
        if !record_filter.passes(message, value) {
            return Ok(());
        }
        has_printed = true;
        let values =
            shapes.read(message).and_then(|it| it.map_err(|fault| timeline.report(fault)).ok());
        if arguments.json {
            let mut object = (values.as_ref()).map_or_else(
                || json_fields(value),
                |it| serde_json::json!({ "values": as_json(it) }),
            );
            object["time_ns"] = message.log_time.as_nanos().into();
            object["topic"] = message.topic.name.as_str().into();
            if message.topic.source.is_some() {
                object["source"] = timeline.source_name(message.topic).into();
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
        // Only these hold text that came from outside.
        let is_sd = matches!(value, Value::Someip(it) if it.header.is_sd());
        match is_sd || matches!(value, Value::Event(_)) {
            true => write!(out, "{}", Printable(&ValueText(value).to_string()))?,
            false => write!(out, "{}", ValueText(value))?,
        }
        match value {
            Value::Frame(Frame::Ethernet(frame)) if arguments.hex => {
                writeln!(out, " {}", Hex(frame.data, ""))
            }
            Value::Someip(message) if arguments.hex => {
                writeln!(out, " {}", Hex(message.payload, ""))
            }
            _ => writeln!(out),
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
    Ok(timeline.outcome())
}
