use std::fmt;

use busreel_runtime::log::Printable;
use busreel_store::Counts;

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

/// Where each source's frames went. The columns for link errors, SOME/IP and signals appear if
/// there are any.
pub fn counts_table<'a>(
    sources: impl IntoIterator<Item = (&'a String, &'a Counts)> + Clone,
) -> Table {
    type Column = (&'static str, fn(&Counts) -> u64);
    let groups: [&[Column]; _] = [
        &[("link errors", |it| it.link_errors)],
        &[
            ("SOME/IP", |it| it.messages),
            ("malformed", |it| it.malformed),
            ("incomplete", |it| it.incomplete),
        ],
        &[("signals", |it| it.signals), ("misfits", |it| it.misfits)],
    ];
    let has_any = |(_, count): &Column| sources.clone().into_iter().any(|it| count(it.1) > 0);
    let shown: Vec<_> = groups.into_iter().filter(|it| it.iter().any(has_any)).flatten().collect();
    let mut headings = vec!["source", "received", "filtered", "written", "dropped"];
    headings.extend(shown.iter().map(|column| column.0));
    let mut table = Table::new(&headings);
    for (source, it) in sources.clone() {
        let more: Vec<u64> = shown.iter().map(|column| column.1(it)).collect();
        let mut cells: Vec<&dyn fmt::Display> =
            vec![source, &it.received, &it.filtered, &it.written, &it.dropped];
        cells.extend(more.iter().map(|count| count as &dyn fmt::Display));
        table.row(&cells);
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
