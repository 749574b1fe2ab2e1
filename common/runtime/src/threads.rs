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
