//! One table as a Parquet file, written a row group at a time.

use std::fs::File;
use std::io;
use std::sync::Arc;

use busreel_signals::ColumnKind;
use parquet::basic::{Compression, LogicalType, Repetition, TimeUnit, Type as Physical, ZstdLevel};
use parquet::data_type::{BoolType, ByteArray, ByteArrayType, DoubleType, Int64Type};
use parquet::errors::Result;
use parquet::file::metadata::KeyValue;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::{SerializedColumnWriter, SerializedFileWriter};
use parquet::schema::types::Type;

use super::columns::{Cell, TableColumn};
use super::table::SignalTable;

/// A row group closes when it takes this much memory.
const GROUP_BYTES: usize = 16 << 20;

pub(super) fn write(file: File, table: &SignalTable<'_>) -> io::Result<()> {
    let mut writer =
        SerializedFileWriter::new(file, schema(table)?.into(), properties(table).into())?;
    let mut group = RowGroup::new(table);
    table.for_each_row(|time, message| {
        if i64::try_from(time.as_nanos()).is_err() {
            return Err(io::Error::other(format!("Parquet has no timestamp for {time}; use .csv")));
        }
        group.bytes += group.columns[0].push(Some(Cell::Int(time.as_nanos().into())));
        for (values, column) in group.columns[1..].iter_mut().zip(&table.columns) {
            group.bytes += values.push(column.cell(message));
        }
        if group.bytes >= GROUP_BYTES {
            std::mem::replace(&mut group, RowGroup::new(table)).write(&mut writer)?;
        }
        Ok(())
    })?;
    if group.bytes > 0 {
        group.write(&mut writer)?;
    }
    writer.close()?;
    Ok(())
}

fn schema(table: &SignalTable<'_>) -> Result<Type> {
    let field = |name: &str, (physical, logical)| {
        let builder = Type::primitive_type_builder(name, physical).with_logical_type(logical);
        builder.with_repetition(Repetition::OPTIONAL).build().map(Arc::new)
    };
    let time = (Physical::INT64, Some(LogicalType::timestamp(true, TimeUnit::NANOS)));
    let mut fields = vec![field("time", time)?];
    for column in &table.columns {
        let types = match column.kind() {
            ColumnKind::Bool => (Physical::BOOLEAN, None),
            ColumnKind::Signed => (Physical::INT64, None),
            ColumnKind::Unsigned => (Physical::INT64, Some(LogicalType::integer(64, false))),
            ColumnKind::Float => (Physical::DOUBLE, None),
            ColumnKind::Text => (Physical::BYTE_ARRAY, Some(LogicalType::String)),
            ColumnKind::List => (Physical::BYTE_ARRAY, Some(LogicalType::Json)),
        };
        fields.push(field(&column.name, types)?);
    }
    Type::group_type_builder("signals").with_fields(fields).build()
}

fn properties(table: &SignalTable<'_>) -> WriterProperties {
    let with_unit = table.columns.iter().filter(|it| !it.unit().is_empty());
    let units: serde_json::Value = with_unit.map(|it| (&*it.name, it.unit())).collect();
    let metadata =
        [("busreel.topic", table.topic.name.clone()), ("busreel.units", units.to_string())];
    WriterProperties::builder()
        .set_compression(Compression::ZSTD(ZstdLevel::default()))
        .set_key_value_metadata(Some(
            metadata.map(|(key, it)| KeyValue::new(key.into(), it)).into(),
        ))
        .build()
}

struct RowGroup {
    /// The time is first.
    columns: Vec<ColumnValues>,
    bytes: usize,
}

impl RowGroup {
    fn new(table: &SignalTable<'_>) -> Self {
        let kinds =
            [ColumnKind::Signed].into_iter().chain(table.columns.iter().map(TableColumn::kind));
        Self { columns: kinds.map(ColumnValues::new).collect(), bytes: 0 }
    }

    fn write(self, file: &mut SerializedFileWriter<File>) -> Result<()> {
        let mut group = file.next_row_group()?;
        for values in self.columns {
            group.next_column()?.map(|column| values.write(column)).transpose()?;
        }
        group.close().map(drop)
    }
}

struct ColumnValues {
    /// Parquet's definition levels: for each row 1 if it has a value, else 0.
    levels: Vec<i16>,
    present: Present,
}

enum Present {
    Bool(Vec<bool>),
    Int(Vec<i64>),
    Float(Vec<f64>),
    Text(Vec<ByteArray>),
}

impl ColumnValues {
    fn new(kind: ColumnKind) -> Self {
        let present = match kind {
            ColumnKind::Bool => Present::Bool(Vec::new()),
            ColumnKind::Signed | ColumnKind::Unsigned => Present::Int(Vec::new()),
            ColumnKind::Float => Present::Float(Vec::new()),
            ColumnKind::Text | ColumnKind::List => Present::Text(Vec::new()),
        };
        Self { levels: Vec::new(), present }
    }

    /// Returns roughly how much memory that took.
    fn push(&mut self, cell: Option<Cell<'_>>) -> usize {
        self.levels.push(cell.is_some().into());
        let mut bytes = size_of::<i16>() + size_of::<i64>();
        match (&mut self.present, cell) {
            (_, None) => {}
            (Present::Bool(all), Some(Cell::Bool(value))) => all.push(value),
            // Parquet keeps an unsigned number's bits in a signed one.
            (Present::Int(all), Some(Cell::Int(value))) => all.push(value as i64),
            (Present::Float(all), Some(Cell::Float(value))) => all.push(value),
            (Present::Text(all), Some(Cell::Text(text))) => {
                bytes += size_of::<ByteArray>() + text.len();
                all.push(ByteArray::from(&*text));
            }
            _ => unreachable!("a column has the kind of its values, which all have one shape"),
        }
        bytes
    }

    fn write(self, mut to: SerializedColumnWriter<'_>) -> Result<()> {
        let levels = Some(&self.levels[..]);
        match &self.present {
            Present::Bool(all) => to.typed::<BoolType>().write_batch(all, levels, None),
            Present::Int(all) => to.typed::<Int64Type>().write_batch(all, levels, None),
            Present::Float(all) => to.typed::<DoubleType>().write_batch(all, levels, None),
            Present::Text(all) => to.typed::<ByteArrayType>().write_batch(all, levels, None),
        }?;
        to.close()
    }
}
