//! The values of the plotted signals, on one pass.

use std::collections::BTreeMap;

use busreel_runtime::UsageError;
use busreel_runtime::config_file::nearest;
use busreel_signals::{Lookup, Scalar, TypeId};
use busreel_store::{Bus, Layer, Message, Value, signals_topic};
use busreel_wire::Frame;

use super::tracks::{Channel, Track, Wish};
use crate::reading::Reading;
use crate::signals::Shapes;

/// Bounds the memory, to 36 KB each.
const MOST_FOLLOWED: usize = 1024;

/// A source's signals are read as they were stored, or else decoded from its frames and messages.
pub(super) struct Signals<'a> {
    reading: &'a Reading,
    wishes: &'a [Wish],
    channels: Vec<Channel>,
    /// Channels by the topic's index.
    stored: BTreeMap<usize, usize>,
    /// By the source's index.
    decoded: BTreeMap<usize, (Lookup, BTreeMap<TypeId, usize>)>,
    cdr: Vec<u8>,
    followed: usize,
    pub(super) unfollowed: u64,
}

impl<'a> Signals<'a> {
    /// `is_described` says that the user gave descriptions, which go before what was stored.
    pub(super) fn new(reading: &'a Reading, wishes: &'a [Wish], is_described: bool) -> Self {
        let (mut channels, mut stored, mut decoded) =
            (Vec::new(), BTreeMap::new(), BTreeMap::new());
        let shapes = Shapes::of(reading);
        for (index, source) in reading.recording.sources().iter().enumerate() {
            let mut add = |path: &str, shape| {
                let (source, name) = (source.name.clone(), path.replace('/', "."));
                channels.push(Channel { source, name, shape, tracks: None });
                channels.len() - 1
            };
            let topics = reading.recording.topics().iter().filter(|it| it.source == Some(index));
            let has_payloads = (topics.clone()).any(|it| match it.layer {
                Layer::Frames => source.bus == Some(Bus::Can),
                layer => matches!(layer, Layer::Messages(_)),
            });
            let mut of_signals = topics.filter(|it| it.layer == Layer::Signals).peekable();
            if has_payloads && (is_described || of_signals.peek().is_none()) {
                let descriptions = reading.descriptions();
                let lookup = descriptions.for_source(&source.name);
                let by_type = lookup.types().into_iter().map(|id| {
                    let of = &descriptions.types()[id.index()];
                    (id, add(&of.path, of.shape.clone()))
                });
                decoded.insert(index, (lookup, by_type.collect()));
                continue;
            }
            let prefix = signals_topic(&source.name, "");
            for topic in of_signals {
                let path = topic.name.strip_prefix(&prefix).unwrap_or(&topic.name);
                match shapes.of_topic(topic) {
                    Ok(shape) => drop(stored.insert(topic.index, add(path, shape.clone()))),
                    Err(fault) => reading.report(fault),
                }
            }
        }
        let cdr = Vec::new();
        Self { reading, wishes, channels, stored, decoded, cdr, followed: 0, unfollowed: 0 }
    }

    /// Refuses a wish that none of the recordings can meet.
    pub(super) fn check(wishes: &[Wish], all: &[&Self]) -> anyhow::Result<()> {
        let channels = || all.iter().flat_map(|it| &it.channels);
        let Some(Wish { name, .. }) =
            wishes.iter().find(|wish| channels().all(|it| it.paths(wish).is_empty()))
        else {
            return Ok(());
        };
        let any = [Wish::new("*")?];
        let known: Vec<_> = channels()
            .flat_map(|it| it.paths(&any[0]).into_iter().map(|path| it.full_name(&path)))
            .collect();
        let ending = format!(".{}", name.to_lowercase());
        let known = || known.iter().map(String::as_str);
        let meant = known().find(|it| it.to_lowercase().ends_with(&ending));
        let advice = match (meant.or_else(|| nearest(name, known())), known().next()) {
            (Some(meant), _) => format!("did you mean `{meant}`?"),
            (None, Some(first)) => format!("names are like `{first}`"),
            (None, None) => "the recording has no signals, so it needs --describe".into(),
        };
        Err(UsageError::of(format_args!("--signal: `{name}` names no numeric signal; {advice}")))
    }

    pub(super) fn add(&mut self, x: usize, message: &Message<'_>, value: &Value<'_>) {
        let (channel, cdr) = if let Some(&channel) = self.stored.get(&message.topic.index) {
            (&mut self.channels[channel], message.data)
        } else {
            let decoded = message.topic.source.and_then(|it| self.decoded.get(&it));
            let Some((lookup, by_type)) = decoded else { return };
            let (id, payload) = match value {
                Value::Frame(Frame::Can(frame)) => (lookup.can(frame), frame.data),
                Value::Someip(it) => (lookup.someip(&it.header), it.payload),
                _ => return,
            };
            let Some((&id, &channel)) = id.and_then(|it| by_type.get_key_value(&it)) else {
                return;
            };
            let channel = &mut self.channels[channel];
            if channel.tracks.as_ref().is_some_and(Vec::is_empty) {
                return;
            }
            self.cdr.clear();
            // A payload that does not fit leaves nothing to read, so its signals are absent.
            let _ = self.reading.descriptions().decode(id, payload, &mut self.cdr);
            (channel, &self.cdr[..])
        };
        if channel.tracks.is_none() {
            let mut tracks = channel.choose(self.wishes);
            let kept = tracks.len().min(MOST_FOLLOWED - self.followed);
            self.unfollowed += tracks.drain(kept..).count() as u64;
            self.followed += kept;
            channel.tracks = Some(tracks);
        }
        for track in channel.tracks.iter_mut().flatten() {
            let number = match track.accessor.read(cdr) {
                Some(Scalar::Number(number)) => Some(number),
                _ => None,
            };
            track.values.add(x, number);
        }
    }

    /// Those that had a value.
    pub(super) fn into_tracks(self) -> Vec<Track> {
        let tracks = self.channels.into_iter().flat_map(|it| it.tracks).flatten();
        tracks.filter(|it| it.values.samples > 0).collect()
    }
}
