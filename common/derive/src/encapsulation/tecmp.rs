//! TECMP, the protocol of Technica's capture modules.

use busreel_wire::EthernetFrame;
use busreel_wire::someip::Faults;
use busreel_wire::tecmp::{TecmpMessage, TecmpReader};

use super::inner::{InnerFrame, ModuleReport};

/// What the names of its sources have between the tap's name and their own.
pub(super) const NAME: &str = "tecmp";

/// Follows the modules behind one tap.
#[derive(Default)]
pub(super) struct Tecmp(TecmpReader);

impl Tecmp {
    #[inline]
    pub(super) fn recognises(frame: &EthernetFrame<'_>) -> bool {
        TecmpMessage::parse(frame.data).is_some()
    }

    pub(super) fn read(
        &mut self,
        frame: &EthernetFrame<'_>,
        mut emit: impl FnMut(InnerFrame<'_>),
    ) -> ModuleReport {
        let Some(message) = TecmpMessage::parse(frame.data) else { return ModuleReport::default() };
        let report = self.0.read(&message, |it| {
            let (device, interface) = (it.device, it.interface);
            emit(InnerFrame { protocol: NAME, device, interface, time: it.time, frame: it.frame });
        });
        let losses = [
            (report.missed.into(), "skipped in its counter"),
            (report.has_overflowed.into(), "overflowed, and lost at least so many"),
        ];
        let losses = (losses.into_iter().filter(|&(count, _)| count > 0))
            .map(|(count, what)| (count, format!("capture module {:04x} {what}", report.device)));
        ModuleReport { faults: report.faults, losses: losses.collect() }
    }

    pub(super) fn finish(&mut self) -> Faults {
        self.0.finish()
    }
}
