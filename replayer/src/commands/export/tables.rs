//! The `signals` layer, as a table per topic.
//!
//! One pass sorts the messages by topic. The tables are then written one after the other, so that
//! thousands of topics need no more descriptors and buffers than one.

use std::collections::BTreeMap;
use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;

use anyhow::{Context, bail};
use busreel_runtime::{OutputFile, Sieve, bail_usage, directory_of};
use busreel_signals::{Datum, Shape};
use busreel_store::{Layer, Query, Timestamp, Topic};
use serde_json::json;

use super::columns::{Column, Names};
use super::spool::Spool;
use super::{Selection, Summary, csv, parquet};
use crate::reading::NO_SIGNALS;
use crate::signals::Shapes;

const SPOOL_MEMORY: usize = 16 << 20;
/// Leaves room for a number and the extensions in the 255 bytes of a file name.
const LONGEST_STEM: usize = 200;

#[derive(Clone, Copy)]
pub(super) enum TableFormat {
    Csv,
    Parquet,
}

pub(super) struct Table<'a> {
    pub(super) topic: &'a Topic,
    pub(super) columns: Vec<Column>,
    shape: Shape,
    spool: &'a Spool,
}

impl Table<'_> {
    pub(super) fn for_each_row(
        &self,
        mut visit: impl FnMut(Timestamp, &Datum<'_>) -> io::Result<()>,
    ) -> io::Result<()> {
        self.spool.for_each(self.topic.index, |time, data| {
            visit(time, &self.shape.read(data).map_err(io::Error::other)?)
        })
    }
}

pub(super) fn write(
    selection: &Selection,
    format: TableFormat,
    target: &OutputFile,
) -> anyhow::Result<Summary> {
    let output = target.path();
    let recording = &selection.reading.recording;
    let sieve = Sieve::by_own_topic(selection.filter.as_ref(), recording);
    let mut counts = choose_topics(selection, &sieve)?;
    let is_directory = counts.len() > 1;
    let is_vacant =
        !output.exists() || fs::read_dir(output).is_ok_and(|mut it| it.next().is_none());
    if is_directory && target.is_stream() {
        bail_usage!(
            "{} topics need a directory, and {target} is a stream; pick one with --topic",
            counts.len()
        );
    }
    if is_directory && !is_vacant {
        bail_usage!(
            "{} topics need a new directory, and {} exists; remove it, or pick one topic with --topic",
            counts.len(),
            output.display()
        );
    }
    selection.reading.warn_of_losses(selection.sources.iter().copied());
    let cannot_write = || target.cannot_write();
    let shapes = Shapes::of(&selection.reading);
    let spool =
        gather(selection, sieve, &shapes, &mut counts, target).with_context(cannot_write)?;
    let write_table = |topic: &Topic, output: &OutputFile| {
        let shape = shapes.of_topic(topic).map_err(anyhow::Error::msg)?.clone();
        let columns = Column::all_of(&shape).with_context(|| topic.name.clone())?;
        let table = Table { topic, columns, shape, spool: &spool };
        output.write(|file| match format {
            TableFormat::Csv => csv::write(file, &table),
            TableFormat::Parquet => parquet::write(file, &table),
        })
    };

    // Like a file, the directory appears only once it is whole.
    let scratch = is_directory.then(|| {
        let mut builder = tempfile::Builder::new();
        builder.permissions(Permissions::from_mode(0o750)).tempdir_in(directory_of(output))
    });
    let scratch = scratch.transpose().with_context(cannot_write)?;
    let (mut names, mut tables, mut rows) = (Names::default(), Vec::new(), 0);
    for (&index, &count) in &counts {
        let topic = &recording.topics()[index];
        // Claimed even if it is not used, so that no name depends on the window.
        let mut name = names.claim(&file_stem(&topic.name));
        name += if matches!(format, TableFormat::Csv) { ".csv" } else { ".parquet" };
        let file = match &scratch {
            None => write_table(topic, target).map(|()| output.to_owned())?,
            Some(_) if count == 0 => continue,
            Some(it) => {
                write_table(topic, &OutputFile::claim("--output", &it.path().join(&name), [])?)?;
                output.join(name)
            }
        };
        tables.push(json!({ "topic": topic.name, "file": file.to_string_lossy(), "rows": count }));
        rows += count;
    }
    if let Some(scratch) = scratch {
        fs::rename(scratch.path(), output).with_context(cannot_write)?;
        let _ = scratch.keep();
    }
    let amount = match is_directory {
        true => format!("{rows} rows, as a directory of {} tables,", tables.len()),
        false => format!("{rows} rows, as one table,"),
    };
    Ok(Summary {
        amount,
        is_empty: rows == 0,
        json: json!({ "rows": rows, "is_directory": is_directory, "tables": tables }),
    })
}

/// A count of rows for each, by its index. There is at least one.
fn choose_topics(selection: &Selection, sieve: &Sieve) -> anyhow::Result<BTreeMap<usize, u64>> {
    let topics = selection.reading.recording.topics().iter();
    let signals: Vec<_> = topics.filter(|it| it.layer == Layer::Signals).collect();
    if signals.is_empty() {
        bail!("{NO_SIGNALS}");
    }
    let chosen = signals.iter().filter(|it| selection.has_source_of(it) && sieve.may_pass(it));
    let chosen: BTreeMap<_, _> = chosen.map(|it| (it.index, 0)).collect();
    if chosen.is_empty() {
        bail_usage!(
            "--source, --filter and --topic leave no topic of signals, such as {}; `busplay info` lists them",
            signals[0].name
        );
    }
    Ok(chosen)
}

fn gather(
    selection: &Selection,
    mut sieve: Sieve,
    shapes: &Shapes<'_>,
    counts: &mut BTreeMap<usize, u64>,
    output: &OutputFile,
) -> io::Result<Spool> {
    let (reading, topics) = (&selection.reading, selection.reading.recording.topics());
    // Beside the output, since the system's temporary directory may be in memory.
    let file = match output.is_stream() {
        true => tempfile::tempfile()?,
        false => tempfile::tempfile_in(directory_of(output.path()))?,
    };
    let mut spool = Spool::new(file, topics.len(), SPOOL_MEMORY);
    let wanted: Vec<_> = topics.iter().map(|it| counts.contains_key(&it.index)).collect();
    let query = Query::all().during(selection.times.clone()).topics(|it| wanted[it.index]);
    reading.for_each(query, |message, value| {
        if sieve.passes(message, value)
            && let Some(Ok(_)) =
                shapes.read(message).map(|it| it.map_err(|fault| reading.report(fault)))
        {
            *counts.entry(message.topic.index).or_default() += 1;
            return spool.push(message.topic.index, message.log_time, message.data);
        }
        Ok(())
    })?;
    Ok(spool)
}

/// Topics come from the file, so only what is harmless in any path is kept of them.
fn file_stem(topic: &str) -> String {
    let plain = |it: char| match it {
        '/' => '.',
        _ if it.is_ascii_alphanumeric() => it,
        _ => '_',
    };
    topic.trim_start_matches('/').chars().take(LONGEST_STEM).map(plain).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn file_names_stay_in_their_directory_and_apart() {
        let mut names = Names::default();
        let mut name = |topic: &str| names.claim(&file_stem(topic));
        assert_eq!(name("/can0/signals/Door"), "can0.signals.Door");
        assert_eq!(name("/can0/signals/DOOR"), "can0.signals.DOOR_2");
        assert_eq!(name("/../signals/a b\n"), "__.signals.a_b_");
        assert_eq!(name(&"ä".repeat(999)).len(), LONGEST_STEM);
    }
}
