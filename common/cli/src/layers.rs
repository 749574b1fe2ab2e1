//! How flags and the configuration name the layers.

use busreel_derive::Layers;
use serde::Deserialize;

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LayerName {
    Frames,
    Messages,
    Signals,
}

/// `None` if no layer is named.
pub fn layers_named(names: &[LayerName]) -> Option<Layers> {
    (!names.is_empty()).then(|| Layers {
        frames: names.contains(&LayerName::Frames),
        messages: names.contains(&LayerName::Messages),
        signals: names.contains(&LayerName::Signals),
    })
}
