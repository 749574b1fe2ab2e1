//! Text, numbers and tables as markup. Whatever comes from a recording goes through [`HtmlText`].

use std::fmt::{self, Display, Write};

use busreel_runtime::log::Printable;

/// Keeps the page small whatever the names are.
const LONGEST_TEXT: usize = 240;

/// Escaped for an element's content or a quoted attribute.
pub(super) struct HtmlText<T>(pub(super) T);

impl<T: Display> Display for HtmlText<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = Printable(&self.0.to_string()).to_string();
        shortened(&text, LONGEST_TEXT).chars().try_for_each(|c| match c {
            '&' | '<' | '>' | '"' | '\'' => write!(f, "&#{};", u32::from(c)),
            _ => f.write_char(c),
        })
    }
}

pub(super) fn shortened(text: &str, most: usize) -> String {
    match text.chars().nth(most) {
        Some(_) => text.chars().take(most - 1).chain(['…']).collect(),
        None => text.into(),
    }
}

/// With commas between the thousands.
pub(super) fn count(number: u64) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", count(number / 1000), number % 1000),
    }
}

/// To so many significant digits, without zeros at the end.
pub(super) fn rounded(value: f64, digits: usize) -> String {
    let short: f64 = format!("{value:.*e}", digits - 1).parse().unwrap_or(value);
    match short.abs() {
        0.0 => "0".into(),
        1e-4..1e10 => short.to_string(),
        _ => format!("{short:e}"),
    }
}

pub(super) fn millis(nanos: Option<u64>) -> String {
    nanos.map_or("–".into(), |nanos| format!("{:.3}", nanos as f64 / 1e6))
}

/// Says how many were left out, if any.
pub(super) fn rest(out: &mut String, left_out: u64, what: &str) -> fmt::Result {
    match left_out {
        0 => Ok(()),
        _ => writeln!(out, "<p class=rest>… and {} more {what}</p>", count(left_out)),
    }
}

/// A row, with the style class that it is shown in.
pub(super) type HtmlRow = (&'static str, Vec<String>);

/// The first `words` columns hold words, and the others numbers. No rows give no table.
pub(super) fn table(
    out: &mut String,
    id: &str,
    words: usize,
    headings: &[&str],
    rows: impl IntoIterator<Item = HtmlRow>,
) -> fmt::Result {
    let mut rows = rows.into_iter().peekable();
    if rows.peek().is_none() {
        return Ok(());
    }
    let class = |column: usize| if column < words { " class=w" } else { "" };
    write!(out, "<div class=table><table id={id}><thead><tr>")?;
    for (column, heading) in headings.iter().enumerate() {
        write!(out, "<th{}>{}", class(column), HtmlText(heading))?;
    }
    out.push_str("<tbody>\n");
    for (style, cells) in rows {
        match style {
            "" => out.push_str("<tr>"),
            _ => write!(out, "<tr class=\"{style}\">")?,
        }
        for (column, cell) in cells.iter().enumerate() {
            write!(out, "<td{}>{}", class(column), HtmlText(cell))?;
        }
        out.push('\n');
    }
    writeln!(out, "</table></div>")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_is_escaped_and_cut_between_characters() {
        assert_eq!(HtmlText("<a b='\"&'>\n").to_string(), r"&#60;a b=&#39;&#34;&#38;&#39;&#62;\n");
        assert_eq!([shortened("äöü", 3), shortened("äöüß", 3)], ["äöü", "äö…"]);
    }

    #[test]
    fn numbers_are_short() {
        assert_eq!([count(999), count(1_002_003)], ["999", "1,002,003"]);
        let shown = [0.1 + 0.2, -0.0, 1234.5678, 3e38, -2.5e-7].map(|it| rounded(it, 5));
        assert_eq!(shown, ["0.3", "0", "1234.6", "3e38", "-2.5e-7"]);
    }
}
