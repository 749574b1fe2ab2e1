//! What is to be derived, and by what.

use std::sync::Arc;

use busreel_expr::Filter;
use busreel_signals::Descriptions;

use crate::topic::Layer;

/// A choice among the three layers of traffic.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Layers {
    pub frames: bool,
    pub messages: bool,
    pub signals: bool,
}

impl Layers {
    pub const ALL: Self = Self { frames: true, messages: true, signals: true };
    pub const NONE: Self = Self { frames: false, messages: false, signals: false };
    const NAMES: [&str; 3] = ["frames", "messages", "signals"];

    /// Names that are not of a layer are passed over.
    pub fn named<'a>(names: impl IntoIterator<Item = &'a str> + Clone) -> Self {
        let [frames, messages, signals] =
            Self::NAMES.map(|layer| names.clone().into_iter().any(|name| name == layer));
        Self { frames, messages, signals }
    }

    pub fn names(self) -> impl Iterator<Item = &'static str> {
        let chosen = Self::NAMES.into_iter().zip([self.frames, self.messages, self.signals]);
        chosen.filter_map(|(name, is_chosen)| is_chosen.then_some(name))
    }

    /// The state goes with the messages. Events and other programs' topics are always there.
    #[inline]
    pub fn has(self, layer: Layer) -> bool {
        match layer {
            Layer::Frames => self.frames,
            Layer::Messages(_) | Layer::State => self.messages,
            Layer::Signals => self.signals,
            Layer::Events | Layer::Foreign => true,
        }
    }

    pub fn without(self, other: Self) -> Self {
        Self {
            frames: self.frames && !other.frames,
            messages: self.messages && !other.messages,
            signals: self.signals && !other.signals,
        }
    }
}

#[derive(Debug, Clone)]
pub struct Recipe {
    pub layers: Layers,
    /// Whether to follow the SOME/IP although `layers` has no messages, so that a
    /// [copy](super::Deriver::resume) can derive them later.
    pub follows_state: bool,
    pub filter: Option<Filter>,
    /// They carry SOME/IP whatever their bytes look like.
    pub someip_ports: Vec<u16>,
    pub descriptions: Arc<Descriptions>,
}

/// Every layer, unfiltered.
impl Default for Recipe {
    fn default() -> Self {
        let (filter, someip_ports, descriptions) = Default::default();
        Self { layers: Layers::ALL, follows_state: false, filter, someip_ports, descriptions }
    }
}
