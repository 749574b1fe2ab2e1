//! The merge of a timeline's stored, derived and streamed messages.

use busreel_store::{Damage, Message, Reader, Recording, Timestamp};

use super::deriving_cursor::DerivingCursor;
use super::progress::TimeProgress;
use super::trace_stream::TraceCursor;

pub(super) enum CursorPart {
    Stored(Box<Reader>),
    Deriving(Box<DerivingCursor>),
    Trace(Box<TraceCursor>),
    Ended,
}

impl CursorPart {
    #[inline]
    fn advance(&mut self) -> Result<Option<Timestamp>, Damage> {
        match self {
            Self::Stored(it) => Ok(it.next_message().transpose()?.map(|it| it.log_time)),
            Self::Deriving(it) => it.advance(),
            Self::Trace(it) => it.advance(),
            Self::Ended => Ok(None),
        }
    }

    #[inline]
    fn current<'a>(&'a self, recording: &'a Recording) -> Option<Message<'a>> {
        match self {
            Self::Stored(it) => it.current(),
            Self::Deriving(it) => it.current(recording),
            Self::Trace(it) => it.current(recording),
            Self::Ended => None,
        }
    }
}

/// Like a [`Reader`], for a [`Timeline`](super::Timeline).
pub struct Cursor {
    recording: Recording,
    /// Each with the time of its message that is still to be given. Ties go to the first.
    parts: Vec<(CursorPart, Option<Timestamp>)>,
    progress: Option<TimeProgress>,
}

impl Cursor {
    pub(super) fn new(
        recording: Recording,
        parts: Vec<CursorPart>,
        progress: Option<TimeProgress>,
    ) -> Self {
        Self { recording, parts: parts.into_iter().map(|part| (part, None)).collect(), progress }
    }

    /// The next message, or the next piece of damage. Reading can go on after either.
    #[inline(always)]
    pub fn next_message(&mut self) -> Option<Result<Message<'_>, Damage>> {
        match (&mut self.parts[..], &mut self.progress) {
            ([(CursorPart::Stored(reader), None)], None) => reader.next_message(),
            (parts, progress) => merge(parts, &self.recording, progress).transpose(),
        }
    }
}

#[inline(never)]
fn merge<'a>(
    parts: &'a mut [(CursorPart, Option<Timestamp>)],
    recording: &'a Recording,
    progress: &mut Option<TimeProgress>,
) -> Result<Option<Message<'a>>, Damage> {
    for (part, time) in parts.iter_mut().filter(|(_, time)| time.is_none()) {
        *time = part.advance()?;
        if time.is_none() {
            *part = CursorPart::Ended;
        }
    }
    let waiting = parts.iter_mut().filter(|(_, time)| time.is_some());
    let Some((part, time)) = waiting.min_by_key(|(_, time)| *time) else { return Ok(None) };
    if let Some((progress, now)) = time.take().and_then(|now| Some((progress.as_mut()?, now))) {
        progress.step(now);
    }
    Ok(part.current(recording))
}
