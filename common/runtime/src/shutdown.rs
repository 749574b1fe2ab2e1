use std::io;
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use nix::sys::signal::{SigSet, Signal};

use crate::lock;

/// `timeout` and terminals can deliver one request twice, so only a later signal counts as insisting.
const INSIST_AFTER: Duration = Duration::from_secs(2);

/// A request to finish, which any thread can make or wait for.
#[derive(Debug, Clone, Default)]
pub struct Shutdown(Arc<(Mutex<bool>, Condvar)>);

impl Shutdown {
    /// Makes SIGINT and SIGTERM request the shutdown. Call it before starting any thread,
    /// since threads inherit the signal mask.
    pub fn on_signals() -> io::Result<Self> {
        let signals = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM]);
        signals.thread_block()?;
        let shutdown = Self::default();
        let requester = shutdown.clone();
        crate::spawn("signals", move || {
            let mut first = None;
            while signals.wait().is_ok() {
                requester.request();
                if first.get_or_insert_with(Instant::now).elapsed() > INSIST_AFTER {
                    tracing::error!("stopped by a second signal, without finishing");
                    std::process::exit(1);
                }
            }
        })?;
        Ok(shutdown)
    }

    pub fn request(&self) {
        *lock(&self.0.0) = true;
        self.0.1.notify_all();
    }

    pub fn is_requested(&self) -> bool {
        *lock(&self.0.0)
    }

    /// Sleeps until the request or the time-out, and says whether the request came.
    pub fn wait(&self, timeout: Duration) -> bool {
        let waited = self.0.1.wait_timeout_while(lock(&self.0.0), timeout, |requested| !*requested);
        *waited.unwrap_or_else(PoisonError::into_inner).0
    }
}
