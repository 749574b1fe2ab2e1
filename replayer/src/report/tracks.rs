//! Which signals are plotted.

use std::collections::BTreeMap;

use busreel_expr::{Body, Filter, Subject, Truth};
use busreel_signals::{Accessor, Descriptions, Shape};

use super::series::Envelope;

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
pub(super) struct Channel {
    pub(super) source: String,
    /// As expressions name it.
    pub(super) name: String,
    pub(super) shape: Shape,
    /// From its first message on.
    pub(super) tracks: Option<Vec<SignalTrack>>,
}

pub(super) struct SignalTrack {
    /// The places of the wishes that mean it, in order.
    pub(super) wishes: Vec<usize>,
    pub(super) source: String,
    pub(super) message: String,
    pub(super) name: String,
    pub(super) values: Envelope,
    pub(super) accessor: Accessor,
}

impl SignalTrack {
    pub(super) fn unit(&self) -> &str {
        self.accessor.unit()
    }

    pub(super) fn labels(&self) -> Vec<(f64, &str)> {
        self.accessor.labels().filter_map(|it| Some((self.accessor.label(it)?, it))).collect()
    }
}

impl Channel {
    pub(super) fn full_name(&self, path: &str) -> String {
        format!("{}.{path}", self.name)
    }

    /// The paths of the numbers that `wish` means.
    pub(super) fn paths(&self, wish: &Wish) -> Vec<String> {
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
                Some(rest) => Vec::from_iter(self.shape.member(rest).map(|(path, _)| path)),
                None => Vec::new(),
            }
        };
        paths.retain(|path| self.shape.accessor(path).is_ok_and(|it| !it.is_text()));
        paths
    }

    pub(super) fn choose(&self, wishes: &[Wish]) -> Vec<SignalTrack> {
        let mut paths = BTreeMap::<_, Vec<_>>::new();
        for (index, wish) in wishes.iter().enumerate() {
            self.paths(wish).into_iter().for_each(|it| paths.entry(it).or_default().push(index));
        }
        if wishes.is_empty() {
            let leaves = self.shape.leaves().into_iter().take(MOST_TRIED_PER_MESSAGE);
            paths.extend(leaves.map(|it| (it, Vec::new())));
        }
        let track = |(path, wishes): (String, _)| {
            Some(SignalTrack {
                wishes,
                source: self.source.clone(),
                message: self.name.clone(),
                name: self.full_name(&path),
                values: Envelope::default(),
                accessor: self.shape.accessor(&path).ok().filter(|it| !it.is_text())?,
            })
        };
        paths.into_iter().filter_map(track).collect()
    }
}
