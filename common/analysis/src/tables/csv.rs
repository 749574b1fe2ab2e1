//! One table as RFC 4180 text, which a spreadsheet can open without running or changing anything.

use std::fs::File;
use std::io::{self, BufWriter, Write};

use busreel_signals::ColumnKind;

use super::columns::Cell;
use super::table::SignalTable;

/// As English and German spreadsheets abbreviate them.
const MONTHS: [&str; 17] = [
    "jan", "feb", "mar", "mär", "mrz", "apr", "may", "mai", "jun", "jul", "aug", "sep", "oct",
    "okt", "nov", "dec", "dez",
];

pub(super) fn write(file: File, table: &SignalTable<'_>) -> io::Result<()> {
    let mut out = BufWriter::new(file);
    out.write_all(b"time,time_ns")?;
    for column in &table.columns {
        out.write_all(b",")?;
        write_text(&mut out, &column.name, is_mistakable(&column.name))?;
    }
    out.write_all(b"\r\n")?;
    table.for_each_row(|time, message| {
        write!(out, "{time},{}", time.as_nanos())?;
        for column in &table.columns {
            out.write_all(b",")?;
            match column.cell(message) {
                None => {}
                Some(Cell::Bool(value)) => write!(out, "{value}")?,
                Some(Cell::Int(value)) => write!(out, "{value}")?,
                Some(Cell::Float(value)) => write!(out, "{value:?}")?,
                Some(Cell::Text(text)) => {
                    let is_json = column.kind() == ColumnKind::List;
                    write_text(&mut out, &text, !is_json && is_mistakable(&text))?;
                }
            }
        }
        out.write_all(b"\r\n")
    })?;
    out.flush()
}

/// Always in quotes, which tells empty text from an absent value.
fn write_text(out: &mut impl Write, text: &str, is_marked: bool) -> io::Result<()> {
    write!(out, "\"{}{}\"", if is_marked { "'" } else { "" }, text.replace('"', "\"\""))
}

/// Whether a spreadsheet might take it for a formula, a number, a date or a truth value. Text that
/// starts with the mark itself counts too, so that dropping one mark always restores the original.
fn is_mistakable(text: &str) -> bool {
    let lower = text.to_lowercase();
    let is_date = MONTHS.iter().any(|month| lower.starts_with(month))
        && lower.contains(|it: char| it.is_ascii_digit());
    text.starts_with(|first: char| !first.is_alphabetic())
        || ["true", "false", "wahr", "falsch"].contains(&lower.trim_end())
        || is_date
}
