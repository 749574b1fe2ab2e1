//! Times one pass over a file in time order, with this crate or with the `mcap` crate's indexed
//! reader. Prints the messages, their bytes and the nanoseconds, for `tests/bench/run --only read`.

use std::error::Error;
use std::fs::File;
use std::hint::black_box;
use std::io::{Read, Seek};
use std::os::unix::fs::FileExt;
use std::time::Instant;

use busreel_store::{Query, Recording};
use mcap::sans_io::indexed_reader::{IndexedReadEvent, IndexedReader};
use mcap::sans_io::summary_reader::{SummaryReadEvent, SummaryReader};

type Outcome = Result<(), Box<dyn Error>>;

fn with_busreel(path: &str, mut take: impl FnMut(&[u8])) -> Outcome {
    let mut reader = Recording::open(&[path])?.read(Query::all());
    while let Some(message) = reader.next_message() {
        take(message.map_err(|damage| damage.to_string())?.data);
    }
    Ok(())
}

fn with_mcap(path: &str, mut take: impl FnMut(&[u8])) -> Outcome {
    let mut file = File::open(path)?;
    let mut summary = SummaryReader::new();
    while let Some(event) = summary.next_event() {
        match event? {
            SummaryReadEvent::ReadRequest(length) => {
                let read = file.read(summary.insert(length))?;
                summary.notify_read(read);
            }
            SummaryReadEvent::SeekRequest(to) => summary.notify_seeked(file.seek(to)?),
        }
    }

    let mut reader = IndexedReader::new(&summary.finish().ok_or("the file has no summary")?)?;
    let mut chunk = Vec::new();
    while let Some(event) = reader.next_event() {
        match event? {
            IndexedReadEvent::ReadChunkRequest { offset, length } => {
                chunk.resize(length, 0);
                file.read_exact_at(&mut chunk, offset)?;
                reader.insert_chunk_record_data(offset, &chunk)?;
            }
            IndexedReadEvent::Message { data, .. } => take(data),
        }
    }
    Ok(())
}

fn main() -> Outcome {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let (mut messages, mut bytes) = (0_u64, 0);
    let take = |data: &[u8]| {
        messages += 1;
        bytes += black_box(data).len();
    };

    let start = Instant::now();
    match arguments.as_slice() {
        [reader, path] if reader == "busreel" => with_busreel(path, take)?,
        [reader, path] if reader == "mcap" => with_mcap(path, take)?,
        _ => return Err("usage: read_race busreel|mcap FILE".into()),
    }
    println!("{messages} {bytes} {}", start.elapsed().as_nanos());
    Ok(())
}
