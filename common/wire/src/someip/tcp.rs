//! Turns the TCP segments that a tap sees into streams in order.

use super::assembly::Early;
use super::limits::{
    HOLE_TIMEOUT, MAX_BYTES_AFTER_HOLE, MAX_SEQUENCE_LEAP, MAX_STREAMS, STREAM_TIMEOUT,
};
use super::part::VisitHeader;
use super::table::{BoundedTable, HeldBytes, is_due};
use super::{Faults, Flow, SomeipMessage, StreamReader};
use crate::{Direction, Segment, Timestamp};

type Emit<'a> = &'a mut dyn FnMut(SomeipMessage<'_>);

/// One direction of a connection. Offsets count from the first byte seen, and do not wrap.
#[derive(Debug, Clone)]
struct TcpFlow {
    reader: StreamReader,
    /// The sequence number of offset 0.
    origin: u32,
    next: u64,
    early: Early,
    /// Since when `next` has stood still with early segments waiting.
    stalled: Option<Timestamp>,
    /// Where a FIN put the end. The stream is kept after it, to know retransmissions.
    end: Option<u64>,
    /// Whether bytes from before offset 0 would be news, which come too late to be read.
    has_unseen_past: bool,
    faults: Faults,
}

impl TcpFlow {
    fn new(flow: Flow, origin: u32, is_at_start: bool) -> Self {
        Self {
            reader: StreamReader::unproven(flow, is_at_start),
            origin,
            next: 0,
            early: Early::default(),
            stalled: None,
            end: None,
            has_unseen_past: !is_at_start,
            faults: Faults::default(),
        }
    }

    fn offset_of(&self, sequence: u32) -> i64 {
        let expected = self.origin.wrapping_add(self.next as u32);
        self.next as i64 + i64::from(sequence.wrapping_sub(expected) as i32)
    }

    fn is_closed(&self) -> bool {
        self.end.is_some_and(|end| self.next >= end)
    }

    /// Whether a segment whose data starts at `sequence` belongs to this connection.
    fn owns(&self, sequence: u32, segment: &Segment<'_>) -> bool {
        let offset = self.offset_of(sequence);
        if segment.flags & Segment::SYN != 0 {
            sequence == self.origin && !self.is_closed()
        } else if self.is_closed() && segment.length > 0 {
            (0..self.next as i64).contains(&offset)
        } else {
            offset.abs_diff(self.next as i64) <= MAX_SEQUENCE_LEAP
        }
    }

    fn read(&mut self, now: Timestamp, sequence: u32, segment: &Segment<'_>, emit: Emit<'_>) {
        let offset = self.offset_of(sequence);
        let end = (offset + segment.length as i64).max(0) as u64;
        if offset < 0 && segment.length > 1 && self.has_unseen_past && self.reader.is_someip() {
            self.has_unseen_past = false;
            self.faults.incomplete += 1;
        }
        if segment.flags & Segment::FIN != 0 {
            self.end = Some(end);
        }
        if offset <= self.next as i64 {
            self.deliver(offset, segment.payload, emit);
            if self.next < end {
                // The capture cut the segment short, and no retransmission will mend that.
                self.skip_to(end, emit);
            }
        } else if !segment.payload.is_empty() {
            self.early.insert(offset as u64, segment.payload);
        }
        self.catch_up(emit);
        while self.early.bytes() > MAX_BYTES_AFTER_HOLE {
            self.skip_hole(emit);
        }
        if segment.flags & Segment::RST != 0 {
            self.close(emit);
        }
        self.note_stall(now);
    }

    fn note_stall(&mut self, now: Timestamp) {
        // After the clock steps back, the wait starts again.
        self.stalled =
            self.early.first_offset().map(|_| self.stalled.map_or(now, |since| since.min(now)));
    }

    fn deliver(&mut self, offset: i64, bytes: &[u8], emit: Emit<'_>) {
        if let Some(new @ [_, ..]) = bytes.get((self.next as i64 - offset) as usize..) {
            self.next += new.len() as u64;
            self.stalled = None;
            self.reader.read(new, emit);
        }
    }

    fn catch_up(&mut self, emit: Emit<'_>) {
        while let Some((offset, bytes)) = self.early.pop_reached(self.next) {
            self.deliver(offset as i64, &bytes, emit);
        }
        if self.is_closed() {
            self.reader.finish();
        }
    }

    fn skip_to(&mut self, offset: u64, emit: Emit<'_>) {
        self.reader.skip_hole();
        self.next = offset;
        self.catch_up(emit);
    }

    fn skip_hole(&mut self, emit: Emit<'_>) {
        if let Some(offset) = self.early.first_offset() {
            self.skip_to(offset, emit);
        }
    }

    fn skip_all_holes(&mut self, emit: Emit<'_>) {
        while let Some(offset) = self.early.first_offset() {
            self.skip_to(offset, emit);
        }
    }

    fn close(&mut self, emit: Emit<'_>) {
        self.skip_all_holes(emit);
        if let Some(end) = self.end.filter(|&end| end > self.next) {
            self.skip_to(end, emit);
        }
        self.end = Some(self.next);
        self.reader.finish();
    }

    /// Closes the stream where nobody takes messages: those behind a hole count as incomplete.
    fn abandon(&mut self) -> Faults {
        let mut lost = 0;
        self.close(&mut |_| lost += 1);
        self.faults.incomplete += lost;
        self.take_faults()
    }

    fn take_faults(&mut self) -> Faults {
        self.faults += self.reader.take_faults();
        std::mem::take(&mut self.faults)
    }
}

impl HeldBytes for TcpFlow {
    fn bytes(&self) -> usize {
        self.reader.held_bytes() + self.early.bytes()
    }

    fn is_precious(&self) -> bool {
        self.reader.is_someip() && !self.is_closed()
    }
}

#[derive(Debug, Clone, Default)]
pub(super) struct TcpFlows {
    streams: BoundedTable<Flow, TcpFlow>,
    /// False only if no stream has a hole.
    pub(super) may_have_holes: bool,
    holes_checked: Timestamp,
    pub(super) faults: Faults,
}

impl TcpFlows {
    /// Reports the messages that a segment, which has not been read yet, belongs to.
    pub(super) fn preview(
        &self,
        flow: Flow,
        segment: &Segment<'_>,
        is_known: bool,
        found: VisitHeader<'_>,
    ) {
        if segment.payload.is_empty() || segment.flags & Segment::RST != 0 {
            return;
        }
        let is_syn = segment.flags & Segment::SYN != 0;
        let sequence = segment.sequence.wrapping_add(is_syn.into());
        match self.streams.get(&flow).filter(|stream| stream.owns(sequence, segment)) {
            Some(stream) => {
                let is_next = stream.offset_of(sequence) == stream.next as i64;
                stream.reader.preview(segment.payload, is_next, is_known, found);
            }
            None => {
                StreamReader::unproven(flow, is_syn).preview(segment.payload, true, is_known, found)
            }
        }
    }

    /// Returns whether the segment carried SOME/IP.
    pub(super) fn read(
        &mut self,
        now: Timestamp,
        flow: Flow,
        segment: &Segment<'_>,
        is_known: bool,
        emit: Emit<'_>,
    ) -> bool {
        if self.may_have_holes && segment.flags & Segment::ACK != 0 {
            self.skip_acknowledged_holes(now, flow, segment.acknowledged, emit);
        }
        let is_syn = segment.flags & Segment::SYN != 0;
        let is_reset = segment.flags & Segment::RST != 0;
        // What a reset carries is an explanation, and no part of the stream.
        let segment =
            &if is_reset { Segment { payload: &[], length: 0, ..*segment } } else { *segment };
        if segment.length == 0 && segment.flags & (Segment::SYN | Segment::FIN | Segment::RST) == 0
        {
            return false;
        }
        self.expire(now);
        let sequence = segment.sequence.wrapping_add(is_syn.into());
        let mut stream = match self.streams.take(&flow) {
            Some(stream) if is_reset || stream.owns(sequence, segment) => stream,
            other => {
                if let Some(mut old) = other {
                    old.close(emit);
                    self.faults += old.take_faults();
                }
                // A lone zero is a keep-alive, which sits one byte before the stream goes on.
                if !is_syn && matches!(segment.payload, [] | [0]) {
                    return false;
                }
                Box::new(TcpFlow::new(flow, sequence, is_syn))
            }
        };
        if is_known {
            stream.reader.trust(emit);
        }
        stream.read(now, sequence, segment, emit);
        let is_someip = segment.length > 0 && stream.reader.may_be_someip();
        self.put(now, flow, stream);
        is_someip
    }

    fn put(&mut self, now: Timestamp, flow: Flow, mut stream: Box<TcpFlow>) {
        stream.note_stall(now);
        self.may_have_holes |= stream.stalled.is_some();
        self.faults += stream.take_faults();
        self.streams.put(now, flow, stream);
    }

    /// What the receiver has and the tap missed will not be sent again.
    fn skip_acknowledged_holes(
        &mut self,
        now: Timestamp,
        ack: Flow,
        acknowledged: u32,
        emit: Emit<'_>,
    ) {
        let direction = match ack.direction {
            Direction::Received => Direction::Sent,
            Direction::Sent => Direction::Received,
            Direction::Unknown => Direction::Unknown,
        };
        let is_passed = |stream: &TcpFlow| {
            let received = stream.offset_of(acknowledged);
            let reach = |offset: u64| offset as i64..=(offset + MAX_SEQUENCE_LEAP) as i64;
            stream.early.first_offset().is_some_and(|offset| reach(offset).contains(&received))
        };
        // A mirror port receives both directions.
        for direction in [direction, ack.direction] {
            let flow = Flow { source: ack.destination, destination: ack.source, direction };
            if self.streams.get(&flow).is_some_and(is_passed)
                && let Some(mut stream) = self.streams.take(&flow)
            {
                while is_passed(&stream) {
                    stream.skip_hole(emit);
                }
                self.put(now, flow, stream);
            }
        }
    }

    /// Emits the messages behind holes that have waited too long; at [`Timestamp::MAX`], behind all.
    pub(super) fn skip_old_holes(&mut self, now: Timestamp, emit: Emit<'_>) {
        let is_end = now == Timestamp::MAX;
        if !is_due(&mut self.holes_checked, now) && !is_end {
            return;
        }
        let stalled =
            self.streams.iter().filter_map(|(flow, stream)| Some((stream.stalled?, *flow)));
        let mut stalled: Vec<_> = stalled.collect();
        stalled.sort_unstable_by_key(|(since, flow)| (*since, flow.source, flow.destination));
        self.may_have_holes = false;
        for (since, flow) in stalled {
            let Some(mut stream) = self.streams.take(&flow) else { continue };
            if is_end || now - since >= HOLE_TIMEOUT {
                stream.skip_all_holes(emit);
            }
            self.put(now, flow, stream);
        }
    }

    pub(super) fn held_bytes(&self) -> usize {
        self.streams.bytes()
    }

    pub(super) fn trim(&mut self, bytes: usize) {
        self.streams.trim(MAX_STREAMS, bytes, |mut stream| self.faults += stream.abandon());
    }

    pub(super) fn expire(&mut self, now: Timestamp) {
        self.streams.expire(now, STREAM_TIMEOUT, |mut stream| self.faults += stream.abandon());
    }
}
