//! What `play` says when it ends.

use std::fmt;

use serde::Serialize;

use crate::serve;

#[derive(Debug, Default, Serialize)]
pub(crate) struct Report {
    /// Frames that went out of an interface.
    pub(super) sent: u64,
    pub(super) failed: u64,
    pub(super) error_frames: u64,
    pub(super) laps: u64,
    #[serde(flatten)]
    pub(super) served: Option<serve::Counts>,
    #[serde(skip)]
    pub(super) met_trouble: bool,
}

impl Report {
    pub(crate) fn is_incomplete(&self) -> bool {
        self.failed > 0 || self.met_trouble
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} lap{}", self.laps, if self.laps == 1 { "" } else { "s" })?;
        if self.sent > 0 || self.served.is_none() {
            write!(f, "; {} frames sent", self.sent)?;
        }
        if let Some(serve::Counts { events, deliveries, requests, subscribers, .. }) = self.served {
            write!(
                f,
                "; {events} events played, {deliveries} delivered to {subscribers} subscribed; {requests} requests answered"
            )?;
        }
        let others =
            [(self.failed, "could not be sent"), (self.error_frames, "error frames left out")];
        others
            .iter()
            .filter(|(count, _)| *count > 0)
            .try_for_each(|(count, what)| write!(f, "; {count} {what}"))
    }
}
