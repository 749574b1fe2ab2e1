use std::fmt;

use busreel_store::Counts;

use crate::log::Printable;

/// Aligned columns for people to read. Columns of numbers align to the right.
#[derive(Debug)]
pub struct Table(Vec<Vec<String>>);

impl Table {
    pub fn new(headings: &[&str]) -> Self {
        Self(vec![headings.iter().map(ToString::to_string).collect()])
    }

    pub fn row(&mut self, cells: &[&dyn fmt::Display]) {
        self.0.push(cells.iter().map(|cell| Printable(&cell.to_string()).to_string()).collect());
    }

    pub fn is_empty(&self) -> bool {
        self.0.len() == 1
    }

    fn column(&self, index: usize) -> impl Iterator<Item = &String> {
        self.0.iter().filter_map(move |row| row.get(index))
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let layout: Vec<(usize, bool)> = (0..self.0[0].len())
            .map(|index| {
                let width = self.column(index).map(|cell| cell.chars().count()).max();
                let is_numeric = self.column(index).skip(1).all(|cell| cell.parse::<f64>().is_ok());
                (width.unwrap_or(0).min(200), is_numeric)
            })
            .collect();
        for row in &self.0 {
            let cells =
                row.iter().zip(&layout).map(|(cell, &(width, is_numeric))| match is_numeric {
                    true => format!("{cell:>width$}"),
                    false => format!("{cell:width$}"),
                });
            writeln!(f, "{}", cells.collect::<Vec<_>>().join("  ").trim_end())?;
        }
        Ok(())
    }
}

/// Where each source's frames went. The columns for SOME/IP and signals appear if there are any.
pub fn counts_table<'a>(
    sources: impl IntoIterator<Item = (&'a String, &'a Counts)> + Clone,
) -> Table {
    let has_any = |counts: fn(&Counts) -> [u64; 3]| {
        sources.clone().into_iter().any(|(_, it)| counts(it) != [0; 3])
    };
    let has_someip = has_any(|it| [it.messages, it.malformed, it.incomplete]);
    let has_signals = has_any(|it| [it.signals, it.misfits, 0]);
    let is_shown = |column: usize| column < 5 || if column < 8 { has_someip } else { has_signals };
    fn shown<T>(cells: [T; 10], is_shown: impl Fn(usize) -> bool) -> Vec<T> {
        cells
            .into_iter()
            .enumerate()
            .filter_map(|(column, cell)| is_shown(column).then_some(cell))
            .collect()
    }

    let headings = [
        "source",
        "received",
        "filtered",
        "written",
        "dropped",
        "SOME/IP",
        "malformed",
        "incomplete",
        "signals",
        "misfits",
    ];
    let mut table = Table::new(&shown(headings, is_shown));
    for (source, it) in sources.clone() {
        let Counts {
            received,
            filtered,
            written,
            dropped,
            messages,
            malformed,
            incomplete,
            signals,
            misfits,
            ..
        } = it;
        let cells: [&dyn fmt::Display; _] = [
            source, received, filtered, written, dropped, messages, malformed, incomplete, signals,
            misfits,
        ];
        table.row(&shown(cells, is_shown));
    }
    table
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_aligns_left_and_numbers_right() {
        let mut table = Table::new(&["name", "count"]);
        table.row(&[&"ethernet", &7]);
        assert_eq!(table.to_string(), "name      count\nethernet      7\n");
    }
}
