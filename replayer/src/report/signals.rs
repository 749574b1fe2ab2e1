//! Which signals are plotted, and their values on one pass.

use std::collections::BTreeMap;

use busreel_expr::{Body, Filter, Subject, Truth};
use busreel_runtime::UsageError;
use busreel_runtime::config_file::nearest;
use busreel_signals::{Accessor, Datum, Descriptions, Lookup, Scalar, Shape, TypeId};
use busreel_store::{Bus, Layer, Message, Value, signals_topic};
use busreel_wire::Frame;

use super::series::Envelope;
use crate::reading::Reading;

/// Bounds the memory, to 36 KB each.
const MOST_FOLLOWED: usize = 1024;
/// Leaves room for other messages when nothing is chosen.
const MOST_TRIED_PER_MESSAGE: usize = 32;

/// A `--signal`.
pub(super) struct Wish {
    pub(super) name: String,
    /// Names are matched as if they were topics, so that there is one kind of glob.
    glob: Option<Filter>,
}

impl Wish {
    pub(super) fn new(name: &str) -> anyhow::Result<Self> {
        let globs = Vec::from_iter(name.contains(['*', '?']).then(|| format!("/{name}")));
        Ok(Self { name: name.into(), glob: Filter::of_topics(&globs, &Descriptions::default())? })
    }
}

/// One described message on one source.
struct Channel {
    source: String,
    /// As expressions name it.
    name: String,
    shape: Shape,
    /// From its first message on.
    tracks: Option<Vec<Track>>,
}

pub(super) struct Track {
    /// The places of the wishes that mean it, in order.
    pub(super) wishes: Vec<usize>,
    pub(super) source: String,
    pub(super) message: String,
    pub(super) name: String,
    /// Known once it has had a value.
    pub(super) unit: Option<String>,
    pub(super) values: Envelope,
    path: String,
    accessor: Accessor,
}

impl Track {
    pub(super) fn labels(&self) -> Vec<(f64, &str)> {
        self.accessor.labels().filter_map(|it| Some((self.accessor.label(it)?, it))).collect()
    }
}

impl Channel {
    fn full_name(&self, path: &str) -> String {
        format!("{}.{path}", self.name)
    }

    /// The paths of the numbers that `wish` means.
    fn paths(&self, wish: &Wish) -> Vec<String> {
        let mut paths = if let Some(glob) = &wish.glob {
            let fits = |name: &str| {
                glob.judge(&Subject::new(None, &format!("/{name}"), Body::Other)) == Truth::Yes
            };
            let mut leaves = self.shape.leaves();
            leaves.retain(|leaf| {
                let name = self.full_name(leaf);
                fits(&name) || fits(&format!("{}.{name}", self.source))
            });
            leaves
        } else {
            let of_source =
                wish.name.strip_prefix(&self.source).and_then(|it| it.strip_prefix('.'));
            let mut names = [&*wish.name].into_iter().chain(of_source);
            match names.find_map(|it| it.strip_prefix(&self.name)) {
                Some("") => self.shape.leaves(),
                Some(rest) if rest.starts_with(['.', '[']) && !rest.ends_with('.') => {
                    // A field's payload has one parameter, whose name need not be said.
                    let paths = [rest.trim_start_matches('.').into(), format!("value{rest}")];
                    Vec::from_iter(paths.into_iter().find(|it| self.shape.accessor(it).is_ok()))
                }
                _ => Vec::new(),
            }
        };
        paths.retain(|path| self.shape.accessor(path).is_ok_and(|it| !it.is_text()));
        paths
    }

    fn choose(&self, wishes: &[Wish]) -> Vec<Track> {
        let mut paths = BTreeMap::<_, Vec<_>>::new();
        for (index, wish) in wishes.iter().enumerate() {
            self.paths(wish).into_iter().for_each(|it| paths.entry(it).or_default().push(index));
        }
        if wishes.is_empty() {
            let leaves = self.shape.leaves().into_iter().take(MOST_TRIED_PER_MESSAGE);
            paths.extend(leaves.map(|it| (it, Vec::new())));
        }
        let track = |(path, wishes): (String, _)| {
            Some(Track {
                wishes,
                source: self.source.clone(),
                message: self.name.clone(),
                name: self.full_name(&path),
                unit: None,
                values: Envelope::default(),
                accessor: self.shape.accessor(&path).ok().filter(|it| !it.is_text())?,
                path,
            })
        };
        paths.into_iter().filter_map(track).collect()
    }
}

/// The unit of the value at `path`, which a shape's accessor has taken.
fn unit_at<'a>(datum: &Datum<'a>, path: &str) -> Option<&'a str> {
    let path = path.strip_prefix('.').unwrap_or(path);
    let plain = |name: &str| name.replace('_', "").to_lowercase();
    match datum {
        Datum::Int { unit, .. } | Datum::Float { unit, .. } => Some(unit),
        Datum::List(items) => {
            let (index, rest) = path.strip_prefix('[')?.split_once(']')?;
            unit_at(items.get(index.parse::<usize>().ok()?)?, rest)
        }
        Datum::Record(members) => {
            let (name, rest) = path.split_at(path.find(['.', '[']).unwrap_or(path.len()));
            let member = (members.iter().find(|it| it.0 == name)).or_else(|| {
                members.iter().find(|it| name.is_empty() || plain(it.0) == plain(name))
            });
            unit_at(&member?.1, rest)
        }
        _ => None,
    }
}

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
                match Shape::parse(&String::from_utf8_lossy(&topic.schema.definition)) {
                    Ok(shape) => drop(stored.insert(topic.index, add(path, shape))),
                    Err(error) => reading.report(format_args!("{}: {error}", topic.name)),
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
            if number.is_some() && track.unit.is_none() {
                let unit = channel.shape.read(cdr).ok().and_then(|it| unit_at(&it, &track.path));
                track.unit = Some(unit.unwrap_or_default().into());
            }
            track.values.add(x, number);
        }
    }

    /// Those that had a value.
    pub(super) fn into_tracks(self) -> Vec<Track> {
        let tracks = self.channels.into_iter().flat_map(|it| it.tracks).flatten();
        tracks.filter(|it| it.values.samples > 0).collect()
    }
}
