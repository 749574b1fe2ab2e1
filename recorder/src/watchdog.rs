//! Tells systemd that the recorder is alive only while each of its threads is.

use std::ffi::OsStr;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};
use std::{env, io, process};

use busreel_cli::Span;
use busreel_runtime::{Shutdown, lock};

const LONGEST_PERIOD: Duration = Duration::from_secs(1);

static WATCHED: Mutex<Vec<Watched>> = Mutex::new(Vec::new());

/// How long a thread may go without a beat.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Patience {
    /// Its loop turns at least once a second.
    Capture,
    /// It may wait for slow storage, and ending the process for that would cost the capture.
    Storage,
}

/// A thread's sign of life. The thread is watched until this is dropped.
#[derive(Debug)]
pub(crate) struct Pulse(Arc<AtomicBool>);

struct Watched {
    name: String,
    has_beaten: Weak<AtomicBool>,
    patience: Duration,
    last_beat: Instant,
}

impl Pulse {
    pub(crate) fn of_this_thread(patience: Patience) -> Self {
        let pulse = Self(Arc::default());
        lock(&WATCHED).push(Watched {
            name: std::thread::current().name().unwrap_or("?").into(),
            has_beaten: Arc::downgrade(&pulse.0),
            patience: Duration::from_secs(if matches!(patience, Patience::Capture) {
                2
            } else {
                300
            }),
            last_beat: Instant::now(),
        });
        pulse
    }

    #[inline]
    pub(crate) fn beat(&self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

/// The names of the threads that have run out of patience.
fn overdue(watched: &mut Vec<Watched>, now: Instant) -> Vec<String> {
    watched.retain_mut(|thread| {
        let Some(has_beaten) = thread.has_beaten.upgrade() else { return false };
        if has_beaten.swap(false, Ordering::Relaxed) {
            thread.last_beat = now;
        }
        true
    });
    watched
        .iter()
        .filter(|thread| now - thread.last_beat > thread.patience)
        .map(|thread| thread.name.clone())
        .collect()
}

/// Without systemd this does nothing.
fn tell_systemd(state: &str) {
    if let Some(Err(error)) = env::var_os("NOTIFY_SOCKET").map(|socket| notify(&socket, state)) {
        tracing::warn!("cannot notify systemd: {error}");
    }
}

/// The protocol of `sd_notify(3)`, where a leading `@` names an abstract socket.
fn notify(socket: &OsStr, state: &str) -> io::Result<()> {
    let address = match socket.as_encoded_bytes() {
        [b'@', name @ ..] => SocketAddr::from_abstract_name(name),
        _ => SocketAddr::from_pathname(socket),
    }?;
    let sender = UnixDatagram::unbound()?;
    // The caller is also the one who heeds a shutdown.
    sender.set_write_timeout(Some(LONGEST_PERIOD))?;
    sender.send_to_addr(format!("{state}\n").as_bytes(), &address).map(drop)
}

/// `WatchdogSec`, if it is meant for this process: see `sd_watchdog_enabled(3)`.
fn watchdog_timeout() -> Option<Duration> {
    let number = |name| env::var(name).ok()?.parse::<u64>().ok();
    let is_ours = number("WATCHDOG_PID").is_none_or(|pid| pid == u64::from(process::id()));
    number("WATCHDOG_USEC").filter(|&micros| is_ours && micros > 0).map(Duration::from_micros)
}

/// Reports readiness, and keeps watch until the shutdown or for `duration`.
pub(crate) fn keep_watch(shutdown: &Shutdown, duration: Duration) {
    tell_systemd("READY=1");
    let timeout = watchdog_timeout();
    let period = timeout.map_or(LONGEST_PERIOD, |timeout| (timeout / 4).min(LONGEST_PERIOD));
    let (began, mut stuck_since) = (Instant::now(), None::<Instant>);
    while began.elapsed() < duration
        && !shutdown.wait(duration.saturating_sub(began.elapsed()).min(period))
    {
        let stuck = overdue(&mut lock(&WATCHED), Instant::now());
        if stuck.is_empty() {
            if let Some(since) = stuck_since.take() {
                tracing::info!("every thread runs again, after {}", Span(since.elapsed()));
            }
            if timeout.is_some() {
                tell_systemd("WATCHDOG=1");
            }
        } else if stuck_since.is_none() {
            stuck_since = Some(Instant::now());
            tracing::warn!(
                "the thread `{}` makes no progress; stalled storage is the usual cause",
                stuck.join("`, `")
            );
        }
    }
    tell_systemd("STOPPING=1");
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_thread_is_overdue_from_its_last_beat_until_it_beats_or_ends() {
        let (start, pulse) = (Instant::now(), Pulse(Arc::default()));
        let patience = Duration::from_secs(2);
        let mut watched = vec![Watched {
            name: "write".into(),
            has_beaten: Arc::downgrade(&pulse.0),
            patience,
            last_beat: start,
        }];
        let mut overdue_at = |seconds| overdue(&mut watched, start + Duration::from_secs(seconds));
        assert_eq!((overdue_at(2).len(), overdue_at(3)), (0, vec!["write".to_owned()]));
        pulse.beat();
        assert_eq!((overdue_at(4).len(), overdue_at(6).len(), overdue_at(7).len()), (0, 0, 1));
        drop(pulse);
        assert!(overdue_at(8).is_empty());
    }

    #[test]
    fn an_abstract_socket_is_notified_too() {
        let name = format!("busreel-test-{}", process::id());
        let address = SocketAddr::from_abstract_name(&name).unwrap();
        let (manager, mut received) = (UnixDatagram::bind_addr(&address).unwrap(), [0; 16]);
        notify(format!("@{name}").as_ref(), "READY=1").unwrap();
        let len = manager.recv(&mut received).unwrap();
        assert_eq!(&received[..len], b"READY=1\n");
    }
}
