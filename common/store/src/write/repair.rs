use std::path::Path;
use std::{fs, io};

use super::{Copier, FileWriter};
use crate::{Event, Origin, Query, Recording};

/// Readers pass this suffix over, so a repair that is itself interrupted shows nothing twice.
const SCRATCH_SUFFIX: &str = ".repair";

/// Replaces an unfinished file by a complete one at `finished`, with every intact message. Returns
/// how many there are; with none, no file is left.
///
/// It copies instead of patching, which mends damage anywhere in the file, and the original goes
/// only after the copy has been read back whole.
pub fn repair(unfinished: &Path, finished: &Path) -> io::Result<u64> {
    repair_with(unfinished, finished, None)
}

/// Like [`repair`], and adds `note` as one more event.
pub fn repair_with(unfinished: &Path, finished: &Path, note: Option<Event>) -> io::Result<u64> {
    let mut scratch = finished.to_owned();
    scratch.as_mut_os_string().push(SCRATCH_SUFFIX);
    if scratch.exists() {
        fs::remove_file(&scratch)?;
    }
    let recording = Recording::open(&[unfinished]).map_err(io::Error::other)?;
    let mut messages = 0;
    if let [info] = recording.files()
        && !recording.span().is_empty()
    {
        let origin = info.origin.clone().unwrap_or_else(|| Origin::new(""));
        let mut copier = Copier::new(FileWriter::create_with(
            finished,
            SCRATCH_SUFFIX,
            &origin,
            &recording.attachments(),
        )?);
        let copied = copy_all(&recording, &mut copier).and_then(|copied| {
            // One event says that it was repaired.
            let all = copied + 1 + u64::from(note.is_some());
            note.map_or(Ok(()), |note| copier.add_event(recording.span().end.shifted(-1), note))?;
            copier.finish_if(&info.counts, |path| verify(path, all)).map(|()| copied)
        });
        messages = copied.inspect_err(|_| copier.discard())?;
    }
    fs::remove_file(unfinished)?;
    Ok(messages)
}

fn copy_all(recording: &Recording, copier: &mut Copier) -> io::Result<u64> {
    let mut reader = recording.read(Query::all());
    let (mut copied, mut last_time) = (0, recording.span().start);
    while let Some(message) = reader.next_message() {
        // Opening left the damaged chunks out, so this is a fault that a later try may not meet.
        let message = message.map_err(io::Error::other)?;
        copier.copy(&message)?;
        (copied, last_time) = (copied + 1, message.log_time);
    }
    let mut text =
        "the recorder was stopped without warning; its last second may be missing".to_owned();
    recording.damage().iter().for_each(|damage| text += &format!("; {}", damage.what));
    copier.add_event(last_time, Event::new(Event::REPAIRED, "", text))?;
    Ok(copied)
}

fn verify(path: &Path, expected: u64) -> io::Result<()> {
    let recording = Recording::open(&[path]).map_err(io::Error::other)?;
    let mut reader = recording.read(Query::all());
    let mut found = 0;
    while let Some(message) = reader.next_message() {
        message.map_err(io::Error::other)?;
        found += 1;
    }
    if found != expected || !recording.damage().is_empty() {
        return Err(io::Error::other(format!(
            "the copy reads back as {found} of {expected} messages"
        )));
    }
    Ok(())
}
