use std::fmt;

use serde::Serialize;

use crate::cdr::{self, DecodeError};
use crate::counts::{SourceCounts, Stage};

/// Something that happened to the recorder. Kinds are text, so that a reader can show the ones
/// that were added after it was built.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Event {
    /// Such as [`Event::LOSS`].
    pub kind: String,
    /// Empty if the event concerns the whole recorder.
    pub source: String,
    /// Of a loss: where it happened.
    pub stage: String,
    /// How many frames were lost, or how many parts skipped; a trigger's priority.
    pub count: u64,
    /// The reason or the name, depending on the kind.
    pub text: String,
}

impl Event {
    /// Frames were lost shortly before this time.
    pub const LOSS: &str = "loss";
    /// A source's link went down; the text says why.
    pub const LINK_DOWN: &str = "link_down";
    /// A source's link came up.
    pub const LINK_UP: &str = "link_up";
    /// `count` frames arrived damaged, or the host discarded them; the text says which.
    pub const LINK_ERRORS: &str = "link_errors";
    /// A user marked this moment; the text is the mark's name.
    pub const MARK: &str = "mark";
    /// A trigger fired; the text is its name.
    pub const TRIGGER: &str = "trigger";
    /// An incident does not hold all of its window; the text says why.
    pub const CUT_SHORT: &str = "cut_short";
    /// Nothing is recorded from here on.
    pub const PAUSED: &str = "paused";
    /// Recording goes on after a pause.
    pub const RESUMED: &str = "resumed";
    /// The wall clock stepped; the text says by how much.
    pub const CLOCK_STEP: &str = "clock_step";
    /// A file could not be finished or deleted.
    pub const STORAGE_FAULT: &str = "storage_fault";
    /// A part of an imported file could not be read.
    pub const SKIPPED: &str = "skipped";
    /// The file was left unfinished, and completed at a later start.
    pub const REPAIRED: &str = "repaired";

    /// The texts of [`CUT_SHORT`](Self::CUT_SHORT) that tell of no fault: nothing was being recorded.
    #[doc(hidden)]
    pub const BEFORE_START: &str = "the window begins before the recording did";
    #[doc(hidden)]
    pub const AFTER_END: &str = "the recording ended before the window did";
    #[doc(hidden)]
    pub const IN_PAUSE: &str = "the recorder was paused";
    #[doc(hidden)]
    pub const IN_RESTART: &str = "the recorder was restarted, and did not run in between";

    /// Whether it says that an incident lacks something that was recorded, or should have been.
    #[doc(hidden)]
    pub fn is_cut_short_by_fault(&self) -> bool {
        let harmless = [Self::BEFORE_START, Self::AFTER_END, Self::IN_PAUSE, Self::IN_RESTART];
        self.kind == Self::CUT_SHORT && !harmless.contains(&self.text.as_str())
    }

    #[doc(hidden)]
    pub fn new(kind: &str, source: &str, text: impl fmt::Display) -> Self {
        Self { kind: kind.into(), source: source.into(), text: text.to_string(), ..Self::default() }
    }

    #[doc(hidden)]
    pub fn loss(source: &str, stage: Stage, count: u64) -> Self {
        Self { stage: stage.name().into(), count, ..Self::new(Self::LOSS, source, "") }
    }

    /// The stage and the count, if this is a loss.
    pub fn as_loss(&self) -> Option<(Stage, u64)> {
        let stage = Stage::ALL.into_iter().find(|stage| stage.name() == self.stage)?;
        (self.kind == Self::LOSS).then_some((stage, self.count))
    }

    /// Whether it adds to its source's [`Counts`](crate::Counts).
    #[doc(hidden)]
    pub fn is_counted(&self) -> bool {
        self.as_loss().is_some() || self.kind == Self::LINK_ERRORS
    }

    pub(crate) fn encode(&self, mut fields: cdr::CdrWriter<'_>) {
        fields.number(self.count.to_le_bytes());
        for text in [&self.kind, &self.source, &self.stage, &self.text] {
            fields.string(text);
        }
    }

    pub(crate) fn decode(fields: &mut cdr::CdrReader<'_>) -> Result<Self, DecodeError> {
        Ok(Self {
            count: u64::from_le_bytes(fields.number()?),
            kind: fields.string()?.into(),
            source: fields.string()?.into(),
            stage: fields.string()?.into(),
            text: fields.string()?.into(),
        })
    }
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.source.is_empty() {
            write!(f, "{}: ", self.source)?;
        }
        match self.as_loss() {
            Some((stage, count)) => write!(f, "{count} lost at the {}", stage.name())?,
            None if self.kind == Self::LINK_ERRORS => write!(f, "{} link errors", self.count)?,
            None => f.write_str(&self.kind.replace('_', " "))?,
        }
        if !self.text.is_empty() {
            write!(f, ": {}", self.text)?;
        }
        Ok(())
    }
}

/// Adds the losses and link errors among `events` to `counts`.
pub fn add_losses<'a>(counts: &mut SourceCounts, events: impl IntoIterator<Item = &'a Event>) {
    for event in events {
        if let Some((stage, count)) = event.as_loss() {
            counts.entry(event.source.clone()).or_default().add_dropped(stage, count);
        } else if event.kind == Event::LINK_ERRORS {
            let errors = &mut counts.entry(event.source.clone()).or_default().link_errors;
            *errors = errors.saturating_add(event.count);
        }
    }
}
