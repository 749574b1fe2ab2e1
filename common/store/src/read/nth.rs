//! Finding a topic's Nth message without reading the ones before it.

use std::io;

use busreel_wire::Timestamp;

use super::copies::may_hold_copies;
use super::messages::OpenFile;
use super::{Damage, FileInfo, Query, Recording, Topic, chunk};

impl Recording {
    /// The log time of a topic's message number `n`, counted from 0 in time order, or `None` if it
    /// has no more than `n`.
    ///
    /// Earlier files and chunks are counted by their indexes, without being unpacked.
    ///
    /// # Errors
    /// If a part that had to be read is damaged, since the count would then be a guess.
    pub fn time_of_nth(&self, topic: &Topic, n: u64) -> Result<Option<Timestamp>, Damage> {
        let Some((start, skipped)) = self.skip_towards(topic, n)? else { return Ok(None) };
        let query = Query::all().during(start..Timestamp::MAX).topics(|it| it.index == topic.index);
        let mut reader = self.read(query);
        for _ in skipped..n {
            if reader.next_message().transpose()?.is_none() {
                return Ok(None);
            }
        }
        Ok(reader.next_message().transpose()?.map(|message| message.log_time))
    }

    /// A time at or before the message, and exactly how many messages come before that time.
    ///
    /// Files and chunks may overlap. Taken in the order of their starts, the one that brings the
    /// total above `n` has at most `n` messages before its start.
    fn skip_towards(&self, topic: &Topic, n: u64) -> Result<Option<(Timestamp, u64)>, Damage> {
        let mut files: Vec<_> = self.files().iter().filter(|it| it.count(topic) > 0).collect();
        if may_hold_copies(&files) {
            // Their indexes count the copies too.
            return Ok(Some((Timestamp::MIN, 0)));
        }
        files.sort_by_key(|file| file.span.start);
        let mut total = 0u64;
        let Some(last) = files.iter().position(|file| {
            total = total.saturating_add(file.count(topic));
            total > n
        }) else {
            return Ok(None);
        };
        let (past, near): (Vec<&FileInfo>, Vec<_>) =
            files[..=last].iter().partition(|file| file.span.end <= files[last].span.start);
        let mut skipped: u64 = past.iter().map(|file| file.count(topic)).sum();

        let wanted: Vec<_> = self.topics().iter().map(|it| it.index == topic.index).collect();
        let open = |info: &&FileInfo| {
            OpenFile::new(info, &wanted).map_err(|cause| Damage::new(&info.path, cause))
        };
        let opened = near.iter().map(open).collect::<Result<Vec<_>, _>>()?;
        let mut extents = Vec::new();
        for (info, (file, listed)) in near.iter().zip(&opened) {
            extents.extend(listed.iter().map(|extent| (*info, file, extent)));
        }
        extents.sort_by_key(|(_, _, extent)| extent.first);
        let damage = |info: &FileInfo, offset, cause: io::Error| {
            Damage::new(&info.path, chunk::describe_damage(offset, cause))
        };

        let mut start = files.get(last + 1).map_or(Timestamp::MAX, |file| file.span.start);
        let (mut total, mut passed) = (skipped, Vec::new());
        for (info, file, extent) in extents {
            let count = file.count(extent, Timestamp::MAX);
            let count = count.map_err(|cause| damage(info, extent.offset, cause))?;
            total = total.saturating_add(count);
            if total > n || extent.first >= start {
                start = start.min(extent.first).max(files[last].span.start);
                break;
            }
            passed.push((info, file, extent, count));
        }
        for (info, file, extent, count) in passed {
            skipped += match extent.last < start {
                true => count,
                false => file.count(extent, start).map_err(|it| damage(info, extent.offset, it))?,
            };
        }
        Ok(Some((start, skipped)))
    }
}
