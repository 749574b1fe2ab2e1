//! Tells the formats apart by content, and hands each reader its files.

use crate::model::{DescriptionFile, Found};

/// A file that is no description at all.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{file} is not a DBC, FIBEX, ARXML or Franca description")]
pub struct LoadError {
    file: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum DescriptionFormat {
    Dbc,
    Fibex,
    Arxml,
    Franca,
}

/// Gets all files of its format at once, for references between them.
type DescriptionReader = fn(&[&DescriptionFile]) -> Found;

const READERS: &[(DescriptionFormat, DescriptionReader)] = &[
    (DescriptionFormat::Dbc, crate::dbc::read),
    (DescriptionFormat::Franca, crate::franca::read),
    (DescriptionFormat::Fibex, crate::fibex::read),
    (DescriptionFormat::Arxml, crate::arxml::read),
];

/// What each reader found, and in which files.
pub(crate) fn read(
    files: &[DescriptionFile],
) -> Result<Vec<(Found, Vec<&DescriptionFile>)>, LoadError> {
    let mut groups = vec![Vec::new(); READERS.len()];
    for file in files {
        let format = detect(&file.text);
        let reader = READERS.iter().position(|reader| Some(reader.0) == format);
        groups[reader.ok_or_else(|| LoadError { file: file.name.clone() })?].push(file);
    }
    Ok(READERS.iter().zip(groups).map(|((_, read), files)| (read(&files), files)).collect())
}

fn detect(text: &str) -> Option<DescriptionFormat> {
    let text = text.trim_start_matches('\u{feff}').trim_start();
    if text.starts_with('<') && !text.starts_with("<**") {
        return match root_element(text)? {
            "FIBEX" => Some(DescriptionFormat::Fibex),
            "AUTOSAR" => Some(DescriptionFormat::Arxml),
            _ => None,
        };
    }
    if crate::franca::is_franca(text) {
        return Some(DescriptionFormat::Franca);
    }
    crate::dbc::is_dbc(text).then_some(DescriptionFormat::Dbc)
}

/// Without its prefix.
fn root_element(text: &str) -> Option<&str> {
    let tag = skip(text, &[("<?", "?>"), ("<!--", "-->"), ("<!", ">")]).strip_prefix('<')?;
    tag.split(|c: char| c.is_whitespace() || c == '>' || c == '/').next()?.rsplit(':').next()
}

/// The text after any leading spans that open and close in one of these ways.
fn skip<'a>(mut text: &'a str, spans: &[(&str, &str)]) -> &'a str {
    while let Some((_, close)) = spans.iter().find(|(open, _)| text.starts_with(open)) {
        text = text.split_once(close).map_or("", |(_, rest)| rest.trim_start());
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn formats_are_told_by_content() {
        for (text, format) in [
            ("\u{feff}VERSION \"\"\nNS_ :\n", Some(DescriptionFormat::Dbc)),
            ("<?xml?>\n<!-- <AUTOSAR> -->\n<fx:FIBEX a='b'>", Some(DescriptionFormat::Fibex)),
            ("<AUTOSAR>", Some(DescriptionFormat::Arxml)),
            ("/* a */ // b\n<** c **> package d", Some(DescriptionFormat::Franca)),
            ("import \"a.fidl\"", Some(DescriptionFormat::Franca)),
            ("<html>", None),
            ("", None),
        ] {
            assert_eq!(detect(text), format, "{text}");
        }
    }
}
