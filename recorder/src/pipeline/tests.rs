//! The writer, the ring and incidents on a virtual clock: an hour takes no hour.

use std::path::Path;
use std::time::Duration;

use busreel_derive::{Label, MessageType, SourceId, encode_frame};
use busreel_runtime::Batch;
use busreel_store::{Event, Layer, Origin, Query, Recording, Value};
use busreel_wire::{CanFrame, Frame, Timestamp};
use clap::Parser;
use tempfile::TempDir;

use super::router::{Now, Pipeline};
use super::writer::Writer;
use crate::config::ImportFlags;
use crate::input::Intake;
use crate::journal::Journal;
use crate::ring::{Directories, Limits};
use crate::summary::Summary;

const MS: Duration = Duration::from_millis(1);
const START: Timestamp = Timestamp::from_nanos(1_790_000_000_000_000_000);

#[derive(Parser)]
struct CommandLine {
    #[command(flatten)]
    flags: ImportFlags,
}

/// A live run, driven as the driver would.
struct VirtualRun {
    pipeline: Pipeline,
    source: SourceId,
    now: Now,
    directory: TempDir,
}

impl VirtualRun {
    fn start(flags: &[&str], max_bytes: u64) -> Self {
        let directory = tempfile::tempdir().unwrap();
        let place = |flag| format!("--{flag}={}", directory.path().join(flag).display());
        let words = ["busrec".into(), place("output"), place("incidents")];
        let words = words.into_iter().chain(flags.iter().map(|it| it.to_string()));
        let settings = CommandLine::parse_from(words).flags.resolve(None).unwrap();
        let (intake, journal) = (Intake::new(1 << 20), Journal::default());
        let source = intake.sources.add("can0", Some(MessageType::CanFrame)).0;
        let (directories, origin) = (Directories::lock(&settings).unwrap(), Origin::new("ecu"));
        let limits = Some(Limits { max_bytes, min_free: Some(0) });
        let writer = Writer::open(&settings, directories, limits, &origin, &intake, &journal);
        let mut pipeline =
            Pipeline::new(&settings.incidents, writer.unwrap(), None, &intake, &journal);
        let now = Now { elapsed: Duration::ZERO, steady: START, shift: 0 };
        pipeline.begin(now);
        Self { pipeline, source, now, directory }
    }

    /// Lets `span` pass, with a frame of this id every 100 ms, or in silence.
    fn pass(&mut self, span: Duration, id: Option<u32>) {
        let end = self.now.elapsed + span;
        while self.now.elapsed < end {
            let wait = self.pipeline.tick(self.now);
            self.pipeline.wake(self.now, id.is_some());
            let step = match id {
                Some(id) => {
                    let data = &self.now.elapsed.as_nanos().to_le_bytes()[..8];
                    let frame = Frame::Can(CanFrame { id, dlc: 8, data, ..CanFrame::default() });
                    let mut batch = Batch::default();
                    let label = Label::new(self.source, MessageType::CanFrame, self.now.steady);
                    batch.push_with(label, |out| encode_frame(&frame, out));
                    self.pipeline.write_batch(&batch);
                    100 * MS
                }
                None => {
                    self.pipeline.notice_silence(self.now);
                    wait.clamp(MS, end - self.now.elapsed)
                }
            };
            self.now.elapsed += step;
            self.now.steady = self.now.steady + step;
        }
    }

    fn finish(self) -> (Summary, TempDir) {
        (self.pipeline.finish(Some(self.now)), self.directory)
    }
}

/// The milliseconds from the start of each frame.
fn frame_times(path: &Path) -> Vec<u128> {
    let recording = Recording::open(&[path]).unwrap();
    let mut reader = recording.read(Query::all().topics(|it| it.layer == Layer::Frames));
    std::iter::from_fn(|| Some((reader.next_message()?.unwrap().log_time - START).as_millis()))
        .collect()
}

fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

#[test]
fn an_hour_rolls_a_file_a_minute_and_a_silence_leaves_none() {
    let mut run = VirtualRun::start(&[], 1 << 30);
    run.pass(seconds(1200), Some(1));
    run.pass(seconds(1800), None);
    run.pass(seconds(600), Some(1));
    let (summary, directory) = run.finish();

    let recording = Recording::open(&[directory.path().join("output")]).unwrap();
    let starts = recording.files().iter().map(|it| (it.span.start - START).as_secs() / 60);
    assert_eq!(Vec::from_iter(starts), Vec::from_iter((0..20).chain(50..60)));
    assert_eq!(summary.sources["can0"].written, 18_000);
}

#[test]
fn a_frame_is_in_its_file_within_a_second() {
    let mut run = VirtualRun::start(&[], 1 << 30);
    run.pass(100 * MS, Some(1));
    run.pass(900 * MS, None);

    assert_eq!(frame_times(&run.directory.path().join("output")), [0]);
    run.finish();
}

#[test]
fn a_full_ring_keeps_the_newest_frames_without_a_hole() {
    let mut run = VirtualRun::start(&[], 1 << 20);
    run.pass(seconds(3600), Some(1));
    let (summary, directory) = run.finish();

    let ring = directory.path().join("output");
    let (files, times) = (Recording::open(&[&ring]).unwrap(), frame_times(&ring));
    assert!(
        summary.output.evicted > 0
            && files.files().iter().map(|it| it.bytes).sum::<u64>() <= 1 << 20
    );
    assert_eq!(times, Vec::from_iter((times[0]..3_600_000).step_by(100)));
}

#[test]
fn an_incident_holds_its_window_across_a_roll() {
    let mut run = VirtualRun::start(&["--trigger=x=can.id == 2"], 1 << 30);
    run.pass(seconds(65), Some(1));
    run.pass(100 * MS, Some(2));
    run.pass(seconds(60), Some(1));
    let (summary, _directory) = run.finish();

    let [incident] = &summary.incidents[..] else { panic!("{:?}", summary.incidents) };
    assert!(incident.complete && incident.cut_short.is_empty());
    assert_eq!(frame_times(incident.path.as_ref()), Vec::from_iter((45_000..75_000).step_by(100)));
}

#[test]
fn a_lost_heartbeat_fires_in_a_silence() {
    let mut run = VirtualRun::start(&["--trigger=lost=missing(can.id == 1, 5min)"], 1 << 30);
    run.pass(seconds(10), Some(1));
    run.pass(seconds(600), None);
    let (_, directory) = run.finish();

    let marks = Recording::open(&[directory.path().join("output")]).unwrap().marks();
    assert_eq!(Vec::from_iter(marks.iter().map(|it| it.time - START)), [9900 * MS + seconds(300)]);
}

#[test]
fn a_step_of_the_wall_clock_begins_a_file_and_is_an_event() {
    let mut run = VirtualRun::start(&[], 1 << 30);
    run.pass(seconds(1), Some(1));
    run.now.shift = 3_600_000_000_000;
    run.pass(seconds(1), Some(1));
    let (summary, directory) = run.finish();

    let ring = directory.path().join("output");
    let mut events = Recording::open(&[&ring])
        .unwrap()
        .read(Query::all().topics(|it| it.layer == Layer::Events));
    let event = events.next_message().unwrap().unwrap();
    assert!(matches!(event.value(), Ok(Value::Event(it)) if it.kind == Event::CLOCK_STEP));
    assert_eq!(
        (summary.output.files, frame_times(&ring)[9..11].to_vec()),
        (2, vec![900, 3_601_000])
    );
}
