//! Sorts a timeline's messages by topic, in bounded memory and with one descriptor.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use busreel_store::Timestamp;

pub(super) struct Spool {
    file: File,
    file_len: u64,
    /// By the topic's index.
    queues: Vec<TopicQueue>,
    held: usize,
    most_held: usize,
}

/// Each message is its time, its length and its bytes.
#[derive(Clone, Default)]
struct TopicQueue {
    spilled: Vec<Range<u64>>,
    latest: Vec<u8>,
}

impl Spool {
    /// Whenever it holds more than `most_held` bytes, they go to `file`.
    pub(super) fn new(file: File, topics: usize, most_held: usize) -> Self {
        Self { file, file_len: 0, queues: vec![TopicQueue::default(); topics], held: 0, most_held }
    }

    pub(super) fn push(&mut self, topic: usize, time: Timestamp, data: &[u8]) -> io::Result<()> {
        for part in [&time.as_nanos().to_ne_bytes()[..], &data.len().to_ne_bytes(), data] {
            self.queues[topic].latest.extend_from_slice(part);
            self.held += part.len();
        }
        if self.held > self.most_held { self.spill() } else { Ok(()) }
    }

    fn spill(&mut self) -> io::Result<()> {
        for queue in self.queues.iter_mut().filter(|it| !it.latest.is_empty()) {
            let (start, bytes) = (self.file_len, std::mem::take(&mut queue.latest));
            self.file.write_all_at(&bytes, start)?;
            self.file_len += bytes.len() as u64;
            queue.spilled.push(start..self.file_len);
        }
        self.held = 0;
        Ok(())
    }

    /// Visits one topic's messages in the order they came.
    pub(super) fn for_each(
        &self,
        topic: usize,
        mut visit: impl FnMut(Timestamp, &[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        let mut visit_all = |mut bytes: &[u8]| {
            while let Some((time, rest)) = bytes.split_first_chunk()
                && let Some((len, rest)) = rest.split_first_chunk()
            {
                let data;
                (data, bytes) = rest.split_at(usize::from_ne_bytes(*len));
                visit(Timestamp::from_nanos(u64::from_ne_bytes(*time)), data)?;
            }
            Ok(())
        };
        let (queue, mut bytes) = (&self.queues[topic], Vec::new());
        for place in &queue.spilled {
            bytes.resize((place.end - place.start) as usize, 0);
            self.file.read_exact_at(&mut bytes, place.start)?;
            visit_all(&bytes)?;
        }
        visit_all(&queue.latest)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_topic_comes_back_in_order_however_little_is_held() {
        let message = |n: u8| (Timestamp::from_nanos(n.into()), vec![n; usize::from(n % 7)]);
        for most_held in [0, 100, usize::MAX] {
            let mut spool = Spool::new(tempfile::tempfile().unwrap(), 3, most_held);
            for n in 0..200 {
                let (time, data) = message(n);
                spool.push(usize::from(n % 3), time, &data).unwrap();
                assert!(spool.queues.iter().map(|it| it.latest.len()).sum::<usize>() <= most_held);
            }
            for topic in 0..3 {
                let mut got = Vec::new();
                let keep = |time, data: &[u8]| {
                    got.push((time, data.to_vec()));
                    Ok(())
                };
                spool.for_each(topic.into(), keep).unwrap();
                assert_eq!(got, Vec::from_iter((topic..200).step_by(3).map(message)));
            }
        }
    }
}
