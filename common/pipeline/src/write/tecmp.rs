//! The buses of capture modules become sources of their own.

use std::collections::BTreeMap;

use busreel_store::write::{decode_ethernet, encode_frame};
use busreel_store::{Event, MessageType, Stage};
use busreel_wire::tecmp::{Captured, Message, Reader, Report};
use busreel_wire::{Bus, Timestamp};

use super::{Mode, Pipeline};
use crate::input::{Content, Intake, Label, SourceId};

/// Each source costs memory and channels, and the wire decides how many there are.
const MOST_SOURCES: usize = 256;
const NAME_INFIX: &str = "_tecmp_";

/// Such a source comes to be only with its first frame.
pub(super) fn is_unwrapped(source: &str) -> bool {
    source.contains(NAME_INFIX)
}

#[derive(Default)]
pub(super) struct Unwrapper {
    taps: BTreeMap<SourceId, Reader>,
    sources: Sources,
    /// By source: when its latest frames were received, and how many there were.
    latest: Vec<(Timestamp, u32)>,
    encoded: Vec<u8>,
}

#[derive(Default)]
struct Sources {
    /// By tap, device, interface and bus.
    known: BTreeMap<(SourceId, u16, u32, Bus), SourceId>,
    has_warned: bool,
}

impl Sources {
    fn of(
        &mut self,
        tap: SourceId,
        captured: &Captured<'_>,
        to: &mut Pipeline,
    ) -> Option<SourceId> {
        let (device, interface, bus) = (captured.device, captured.interface, captured.frame.bus());
        let key = (tap, device, interface, bus);
        if let Some(&source) = self.known.get(&key) {
            return Some(source);
        }
        let tap = to.writer.source(tap).0;
        if self.known.len() == MOST_SOURCES {
            if !std::mem::replace(&mut self.has_warned, true) {
                tracing::warn!(
                    "TECMP has more than {MOST_SOURCES} buses; the others stay in the frames of {tap}"
                );
            }
            return None;
        }
        let name = format!("{tap}{NAME_INFIX}{device:04x}_{interface:x}");
        let source = to.intake.source(&name, bus).0;
        to.writer.begin_batch();
        self.known.insert(key, source);
        Some(source)
    }
}

impl Unwrapper {
    /// An exported trace has each frame twice: within TECMP, and then on its own.
    #[inline]
    pub(super) fn has_just_written(&mut self, source: SourceId, time: Timestamp) -> bool {
        let latest = self.latest.get_mut(source.index());
        latest.filter(|it| it.1 > 0 && it.0 == time).map(|it| it.1 -= 1).is_some()
    }

    pub(super) fn finish(&mut self, intake: &Intake) {
        self.taps.iter_mut().for_each(|(&tap, reader)| intake.report_faults(tap, reader.finish()));
    }
}

impl Pipeline {
    /// Writes the frames within this one, if it is TECMP.
    #[inline]
    pub(super) fn unwrap_tecmp(&mut self, label: &Label, bytes: &[u8]) {
        if let Content::Frame(tap, MessageType::EthernetFrame) = label.content
            && let Ok(frame) = decode_ethernet(bytes)
            && let Some(message) = Message::parse(frame.data)
        {
            self.write_captured(tap, label, &message);
        }
    }

    #[inline(never)]
    fn write_captured(&mut self, tap: SourceId, outer: &Label, message: &Message<'_>) {
        let mut unwrapper = std::mem::take(&mut self.unwrapper);
        let Unwrapper { taps, sources, latest, encoded } = &mut unwrapper;
        let report = taps.entry(tap).or_default().read(message, |captured| {
            let Some(source) = sources.of(tap, &captured, self) else { return };
            let label = Label {
                content: Content::Frame(source, MessageType::of_frames(captured.frame.bus())),
                // The writer adds the steps of this host's clock, which are not the module's.
                publish_time: captured.time.wrapping_shifted(-self.writer.shift()),
                ..*outer
            };
            latest.resize(latest.len().max(source.index() + 1), (Timestamp::MIN, 0));
            let (time, count) = latest[source.index()];
            let earlier = if time == outer.log_time { count } else { 0 };
            latest[source.index()] = (outer.log_time, earlier.saturating_add(1));
            encoded.clear();
            encode_frame(&captured.frame, encoded);
            self.write_record(source, &label, encoded);
        });
        self.unwrapper = unwrapper;
        if !outer.is_context {
            self.own_up(tap, outer, report);
        }
    }

    fn own_up(&mut self, tap: SourceId, label: &Label, report: Report) {
        if report.faults.malformed + report.faults.incomplete > 0 {
            self.intake.report_faults(tap, report.faults);
        }
        let losses = [
            (report.missed.into(), "skipped in its counter"),
            (report.has_overflowed.into(), "overflowed, and lost at least so many"),
        ];
        for (count, what) in losses.into_iter().filter(|&(count, _)| count > 0) {
            let mut loss = Event::loss(self.writer.source(tap).0, Stage::Driver, count);
            loss.text = format!("capture module {:04x} {what}", report.device);
            match self.mode {
                // The journal merges a flood of them.
                Mode::Live { .. } => self.journal.report(loss),
                Mode::Import => self.write_event(label.log_time, loss),
            }
        }
    }
}
