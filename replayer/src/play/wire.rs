//! One interface that frames go out of, and what is done when it will not take them.

use std::io;
use std::ops::Range;
use std::str::FromStr;
use std::time::{Duration, Instant};

use anyhow::bail;
use busreel_net::{Link, Sender};
use busreel_runtime::{ParseError, Shutdown, UsageError};
use busreel_wire::Bus;
use nix::errno::Errno;

/// A queue that takes nothing for this long is stuck. At 10 kbit/s a CAN frame takes 15 ms.
const PATIENCE: Duration = Duration::from_millis(250);
const RETRY_PAUSE: Duration = Duration::from_micros(100);
const CLASSIC_CAN_MTU: u32 = 16;

/// `SOURCE=IF`.
#[derive(Debug, Clone)]
pub(crate) struct Route {
    pub(super) source: String,
    pub(super) interface: String,
}

impl FromStr for Route {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let parts = text
            .split_once('=')
            .filter(|(source, interface)| !source.is_empty() && !interface.is_empty());
        let (source, interface) = parts.ok_or_else(|| {
            ParseError::new(text, "a source and an interface, such as eth0=bench0")
        })?;
        Ok(Self { source: source.into(), interface: interface.into() })
    }
}

pub(super) struct Wire {
    link: Link,
    bus: Bus,
    sender: Sender,
    /// While it is stuck each frame gets one try, so that the other wires keep their pace and no
    /// backlog of stale frames bursts out later.
    is_stuck: bool,
    pub(super) sent: u64,
    pub(super) failed: u64,
}

impl Wire {
    pub(super) fn open(interface: &str, bus: Bus) -> anyhow::Result<Self> {
        let link = Link::find(interface, bus).map_err(|error| {
            if error.is_misnamed() { UsageError::of(error) } else { error.into() }
        })?;
        Ok(Self { sender: Sender::open(&link)?, link, bus, is_stuck: false, sent: 0, failed: 0 })
    }

    pub(super) fn is(&self, interface: &str, bus: Bus) -> bool {
        (self.link.name.as_str(), self.bus) == (interface, bus)
    }

    /// Sends the frames with these indexes, in order. One that cannot go is counted and passed over.
    pub(super) fn send<'a>(
        &mut self,
        mut indexes: Range<usize>,
        frame: impl Fn(usize) -> &'a [u8],
        shutdown: &Shutdown,
    ) -> anyhow::Result<()> {
        let mut full_since = None;
        while !indexes.is_empty() {
            let error = match self.sender.send(indexes.clone().map(&frame)) {
                Ok(count) => {
                    (indexes.start, self.sent) = (indexes.start + count, self.sent + count as u64);
                    full_since = None;
                    if std::mem::take(&mut self.is_stuck) {
                        tracing::info!("{} takes frames again", self.link.name);
                    }
                    continue;
                }
                Err(error) => error,
            };
            let is_full = matches!(errno(&error), Errno::ENOBUFS | Errno::EAGAIN | Errno::EINTR);
            if is_full
                && !self.is_stuck
                && full_since.get_or_insert_with(Instant::now).elapsed() < PATIENCE
            {
                if shutdown.wait(RETRY_PAUSE) {
                    break;
                }
                continue;
            }
            self.give_up(frame(indexes.start), &error)?;
            (indexes.start, self.failed) = (indexes.start + 1, self.failed + 1);
        }
        Ok(())
    }

    fn give_up(&mut self, frame: &[u8], error: &io::Error) -> anyhow::Result<()> {
        let (name, len) = (&self.link.name, frame.len());
        match (self.bus, errno(error)) {
            (Bus::Can, Errno::EINVAL) if self.link.mtu == CLASSIC_CAN_MTU => {
                bail!(
                    "the recording has CAN FD frames, and {name} is a classic CAN link; set it up with `fd on`, or a vcan with `mtu 72`, or leave them out with --filter '!can.fd'"
                )
            }
            (_, Errno::ENXIO | Errno::ENODEV) => bail!("{name} was deleted"),
            (Bus::Ethernet, Errno::EMSGSIZE) => tracing::warn!(
                "a frame of {len} bytes is too large for the MTU of {name} and was not sent; raise it with `ip link set {name} mtu {}`",
                len.saturating_sub(14)
            ),
            (_, Errno::EINVAL) => tracing::warn!("{name} refused a malformed frame of {len} bytes"),
            _ if self.is_stuck => {}
            _ => {
                self.is_stuck = true;
                tracing::warn!(
                    "{name} takes no frames: {}; they are counted as failed until it does",
                    self.diagnose(error)
                );
            }
        }
        Ok(())
    }

    fn diagnose(&self, otherwise: impl ToString) -> String {
        match Link::find(&self.link.name, self.bus) {
            Ok(link) if link.is_bus_off => "the controller is bus-off".into(),
            Ok(link) if !link.is_up => "it is down".into(),
            Ok(link) if !link.has_carrier => "it has no carrier".into(),
            Ok(_) if self.bus == Bus::Can => {
                "no other node acknowledges them (check the bit rate and the termination)".into()
            }
            _ => otherwise.to_string(),
        }
    }

    /// Waits for the kernel to send what it holds, and says whether it did.
    pub(super) fn drain(&self, shutdown: &Shutdown) -> bool {
        let (mut unsent, mut progress) = (usize::MAX, Instant::now());
        while let Ok(now_unsent @ 1..) = self.sender.unsent_bytes() {
            if now_unsent < unsent {
                (unsent, progress) = (now_unsent, Instant::now());
            } else if progress.elapsed() > PATIENCE {
                tracing::warn!(
                    "the last frames did not leave {}: {}",
                    self.link.name,
                    self.diagnose("its queue is stuck")
                );
                return false;
            }
            if shutdown.wait(Duration::from_millis(1)) {
                break;
            }
        }
        true
    }
}

fn errno(error: &io::Error) -> Errno {
    Errno::from_raw(error.raw_os_error().unwrap_or(0))
}
