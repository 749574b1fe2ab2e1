//! Packs a recording's messages anew, with this crate's LZ4 encoder or with liblz4 at `lz4 -1`.
//! Prints the frames, the packed bytes and the nanoseconds, for `tests/bench/run --only pack`.

use std::collections::HashMap;
use std::error::Error;
use std::hint::black_box;
use std::time::{Duration, Instant};

use busreel_store::write::{CHUNK_SIZE, ChunkEncoder};
use busreel_store::{Query, Recording};
use mcap::records::Record;

type Outcome<T> = Result<T, Box<dyn Error>>;

/// The size of the open chunk once it is packed, and the time for that and its CRC.
fn pack(encoder: &mut ChunkEncoder, by_liblz4: bool) -> Outcome<(usize, Duration)> {
    let start = Instant::now();
    let Some(chunk) = encoder.seal() else { return Ok((0, Duration::ZERO)) };
    let took = start.elapsed();
    let Record::Chunk { data, .. } = mcap::parse_record(chunk.bytes()[0], &chunk.bytes()[9..])?
    else {
        return Err("the encoder made no chunk".into());
    };
    if !by_liblz4 {
        return Ok((data.len(), took));
    }
    let mut plain = Vec::new();
    std::io::copy(&mut lz4::Decoder::new(&*data)?, &mut plain)?;
    let mut packed = vec![1; lz4::block::compress_bound(plain.len())?];
    let start = Instant::now();
    black_box(crc32fast::hash(&plain));
    let size = lz4::block::compress_to_buffer(&plain, None, false, &mut packed)?;
    Ok((size, start.elapsed()))
}

fn main() -> Outcome<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let (by_liblz4, path) = match arguments.as_slice() {
        [packer, path] if packer == "busreel" || packer == "liblz4" => (packer == "liblz4", path),
        _ => return Err("usage: pack_race busreel|liblz4 RECORDING".into()),
    };
    let mut encoder = ChunkEncoder::default();
    encoder.omit_message_indexes();
    let (mut channels, mut frames, mut chunks) = (HashMap::new(), 0_u64, Vec::new());

    let mut reader = Recording::open(&[path])?.read(Query::all());
    while let Some(message) = reader.next_message() {
        let message = message?;
        let topic = message.topic;
        let channel = *channels
            .entry(topic.name.clone())
            .or_insert_with(|| encoder.add_channel(&topic.name, topic.schema.clone()));
        let channel = channel.ok_or("too many topics")?;
        encoder.push(channel, message.log_time, message.publish_time, message.data);
        frames += u64::from(topic.message_type.is_some_and(|it| it.bus().is_some()));
        if encoder.size() >= CHUNK_SIZE {
            chunks.push(pack(&mut encoder, by_liblz4)?);
        }
    }
    chunks.push(pack(&mut encoder, by_liblz4)?);
    let bytes: usize = chunks.iter().map(|(size, _)| size).sum();
    let took: Duration = chunks.iter().map(|(_, took)| took).sum();
    println!("{frames} {bytes} {}", took.as_nanos());
    Ok(())
}
