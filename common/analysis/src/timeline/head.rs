use busreel_store::{Message, Recording, Timestamp};

/// What goes with the bytes of a message that is in no file.
#[derive(Debug, Clone, Copy)]
pub(super) struct MessageHead {
    pub(super) topic: usize,
    pub(super) file: usize,
    pub(super) sequence: u32,
    pub(super) log_time: Timestamp,
    pub(super) publish_time: Timestamp,
}

impl MessageHead {
    #[inline]
    pub(super) fn message<'a>(&self, recording: &'a Recording, cdr: &'a [u8]) -> Message<'a> {
        let times = [self.log_time, self.publish_time];
        Message::new(&recording.topics()[self.topic], self.file, self.sequence, times, cdr)
    }
}
