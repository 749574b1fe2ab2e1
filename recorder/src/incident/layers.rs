//! An incident's layers, where they are not the ring's: derived from its frames as they are copied.

use std::collections::BTreeMap;

use busreel_derive::{Deriver, MOST_STATE_BYTES, Recipe, Record, TopicKey};
use busreel_store::write::{ChunkEncoder, SourceChannels};
use busreel_wire::Timestamp;

pub(super) struct IncidentLayers {
    recipe: Recipe,
    sources: BTreeMap<String, (Deriver, SourceChannels)>,
}

impl IncidentLayers {
    /// Goes on from the ring's `derivers`.
    pub(super) fn new(recipe: &Recipe, derivers: &[Deriver]) -> Self {
        let resumed = derivers.iter().map(|it| {
            let channels = SourceChannels::new(it.source(), &recipe.descriptions);
            (it.source().into(), (it.resume(recipe), channels))
        });
        Self { recipe: recipe.clone(), sources: resumed.collect() }
    }

    /// What comes next is of another run, which knew nothing of this one.
    pub(super) fn restart(&mut self) {
        self.sources.clear();
    }

    /// Takes the ring's frames, messages and state in order. Those that are not `in_window` only
    /// lead up to it.
    pub(super) fn add(
        &mut self,
        source: &str,
        mut record: Record<'_>,
        in_window: bool,
        encoder: &mut ChunkEncoder,
    ) {
        let recipe = &self.recipe;
        let (deriver, channels) = match self.sources.get_mut(source) {
            Some(known) => known,
            None => self.sources.entry(source.into()).or_insert((
                Deriver::new(source, recipe),
                SourceChannels::new(source, &recipe.descriptions),
            )),
        };
        let (label, mut sink) = (record.label, channels.sink(encoder));
        let is_state = label.is_context;
        if is_state && in_window && recipe.layers.messages {
            sink(TopicKey::State, label.log_time, label.publish_time, record.cdr);
        }
        if !in_window {
            (record.label.is_context, record.label.publish_time) = (true, label.received());
        }
        deriver.add_stored(&record, &mut sink);
    }

    /// How many messages could not be put together, if the incident does not hold their frames.
    pub(super) fn take_lost_messages(&mut self) -> u64 {
        let counts = self.sources.values_mut().map(|(deriver, _)| deriver.take_counts());
        if self.recipe.layers.frames {
            0
        } else {
            counts.map(|it| it.malformed + it.incomplete).sum()
        }
    }

    pub(super) fn write_state(&mut self, now: Timestamp, encoder: &mut ChunkEncoder) {
        for (deriver, channels) in self.sources.values_mut() {
            deriver.write_state(now, MOST_STATE_BYTES, &mut channels.sink(encoder));
        }
    }
}
