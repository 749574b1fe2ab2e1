//! What an interface's own counters say about the frames that never reached its tap.

use busreel_net::LinkCounters;

/// Found between two readings of the counters.
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct LinkFindings {
    /// Whole frames that there was no room for: losses.
    pub(crate) overruns: u64,
    /// Frames that arrived damaged or were discarded, with the words for each kind.
    pub(crate) errors: Vec<(&'static str, u64)>,
}

#[derive(Debug)]
pub(crate) struct LinkWatch {
    counters: LinkCounters,
    backlog_drops: u64,
    /// Backlog drops that the last reading left over. They may have come just after the counters were read.
    spare_overflow: u64,
    /// What `rx_dropped` has counted that is not explained yet.
    discarded: u64,
    /// Frames that the tap saw and that no protocol may have wanted, not yet set against that.
    unwanted: u64,
}

impl LinkWatch {
    /// `backlog_drops` is the machine's count: see [`busreel_net::backlog_drops`].
    pub(crate) fn new(counters: LinkCounters, backlog_drops: u64) -> Self {
        Self { counters, backlog_drops, spare_overflow: 0, discarded: 0, unwanted: 0 }
    }

    /// `unwanted` is how many frames the tap has got since the last call that the kernel may have
    /// counted as dropped all the same.
    pub(crate) fn update(
        &mut self,
        counters: LinkCounters,
        backlog_drops: u64,
        unwanted: u64,
    ) -> LinkFindings {
        let more = counters.since(&std::mem::replace(&mut self.counters, counters));
        let fresh =
            backlog_drops.saturating_sub(std::mem::replace(&mut self.backlog_drops, backlog_drops));
        let overflow = (self.spare_overflow + fresh).min(more.rx_dropped);
        self.spare_overflow = (self.spare_overflow + fresh - overflow).min(fresh);
        // The tap gets a frame after the counter does, so only the last reading's are judged.
        self.unwanted += unwanted;
        let explained = self.unwanted.min(self.discarded);
        self.unwanted -= explained;
        let discarded =
            std::mem::replace(&mut self.discarded, more.rx_dropped - overflow) - explained;
        let mut errors = vec![
            ("with a wrong CRC", more.rx_crc_errors),
            ("of a wrong length", more.rx_length_errors),
            ("badly framed", more.rx_frame_errors),
            ("discarded by the driver or the kernel", discarded),
        ];
        errors.retain(|&(_, count)| count > 0);
        LinkFindings { overruns: more.rx_overruns + overflow, errors }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn dropped(rx_dropped: u64) -> LinkCounters {
        LinkCounters { rx_dropped, ..LinkCounters::default() }
    }

    #[test]
    fn a_dropped_frame_is_a_loss_only_if_a_backlog_overflowed() {
        let mut watch = LinkWatch::new(dropped(0), 50);
        assert_eq!(watch.update(dropped(10), 57, 0), LinkFindings { overruns: 7, errors: vec![] });
        assert_eq!(watch.update(dropped(10), 57, 2).errors[0].1, 1, "the tap saw two of three");
        assert_eq!(watch.update(dropped(10), 99, 0), LinkFindings::default(), "another link's");
    }

    #[test]
    fn frames_that_the_tap_saw_are_no_errors_whenever_they_are_counted() {
        let mut watch = LinkWatch::new(dropped(0), 0);
        for (rx_dropped, unwanted) in [(0, 5), (20, 10), (30, 5), (30, 10), (30, 0)] {
            assert_eq!(watch.update(dropped(rx_dropped), 0, unwanted), LinkFindings::default());
        }
    }
}
