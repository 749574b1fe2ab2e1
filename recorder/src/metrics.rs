//! The counters in Prometheus' text format.

use std::fmt::{self, Display, Formatter};
use std::io::Write;
use std::time::Duration;

use busreel_cli::OutputFile;
use busreel_runtime::{Shutdown, Worker, spawn};
use busreel_store::Counts;

use crate::control::RecorderStatus;

const PERIOD: Duration = Duration::from_secs(5);

pub(crate) struct Prometheus<'a>(pub(crate) &'a RecorderStatus);

type MetricCounter = (&'static str, &'static str, fn(&Counts) -> u64);

const COUNTERS: [MetricCounter; 9] = [
    ("received", "Frames that reached the source", |it| it.received),
    ("filtered", "Frames left out by the filter or a pause", |it| it.filtered),
    ("written", "Frames written", |it| it.written),
    ("messages", "SOME/IP messages written", |it| it.messages),
    ("malformed", "SOME/IP that could not be parsed", |it| it.malformed),
    ("incomplete", "SOME/IP messages of which a part never came", |it| it.incomplete),
    ("signals", "Decoded messages written", |it| it.signals),
    ("misfits", "Payloads that did not fit their description", |it| it.misfits),
    ("link_errors", "Frames that arrived damaged, or that the host discarded", |it| it.link_errors),
];

fn heading(f: &mut Formatter<'_>, name: &str, kind: &str, help: &str) -> fmt::Result {
    writeln!(f, "# HELP busrec_{name} {help}.\n# TYPE busrec_{name} {kind}")
}

/// Source names are letters, digits and underscores, so no label needs escaping.
impl Display for Prometheus<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let RecorderStatus { paused, uptime_s, queue, ring, sources, incidents, .. } = self.0;
        for (name, help, count) in COUNTERS {
            heading(f, &format!("{name}_total"), "counter", help)?;
            sources.iter().try_for_each(|(source, it)| {
                writeln!(f, "busrec_{name}_total{{source=\"{source}\"}} {}", count(&it.counts))
            })?;
        }
        heading(f, "dropped_total", "counter", "Frames lost")?;
        for (source, status) in sources {
            let it = status.counts.dropped;
            for (stage, count) in [
                ("driver", it.driver),
                ("socket", it.socket),
                ("queue", it.queue),
                ("storage", it.storage),
            ] {
                writeln!(
                    f,
                    "busrec_dropped_total{{source=\"{source}\",stage=\"{stage}\"}} {count}"
                )?;
            }
        }
        let cut_short = incidents.iter().filter(|it| !it.cut_short.is_empty()).count();
        for (name, help, value) in [
            ("paused", "Whether recording is paused", f64::from(*paused)),
            ("uptime_seconds", "Time since the start", *uptime_s),
            ("queue_bytes", "Bytes that wait for the writer", queue.bytes as f64),
            ("queue_capacity_bytes", "The most that the queue holds", queue.capacity as f64),
            ("ring_files", "Files in the ring", ring.files as f64),
            ("ring_bytes", "Size of the ring", ring.bytes as f64),
            (
                "ring_span_seconds",
                "Time that the ring holds",
                ring.end_ns.saturating_sub(ring.start_ns) as f64 / 1e9,
            ),
            (
                "incidents",
                "Incidents of this run, counting the last thousand",
                incidents.len() as f64,
            ),
            (
                "incidents_cut_short",
                "Those of them that do not hold all of their window",
                cut_short as f64,
            ),
        ] {
            heading(f, name, "gauge", help)?;
            writeln!(f, "busrec_{name} {value}")?;
        }
        Ok(())
    }
}

fn write(file: &OutputFile, status: &RecorderStatus) {
    let text = Prometheus(status).to_string();
    let written = file.write(|mut file| file.write_all(text.as_bytes()));
    written.unwrap_or_else(|error| tracing::warn!("{error:#}"));
}

/// Keeps a file up to date, for node_exporter's textfile collector.
pub(crate) struct MetricsFile {
    stop: Shutdown,
    thread: Worker<()>,
}

impl MetricsFile {
    pub(crate) fn start(
        file: OutputFile,
        status: impl Fn() -> RecorderStatus + Send + 'static,
    ) -> anyhow::Result<Self> {
        write(&file, &status());
        let stop = Shutdown::default();
        let stopped = stop.clone();
        let thread = spawn("metrics", move || {
            loop {
                let is_last = stopped.wait(PERIOD);
                write(&file, &status());
                if is_last {
                    return;
                }
            }
        })?;
        Ok(Self { stop, thread })
    }

    /// Writes the final counts.
    pub(crate) fn finish(self) {
        self.stop.request();
        self.thread.join();
    }
}
