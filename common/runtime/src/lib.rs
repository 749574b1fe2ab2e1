//! What both programs run on: the queue between threads, shutdown, logging, exit codes and units.

mod batch;
pub mod config_file;
pub mod control;
pub mod describe;
mod exit;
mod filter;
pub mod log;
mod manual;
mod moment;
mod output_file;
mod queue;
mod shutdown;
pub mod someip;
mod table;
mod trace_flags;
mod units;

pub use batch::{Batch, BatchPool};
pub use exit::{EXIT_CODES, Outcome, UsageError, print_json, run_main, stdout};
pub use filter::{
    FilterFlags, Gate, Probe, Sieve, StoredType, stored_types, warn_if_futile,
    warn_of_unknown_sources,
};
pub use moment::{Moment, Window};
pub use output_file::{OutputFile, directory_of};
pub use queue::{DataQueue, NoItem, Producer, Refused, Weigh};
pub use shutdown::Shutdown;
pub use table::{Table, counts_table};
pub use trace_flags::TraceFlags;
pub use units::{ByteSize, ParseError, Span, counted};

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Poisoning tells nothing new here: a panic in any thread ends the process.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Starts a thread whose name shows in `top` and in a panic's message.
pub fn spawn<T: Send + 'static>(
    name: &str,
    work: impl FnOnce() -> T + Send + 'static,
) -> std::io::Result<Worker<T>> {
    std::thread::Builder::new().name(name.into()).spawn(work).map(Worker)
}

/// A thread whose panic is passed on to whoever joins it.
#[derive(Debug)]
pub struct Worker<T>(std::thread::JoinHandle<T>);

impl<T> Worker<T> {
    pub fn join(self) -> T {
        self.0.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}
