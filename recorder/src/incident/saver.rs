//! The thread that copies windows to persistent storage.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::time::{Duration, Instant};

use busreel_derive::Recipe;
use busreel_runtime::{Worker, spawn};
use busreel_store::write::Compression;
use busreel_store::{Event, Query, Recording};
use busreel_wire::Timestamp;

use super::copy::{Failure, IncidentFile};
use super::ledger::{IncidentEntry, Ledger};
use super::store::{IncidentStore, sync_directory};
use crate::journal::Journal;
use crate::ring::{
    Adopted, Directory, FileOpening, Hold, Holds, RingChunk, RingWriter, is_out_of_space,
};
use crate::watchdog::{Patience, Pulse};

const SYNC_PERIOD: Duration = Duration::from_secs(1);
/// With more chunks than this waiting, storage has been stalled for minutes and the ring has long lost them.
const MOST_WAITING: usize = 65_536;

pub(super) enum Job {
    /// `chunks` start with a file's first, for the state.
    Begin {
        name: String,
        time: Timestamp,
        priority: u32,
        times: Range<Timestamp>,
        chunks: Vec<Arc<RingChunk>>,
        /// When this run began, if the window begins earlier.
        run_began: Option<Timestamp>,
    },
    Copy {
        times: Range<Timestamp>,
        chunks: Vec<Arc<RingChunk>>,
    },
    Reason {
        name: String,
        priority: u32,
    },
    CutShort {
        why: &'static str,
        is_fault: bool,
    },
    Finish,
    /// The wall clock has stepped. Incidents that begin from now on are dated by it.
    Shift(i64),
}

pub(super) struct Saver {
    /// Each job keeps its chunks from eviction until it is done.
    jobs: Sender<(u64, Job, Option<Hold>)>,
    holds: Holds,
    first_adopted: Option<u64>,
    /// The last window that was told of chunks left out.
    overrun: Option<u64>,
    ledger: Ledger,
    thread: Worker<()>,
}

impl Saver {
    pub(super) fn start(
        directory: Directory,
        compression: Compression,
        max_bytes: Option<u64>,
        opening: FileOpening,
        recipe: Option<Recipe>,
        ring: &RingWriter,
        journal: &Journal,
    ) -> anyhow::Result<Self> {
        let ledger = Ledger::default();
        let saving = Saving {
            store: IncidentStore::new(directory, max_bytes, &ledger),
            adopted: ring.adopted(),
            compression,
            opening,
            recipe,
            journal: journal.clone(),
            ledger: ledger.clone(),
            open: BTreeMap::new(),
        };
        let (jobs, inbox) = channel();
        Ok(Self {
            jobs,
            holds: ring.holds().clone(),
            first_adopted: ring.adopted().first,
            overrun: None,
            ledger,
            thread: spawn("incidents", move || saving.run(&inbox))?,
        })
    }

    pub(super) fn ledger(&self) -> Ledger {
        self.ledger.clone()
    }

    pub(super) fn send(&mut self, id: u64, mut job: Job) {
        if matches!(job, Job::Copy { .. }) && self.holds.count() >= MOST_WAITING {
            if self.overrun.replace(id) == Some(id) {
                return;
            }
            job = Job::CutShort { why: "the storage was too slow", is_fault: true };
        }
        if let Job::Begin { name, times, .. } = &job {
            self.ledger.announce(id, name, times);
        }
        let first = match &job {
            Job::Begin { run_began: Some(_), .. } if self.first_adopted.is_some() => {
                self.first_adopted
            }
            Job::Begin { chunks, .. } | Job::Copy { chunks, .. } => {
                chunks.first().map(|chunk| chunk.file.sequence())
            }
            _ => None,
        };
        let hold = first.map(|sequence| self.holds.hold_from(sequence));
        // The thread ends only after `finish`.
        let _ = self.jobs.send((id, job, hold));
    }

    pub(super) fn finish(self) -> Vec<IncidentEntry> {
        drop(self.jobs);
        self.thread.join();
        self.ledger.entries()
    }
}

struct Open {
    path: PathBuf,
    priority: u32,
    attempt: u64,
    /// From steady time to the times in its file.
    shift: i64,
    /// `None` if it could not be created.
    file: Option<IncidentFile>,
    /// Once storage has refused something, the rest is left out too, so that there is no hole.
    is_stopped: bool,
    unsynced_since: Option<Instant>,
    entry: IncidentEntry,
}

impl Open {
    fn add_reason(&mut self, name: String, priority: u32) {
        self.priority = self.priority.max(priority);
        *self.entry.reasons.entry(name).or_default() += 1;
    }

    fn cut_short(&mut self, why: impl ToString, is_fault: bool) {
        let why = why.to_string();
        self.entry.has_fault |= is_fault;
        if !self.entry.cut_short.contains(&why) {
            self.entry.cut_short.push(why);
        }
    }

    fn stop(&mut self, error: impl std::fmt::Display) {
        tracing::warn!("the incident {} is cut short: {error}", self.entry.path);
        self.is_stopped = true;
        self.cut_short(format_args!("it could not be stored: {error}"), true);
    }
}

struct Saving {
    store: IncidentStore,
    adopted: Adopted,
    compression: Compression,
    opening: FileOpening,
    /// `None` if incidents hold what the ring holds.
    recipe: Option<Recipe>,
    journal: Journal,
    ledger: Ledger,
    open: BTreeMap<u64, Open>,
}

impl Saving {
    fn run(mut self, inbox: &Receiver<(u64, Job, Option<Hold>)>) {
        let pulse = Pulse::of_this_thread(Patience::Storage);
        self.store.adopt();
        loop {
            pulse.beat();
            let is_idle = self.open.values().all(|open| open.unsynced_since.is_none());
            match inbox.recv_timeout(if is_idle { SYNC_PERIOD * 10 } else { SYNC_PERIOD / 4 }) {
                Ok((id, job, _hold)) => self.carry_out(id, job),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
            let is_due = |open: &Open| {
                open.unsynced_since.is_some_and(|since| since.elapsed() >= SYNC_PERIOD / 2)
            };
            for id in self
                .open
                .iter()
                .filter(|(_, open)| is_due(open))
                .map(|(&id, _)| id)
                .collect::<Vec<_>>()
            {
                self.with(id, Self::sync);
            }
        }
    }

    /// Takes the incident out while `work` runs, which needs the rest of the saver too.
    fn with(&mut self, id: u64, work: impl FnOnce(&mut Self, &mut Open)) {
        let Some(mut open) = self.open.remove(&id) else { return };
        work(self, &mut open);
        self.ledger.update(id, &open.entry);
        self.open.insert(id, open);
    }

    fn carry_out(&mut self, id: u64, job: Job) {
        match job {
            Job::Begin { name, time, priority, times, chunks, run_began } => {
                self.open.entry(id).or_insert_with(|| {
                    let path = self.store.reserve(time.shifted(self.opening.shift), &name);
                    let entry = IncidentEntry {
                        path: IncidentStore::unfinished_path(&path).display().to_string(),
                        ..IncidentEntry::default()
                    };
                    Open {
                        path,
                        priority,
                        attempt: 0,
                        shift: 0,
                        file: None,
                        is_stopped: false,
                        unsynced_since: None,
                        entry,
                    }
                });
                self.with(id, |saving, open| {
                    open.add_reason(name, priority);
                    saving.begin(open, &times, &chunks, run_began);
                });
            }
            Job::Copy { times, chunks } => {
                self.with(id, |saving, open| saving.copy(open, &times, &chunks))
            }
            Job::Reason { name, priority } => {
                self.with(id, |_, open| open.add_reason(name, priority))
            }
            Job::CutShort { why, is_fault } => {
                self.with(id, |_, open| open.cut_short(why, is_fault))
            }
            Job::Shift(shift) => self.opening.shift = shift,
            Job::Finish => {
                self.with(id, Self::finish);
                self.open.remove(&id);
            }
        }
    }

    /// Repeats `work` while it meets a full disk and an incident can be evicted.
    fn with_room<T>(
        &mut self,
        priority: u32,
        mut work: impl FnMut(&mut IncidentStore) -> io::Result<T>,
    ) -> io::Result<T> {
        loop {
            match work(&mut self.store) {
                Err(error) if is_out_of_space(&error) && self.store.make_room(priority) => {}
                result => return result,
            }
        }
    }

    fn begin(
        &mut self,
        open: &mut Open,
        times: &Range<Timestamp>,
        chunks: &[Arc<RingChunk>],
        run_began: Option<Timestamp>,
    ) {
        open.attempt += 1;
        open.shift = self.opening.shift;
        (open.entry.start_ns, open.entry.end_ns) = (times.start.shifted(open.shift).as_nanos(), 0);
        let (opening, directory) =
            (self.opening.clone(), IncidentStore::unfinished_path(&open.path));
        let created = self.with_room(open.priority, |store| {
            store.create(&open.path)?;
            let file = IncidentFile::create(&directory, &opening, open.attempt, times.start)?;
            sync_directory(&directory).map(|()| file)
        });
        let mut file = match created {
            Ok(file) => file,
            Err(error) => return open.stop(error),
        };
        file.copier.encoder().set_compression(self.compression);
        let earlier = match run_began.zip(self.adopted.first) {
            Some((began, _)) => self.adopted.open(times, began),
            None => Vec::new(),
        };
        if let Err(error) = file.write_state(self.recipe.as_ref(), earlier.first(), chunks) {
            file.copier.discard();
            return open.stop(error);
        }
        let superseded = open.file.replace(file);
        open.is_stopped = false;
        if run_began.is_some() && earlier.first().is_none_or(|it| it.span().start > times.start) {
            open.cut_short(Event::BEFORE_START, false);
        }
        earlier.iter().for_each(|recording| self.copy_adopted(open, times, recording));
        if let Some(file) = open.file.as_mut().filter(|_| !earlier.is_empty()) {
            file.end_earlier_run();
        }
        self.copy(open, times, chunks);
        self.sync(open);
        if let Some(file) = superseded {
            file.copier.discard();
        }
    }

    fn copy(&mut self, open: &mut Open, times: &Range<Timestamp>, chunks: &[Arc<RingChunk>]) {
        open.entry.end_ns = open.entry.end_ns.max(times.end.shifted(open.shift).as_nanos());
        for chunk in chunks.iter().filter(|chunk| chunk.overlaps(times)) {
            let Some(file) = open.file.as_mut().filter(|_| !open.is_stopped) else { return };
            open.unsynced_since.get_or_insert_with(Instant::now);
            match file.take_in(chunk, times) {
                Ok(()) if file.copier.has_full_chunk() => self.flush(open),
                Ok(()) => {}
                Err(Failure::Gone) => {
                    open.cut_short("the ring had evicted a part of it; raise max_bytes", true)
                }
                Err(Failure::Storage(error)) => open.stop(error),
            }
        }
    }

    /// Copies from a file of an earlier run.
    fn copy_adopted(&mut self, open: &mut Open, times: &Range<Timestamp>, recording: &Recording) {
        open.cut_short(Event::IN_RESTART, false);
        let mut reader = recording.read(Query::all().during(times.clone()));
        while let Some(message) = reader.next_message()
            && let Some(file) = open.file.as_mut().filter(|_| !open.is_stopped)
        {
            match message.map(|message| file.take_read(recording, &message)) {
                Ok(Ok(())) if file.copier.has_full_chunk() => self.flush(open),
                Ok(Ok(())) => {}
                Ok(Err(error)) => open.stop(error),
                Err(damage) => open.cut_short(
                    format_args!("a file of the last run cannot be read: {}", damage.what),
                    true,
                ),
            }
        }
        if let Some(file) = &mut open.file {
            file.copier.change_origin();
        }
    }

    fn flush(&mut self, open: &mut Open) {
        let Some(file) = &mut open.file else { return };
        let others = self.open.values().filter_map(|other| other.file.as_ref());
        let open_bytes =
            others.map(|it| it.copier.size()).sum::<u64>() + file.copier.size_after_flush();
        if !self.store.make_fit(open_bytes, open.priority) {
            file.copier.drop_open_chunk();
            return open.stop("the budget or the disk is full, of incidents with a higher priority or of this one");
        }
        if let Err(error) = self.with_room(open.priority, |_| file.copier.flush()) {
            file.copier.drop_open_chunk();
            open.stop(error);
        }
    }

    fn sync(&mut self, open: &mut Open) {
        open.unsynced_since = None;
        self.flush(open);
        if let Some(Err(error)) = open.file.as_ref().map(|file| file.copier.sync()) {
            open.stop(error);
        }
    }

    fn finish(&mut self, open: &mut Open) {
        self.flush(open);
        if let Some(lost @ 1..) = open.file.as_mut().map(IncidentFile::take_lost_messages) {
            let why = "are malformed or incomplete, and --incident-store has no frames";
            open.cut_short(format_args!("{lost} of its SOME/IP messages {why}"), true);
        }
        if let Some(file) = &mut open.file {
            let noted = open
                .entry
                .cut_short
                .iter()
                .try_for_each(|why| file.note(Event::new(Event::CUT_SHORT, "", why)));
            match noted.and_then(|()| self.with_room(open.priority, |_| file.copier.finish())) {
                Ok(()) => open.entry.complete = true,
                Err(error) if error.kind() == io::ErrorKind::NotFound => {
                    open.stop("its directory was moved or deleted before it was complete")
                }
                Err(error) => open.stop(error),
            }
        }
        match self.store.put(&open.path, open.priority, open.entry.complete) {
            Ok(path) => open.entry.path = path.display().to_string(),
            Err(error) => {
                open.entry.complete = false;
                open.stop(error);
            }
        }
        open.entry.has_fault |= !open.entry.complete;
        match open.entry.has_fault {
            true => self.journal.report(Event::new(
                Event::STORAGE_FAULT,
                "",
                format_args!("{}: {}", open.entry.path, open.entry.cut_short.join("; ")),
            )),
            false => tracing::info!("saved the incident {}", open.entry.path),
        }
    }
}
