//! What a recording says about itself: its marks, why it was cut short, and its attachments.

use std::convert::Infallible;

use busreel_analysis::Timeline;
use busreel_analysis::incidents::{UNFINISHED, unfinished_incidents};
use busreel_cli::{ByteSize, Table};
use busreel_store::{Event, Layer, Query, Timestamp, Value};
use serde::Serialize;

#[derive(Debug, Default)]
pub(super) struct Notes {
    pub(super) marks: Vec<ListedMark>,
    /// The reasons.
    pub(super) cut_short: Vec<String>,
    pub(super) attachments: Vec<Attached>,
}

#[derive(Debug, Serialize)]
pub(super) struct ListedMark {
    name: String,
    /// `mark` or `trigger`.
    kind: String,
    time_ns: u64,
    /// From the start of the recording, as `--start` takes it.
    offset_s: f64,
}

#[derive(Debug, Serialize)]
pub(super) struct Attached {
    name: String,
    media_type: String,
    bytes: u64,
}

impl Notes {
    pub(super) fn read(timeline: &Timeline) -> Self {
        let (mut notes, start) = (Self::default(), timeline.recording.span().start);
        let events = Query::all().topics(|topic| topic.layer == Layer::Events);
        let Ok(()) = timeline.for_each::<Infallible>(events, |stored, value| {
            let Value::Event(event) = value else { return Ok(()) };
            match event.kind.as_str() {
                Event::MARK | Event::TRIGGER => notes.marks.push(ListedMark {
                    name: event.text.clone(),
                    kind: event.kind.clone(),
                    time_ns: stored.log_time.as_nanos(),
                    offset_s: (stored.log_time - start).as_secs_f64(),
                }),
                Event::CUT_SHORT if !notes.cut_short.contains(&event.text) => {
                    notes.cut_short.push(event.text.clone());
                }
                _ => {}
            }
            Ok(())
        });
        if !unfinished_incidents(&timeline.recording).is_empty() {
            notes.cut_short.push(UNFINISHED.into());
        }
        notes.attachments.extend(timeline.recording.attachments().into_iter().map(|it| Attached {
            bytes: it.data.len() as u64,
            name: it.name,
            media_type: it.media_type,
        }));
        notes
    }

    pub(super) fn marks_table(&self) -> Table {
        let mut table = Table::new(&["mark", "kind", "offset", "time"]);
        for ListedMark { name, kind, time_ns, offset_s } in &self.marks {
            let time = format!("{:.6}", Timestamp::from_nanos(*time_ns));
            table.row(&[name, kind, &format!("{offset_s:.3}s"), &time]);
        }
        table
    }

    pub(super) fn attachments_table(&self) -> Table {
        let mut table = Table::new(&["attachment", "size", "type"]);
        for Attached { name, media_type, bytes } in &self.attachments {
            table.row(&[name, &ByteSize(*bytes), media_type]);
        }
        table
    }
}
