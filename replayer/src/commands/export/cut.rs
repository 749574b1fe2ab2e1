//! A part of a recording, as one file that stands alone.

use std::io;

use busreel_pipeline::StateTracker;
use busreel_runtime::someip::SD_LAYER;
use busreel_runtime::{OutputFile, Sieve};
use busreel_store::write::{Copier, FileWriter};
use busreel_store::{
    Event, FileInfo, Layer, Message, MessageType, Origin, Query, Topic, Value, state_topic,
};

use super::{Selection, Summary};
use crate::reading::source_of_event;

pub(super) fn write(selection: &Selection, output: &OutputFile) -> anyhow::Result<Summary> {
    let reading = &selection.reading;
    reading.warn_of_losses(selection.sources.iter().copied());
    let messages = output.write(|file| {
        let attachments = reading.recording.attachments();
        let mut copier = Copier::new(FileWriter::in_file(file, &origin(selection), &attachments)?);
        let mut cut = Cut::new(selection);
        cut.write_state(&mut copier);
        let messages = cut.copy(&mut copier)?;
        copier.finish().map(|()| messages)
    })?;
    let json = serde_json::json!({ "messages": messages });
    Ok(Summary { amount: format!("{messages} messages"), is_empty: messages == 0, json })
}

/// That of the file in which the cut begins. A cut across hosts has no one host or clock.
fn origin(selection: &Selection) -> Origin {
    let recording = &selection.reading.recording;
    let is_of_chosen_host = |file: &&FileInfo| {
        selection.sources.iter().any(|&it| recording.sources()[it].host == file.host)
    };
    let mut files = recording.files().iter().filter(is_of_chosen_host);
    let first = (files.clone().filter(|file| file.span.end > selection.times.start))
        .min_by_key(|file| file.span.start)
        .filter(|first| files.all(|file| file.host == first.host));
    let moved = first.and_then(|file| {
        let mut origin = file.origin.clone()?;
        origin.clock_utc = origin.clock_utc.shifted(file.shift);
        Some(origin)
    });
    moved.unwrap_or_else(|| Origin::new(""))
}

struct Cut<'a> {
    selection: &'a Selection,
    sieve: Sieve,
    /// Judges a value in the state as the message that it once was.
    state_sieve: Sieve,
    /// By the topic's index: whether its messages may pass.
    chosen: Vec<bool>,
    /// By the source's index: whether the cut has traffic of it, and so needs its state.
    has_traffic: Vec<bool>,
}

impl<'a> Cut<'a> {
    fn new(selection: &'a Selection) -> Self {
        let (filter, recording) = (selection.filter.as_ref(), &selection.reading.recording);
        let sieve = Sieve::by_own_topic(filter, recording);
        let topics = recording.topics().iter();
        let chosen: Vec<_> =
            topics.clone().map(|it| selection.has_source_of(it) && sieve.may_pass(it)).collect();
        let mut has_traffic = vec![false; recording.sources().len()];
        for topic in topics.filter(|it| chosen[it.index] && it.layer != Layer::Signals) {
            topic.source.inspect(|&it| has_traffic[it] = true);
        }
        Self { selection, sieve, state_sieve: Sieve::new(filter, recording), chosen, has_traffic }
    }

    fn bears_on_state(&self, topic: &Topic) -> bool {
        matches!(topic.layer, Layer::State | SD_LAYER)
            && topic.source.is_some_and(|it| self.has_traffic[it])
    }

    /// Serving needs SD, whatever the filter says.
    fn is_kept_as_state(&mut self, message: &Message<'_>, value: &Value<'_>) -> bool {
        matches!(value, Value::Someip(it) if it.header.is_sd())
            || self.state_sieve.passes(message, value)
    }

    fn write_state(&mut self, copier: &mut Copier) {
        let (reading, start) = (&self.selection.reading, self.selection.times.start);
        // Each file opens with what is in force, so of each recorder one is enough.
        let from = reading.state_start(start.shifted(-1));
        let is_read = |it: &Topic| {
            self.bears_on_state(it)
                || self.chosen[it.index] && matches!(it.layer, Layer::Messages(_))
        };
        let read: Vec<_> = reading.recording.topics().iter().map(is_read).collect();
        let mut tracker = StateTracker::default();
        let query = Query::all().during(from..start).topics(|it| read[it.index]);
        reading.for_each_someip(query, |stored, message| {
            if self.is_kept_as_state(stored, &Value::Someip(*message)) {
                // A capture module's time must not decide when an offer expires.
                let is_state = stored.topic.layer == Layer::State;
                let received = if is_state { stored.publish_time } else { stored.log_time };
                tracker.observe(reading.source_name(stored.topic), received, message);
            }
        });
        tracker.write(copier.encoder(), start);
    }

    /// Returns how many messages it copied, not counting the state.
    fn copy(&mut self, copier: &mut Copier) -> io::Result<u64> {
        let (reading, mut copied) = (&self.selection.reading, 0);
        let is_read = |it: &Topic| {
            self.chosen[it.index] || it.layer == Layer::Events || self.bears_on_state(it)
        };
        let read: Vec<_> = reading.recording.topics().iter().map(is_read).collect();
        let query = Query::all().during(self.selection.times.clone()).topics(|it| read[it.index]);
        reading.for_each(query, |message, value| {
            let topic = message.topic;
            if let Value::Event(event) = value {
                copied += u64::from(self.copy_event(copier, message, event)?);
            } else if topic.layer == Layer::State {
                if self.is_kept_as_state(message, value) {
                    copier.copy(message)?;
                }
            } else if self.chosen[topic.index] && self.sieve.passes(message, value) {
                copier.copy(message)?;
                copied += 1;
            } else if topic.layer == SD_LAYER {
                let (encoder, name) = (copier.encoder(), state_topic(reading.source_name(topic)));
                let state = encoder.add_channel(&name, MessageType::SomeipMessage.schema());
                let state = state.ok_or_else(|| io::Error::other("it has too many topics"))?;
                encoder.push(state, message.log_time, message.log_time, message.data);
                if copier.has_full_chunk() {
                    copier.flush()?;
                }
            }
            Ok::<_, io::Error>(())
        })?;
        Ok(copied)
    }

    /// No filter hides an event, lest a loss go unseen. Returns false for another source's.
    fn copy_event(
        &self,
        copier: &mut Copier,
        message: &Message<'_>,
        event: &Event,
    ) -> io::Result<bool> {
        let recording = &self.selection.reading.recording;
        let mut event = event.clone();
        if let Some(source) = source_of_event(recording, message.file, &event) {
            if !self.selection.sources.contains(&source) {
                return Ok(false);
            }
            // With several hosts, the topics have a longer name than the host's own.
            event.source.clone_from(&recording.sources()[source].name);
        }
        let (mut renamed, mut data) = (*message, Vec::new());
        Value::Event(event).encode(&mut data);
        renamed.data = &data;
        copier.copy(&renamed).map(|()| true)
    }
}
