//! A client's TCP connection, with what it has yet to read.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use std::time::{Duration, Instant};

use busreel_wire::someip::{SomeipMessage, StreamReader};

use super::peer::{Peer, flow_from};

/// Above this backlog the player waits for a client that is still reading...
const CONGESTED_BYTES: usize = 1 << 20;
const STALLED_AFTER: Duration = Duration::from_secs(1);
/// ...and above this it hangs up on one that is not.
const LARGEST_BACKLOG: usize = 32 << 20;

pub(super) struct ClientConnection {
    pub(super) peer: Peer,
    stream: TcpStream,
    /// For waiting on it while the lock is free.
    pub(super) watched: Arc<OwnedFd>,
    reader: StreamReader,
    backlog: VecDeque<u8>,
    last_progress: Instant,
    pub(super) is_broken: bool,
}

impl ClientConnection {
    pub(super) fn new(peer: Peer, stream: TcpStream) -> io::Result<Self> {
        stream.set_nonblocking(true)?;
        stream.set_nodelay(true)?;
        Ok(Self {
            peer,
            watched: Arc::new(stream.as_fd().try_clone_to_owned()?),
            stream,
            reader: StreamReader::new(flow_from(peer.address)),
            backlog: VecDeque::new(),
            last_progress: Instant::now(),
            is_broken: false,
        })
    }

    pub(super) fn backlog_bytes(&self) -> usize {
        self.backlog.len()
    }

    pub(super) fn is_congested(&self) -> bool {
        self.backlog.len() > CONGESTED_BYTES && self.last_progress.elapsed() < STALLED_AFTER
    }

    pub(super) fn receive(&mut self, visit: &mut impl FnMut(Peer, SomeipMessage<'_>)) {
        let mut buffer = [0; 16 * 1024];
        match self.stream.read(&mut buffer) {
            Ok(len @ 1..) => self.reader.read(&buffer[..len], |message| visit(self.peer, message)),
            Err(error)
                if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
            _ => self.is_broken = true,
        }
    }

    pub(super) fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.is_broken |= self.backlog.len() > LARGEST_BACKLOG;
        if !self.is_broken {
            self.backlog.extend(bytes);
            self.flush();
        }
        if self.is_broken {
            Err(io::Error::other("it has closed its connection, or stopped reading"))
        } else {
            Ok(())
        }
    }

    pub(super) fn flush(&mut self) {
        while !self.backlog.is_empty() && !self.is_broken {
            match self.stream.write(self.backlog.as_slices().0) {
                Ok(len) => {
                    self.backlog.drain(..len);
                    self.last_progress = Instant::now();
                }
                Err(error)
                    if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) =>
                {
                    return;
                }
                Err(_) => self.is_broken = true,
            }
        }
    }
}
