//! The bounds on reassembly. What is dropped at one of them is counted as incomplete.

use std::time::Duration;

/// The largest payload of a message.
pub(super) const MAX_PAYLOAD: usize = 16 << 20;
/// For unfinished SOME/IP-TP messages and TCP streams together.
pub(super) const MAX_HELD_BYTES: usize = 18 << 20;

pub(super) const MAX_SEGMENTED_MESSAGES: usize = 1024;
/// From one SOME/IP-TP segment to the next.
pub(super) const SEGMENT_TIMEOUT: Duration = Duration::from_secs(5);

pub(super) const MAX_FRAGMENTED_DATAGRAMS: usize = 256;
pub(super) const MAX_FRAGMENT_BYTES: usize = 2 << 20;
/// From one IP fragment to the next. Short, because a busy sender soon reuses its 16-bit ids.
pub(super) const FRAGMENT_TIMEOUT: Duration = Duration::from_secs(2);

/// For this long, the same pieces under the same id are copies and not a new message.
pub(super) const REPEAT_WINDOW: Duration = Duration::from_secs(1);

/// Each direction of a TCP connection is one stream.
pub(super) const MAX_STREAMS: usize = 1024;
pub(super) const STREAM_TIMEOUT: Duration = Duration::from_secs(120);
/// How long, and with how many bytes behind it, a hole in a stream may wait for a retransmission.
pub(super) const HOLE_TIMEOUT: Duration = Duration::from_secs(2);
pub(super) const MAX_BYTES_AFTER_HOLE: usize = 4 << 20;
/// A sequence number further than this from the expected one belongs to another connection.
pub(super) const MAX_SEQUENCE_LEAP: u64 = 16 << 20;

/// How often time-outs are looked for.
pub(super) const SWEEP_INTERVAL: Duration = Duration::from_millis(100);
