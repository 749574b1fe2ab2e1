//! Prints one second of a topic, starting at its Nth message.
//!
//! `cargo run -p busreel-store --example one_second -- drive /can0/frames 1000`

use std::error::Error;
use std::time::Duration;

use busreel_store::{Query, Recording};

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [path, name, n] = arguments.as_slice() else {
        return Err("usage: one_second RECORDING TOPIC N".into());
    };

    let recording = Recording::open(&[path])?;
    recording.damage().iter().for_each(|damage| eprintln!("{damage}"));
    let topic = recording.topics().iter().find(|it| it.name == *name).ok_or("no such topic")?;
    let start =
        recording.time_of_nth(topic, n.parse()?)?.ok_or("the topic has too few messages")?;

    let second = start..start + Duration::from_secs(1);
    let mut reader = recording.read(Query::all().during(second).topics(|it| it.name == *name));
    while let Some(message) = reader.next_message() {
        match message {
            Ok(message) => println!("{} {:?}", message.log_time, message.value()?),
            Err(damage) => eprintln!("{damage}"),
        }
    }
    Ok(())
}
