//! What every encapsulation gives.

use busreel_wire::someip::Faults;
use busreel_wire::{Frame, Timestamp};

use crate::counts::Stage;
use crate::event::Event;

/// A frame that a capture module saw on one of its buses.
pub(super) struct InnerFrame<'a> {
    pub(super) protocol: &'static str,
    pub(super) device: u16,
    pub(super) interface: u32,
    /// By the module's clock.
    pub(super) time: Timestamp,
    pub(super) frame: Frame<'a>,
}

/// What went wrong between a capture module and its tap.
#[derive(Debug, Default)]
pub struct ModuleReport {
    pub faults: Faults,
    /// Each with its count and its cause.
    pub(super) losses: Vec<(u64, String)>,
}

impl ModuleReport {
    pub fn into_losses(self, tap: &str) -> impl Iterator<Item = Event> {
        let losses = self.losses.into_iter();
        losses.map(move |(count, text)| Event { text, ..Event::loss(tap, Stage::Driver, count) })
    }
}
