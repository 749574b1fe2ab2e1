//! A trace, as records.

use std::path::{Path, PathBuf};

use busreel_derive::{Event, Label, MessageType, SourceId, SourceNames, Stage, encode_frame};

use crate::read::{ClockCheck, Item, Options, TraceError, TracePlace, TraceReader};

/// Gives one record after another.
pub trait RecordInput {
    /// Puts the record's bytes in `out`.
    fn next_record(&mut self, out: &mut Vec<u8>) -> Option<InputItem>;
}

pub enum InputItem {
    Timed(Label),
    /// It happened where the input stands.
    Event(Event),
}

pub fn skipped(reason: impl std::fmt::Display) -> Event {
    let mut event = Event::new(Event::SKIPPED, "", reason);
    event.count = 1;
    event
}

pub struct TraceInput {
    path: PathBuf,
    reader: TraceReader,
    clock: ClockCheck,
    names: SourceNames,
    is_quiet: bool,
    /// By the interface's index in the file.
    sources: Vec<Option<SourceId>>,
    /// A frame's time is judged by the next one's, so this is read one ahead, with its `bytes`.
    ahead: Option<ReadAheadItem>,
    bytes: Vec<u8>,
}

enum ReadAheadItem {
    Frame { label: Label, interface: usize, place: TracePlace },
    Event(Event),
}

impl TraceInput {
    pub fn open(
        path: &Path,
        options: &Options,
        names: &SourceNames,
        is_quiet: bool,
    ) -> Result<Self, TraceError> {
        let reader = TraceReader::open_with(path, options)?;
        let mut input = Self {
            path: path.into(),
            reader,
            clock: ClockCheck::new(options),
            names: names.clone(),
            is_quiet,
            sources: Vec::new(),
            ahead: None,
            bytes: Vec::new(),
        };
        input.ahead = input.read();
        Ok(input)
    }

    #[inline(always)]
    fn read(&mut self) -> Option<ReadAheadItem> {
        Some(match self.reader.next_item()? {
            Item::Frame { interface, time, frame } => {
                self.sources.resize(self.sources.len().max(interface.index + 1), None);
                let frames = MessageType::of_frames(interface.bus);
                let source = *self.sources[interface.index]
                    .get_or_insert_with(|| self.names.add(interface.name, Some(frames)).0);
                self.bytes.clear();
                encode_frame(&frame, &mut self.bytes);
                let label = Label::new(source, frames, time);
                ReadAheadItem::Frame {
                    label,
                    interface: interface.index,
                    place: self.reader.place(),
                }
            }
            Item::Dropped { interface, count } => {
                let mut loss = Event::loss(
                    &self.names.add(interface.name, Some(MessageType::of_frames(interface.bus))).1,
                    Stage::Socket,
                    count,
                );
                loss.text = "by the tool that made the capture".into();
                ReadAheadItem::Event(loss)
            }
            Item::Note { text } => {
                if !self.is_quiet {
                    tracing::warn!("{}: {text}", self.path.display());
                }
                return self.read_after_note();
            }
            Item::Skipped { reason } => {
                ReadAheadItem::Event(skipped(format_args!("{}: {reason}", self.path.display())))
            }
        })
    }

    #[cold]
    fn read_after_note(&mut self) -> Option<ReadAheadItem> {
        self.read()
    }
}

impl RecordInput for TraceInput {
    fn next_record(&mut self, out: &mut Vec<u8>) -> Option<InputItem> {
        let present = self.ahead.take()?;
        std::mem::swap(out, &mut self.bytes);
        self.ahead = self.read();
        let (mut label, interface, place) = match present {
            ReadAheadItem::Event(event) => return Some(InputItem::Event(event)),
            ReadAheadItem::Frame { label, interface, place } => (label, interface, place),
        };
        let next = match &self.ahead {
            Some(ReadAheadItem::Frame { label, .. }) => Some(label.log_time),
            _ => None,
        };
        let note;
        // The time that the file gave stays as the publish time.
        (label.log_time, note) = self.clock.judge(interface, label.log_time, next);
        if let Some(note) = note.filter(|_| !self.is_quiet) {
            tracing::warn!("{}: {place}: {note}", self.path.display());
        }
        Some(InputItem::Timed(label))
    }
}
