//! A topic's nested values, as the flat columns of a table.

use std::borrow::Cow;
use std::collections::HashSet;

use busreel_signals::{Datum, Shape};

use crate::signals::as_json;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Bool,
    Signed,
    /// Has a value that is too large for `Signed`.
    Unsigned,
    Float,
    Text,
    /// The label of a number, as text.
    Label,
    /// A list, as JSON text.
    Json,
}

pub(super) struct Column {
    pub(super) name: String,
    pub(super) kind: Kind,
    /// Empty if there is none.
    pub(super) unit: String,
    /// The member to take at each level of records.
    route: Vec<usize>,
}

pub(super) enum Cell<'a> {
    Bool(bool),
    Int(i128),
    Float(f64),
    Text(Cow<'a, str>),
}

impl Column {
    /// `None` if the message lacks the value.
    pub(super) fn cell<'a>(&self, message: &Datum<'a>) -> Option<Cell<'a>> {
        let datum = self.route.iter().try_fold(message, |datum, &index| match datum {
            Datum::Record(members) => members.get(index).map(|member| &member.1),
            _ => None,
        })?;
        match *datum {
            Datum::Absent | Datum::Record(_) => None,
            Datum::Int { label, .. } | Datum::Float { label, .. } if self.kind == Kind::Label => {
                label.map(|label| Cell::Text(label.into()))
            }
            Datum::Bool(value) => Some(Cell::Bool(value)),
            Datum::Int { value, .. } => Some(Cell::Int(value)),
            Datum::Float { value, .. } => Some(Cell::Float(value)),
            Datum::Text(text) => Some(Cell::Text(text.into())),
            Datum::Bytes(_) | Datum::List(_) => Some(Cell::Text(as_json(datum).to_string().into())),
        }
    }
}

/// What a topic's messages have shown of their members' types and units.
#[derive(Default)]
pub(super) enum Survey {
    #[default]
    NeverPresent,
    Leaf(Kind, String),
    Record(Vec<(String, Survey)>),
}

impl Survey {
    pub(super) fn observe(&mut self, datum: &Datum<'_>) {
        if matches!(self, Self::NeverPresent) {
            *self = match *datum {
                Datum::Absent => return,
                Datum::Bool(_) => Self::Leaf(Kind::Bool, String::new()),
                Datum::Int { unit, .. } => Self::Leaf(Kind::Signed, unit.into()),
                Datum::Float { unit, .. } => Self::Leaf(Kind::Float, unit.into()),
                Datum::Text(_) => Self::Leaf(Kind::Text, String::new()),
                Datum::Bytes(_) | Datum::List(_) => Self::Leaf(Kind::Json, String::new()),
                Datum::Record(ref members) => Self::Record(
                    members.iter().map(|(name, _)| ((*name).into(), Self::NeverPresent)).collect(),
                ),
            };
        }
        match (self, datum) {
            (Self::Record(known), Datum::Record(members)) => {
                known.iter_mut().zip(members).for_each(|(known, it)| known.1.observe(&it.1));
            }
            (Self::Leaf(kind, _), Datum::Int { value, .. }) if *value > i64::MAX.into() => {
                *kind = Kind::Unsigned;
            }
            _ => {}
        }
    }

    /// The columns after those of the time. No two have the same name.
    pub(super) fn columns(&self, shape: &Shape) -> Vec<Column> {
        let mut leaves = Vec::new();
        self.collect(&shape.leaves(), "", &[], &mut leaves);
        let mut names = Names(["time", "time_ns"].map(String::from).into());
        // The signals choose their names before the labels do.
        let unique: Vec<_> = leaves.iter().map(|leaf| names.claim(&leaf.name)).collect();
        let mut columns = Vec::new();
        for (mut leaf, name) in leaves.into_iter().zip(unique) {
            let field = shape.accessor(&leaf.name).ok();
            if field.as_ref().is_some_and(|it| it.is_text()) {
                leaf.kind = Kind::Text;
            }
            let is_number = matches!(leaf.kind, Kind::Signed | Kind::Unsigned | Kind::Float);
            let has_labels = is_number && field.is_some_and(|it| it.labels().next().is_some());
            let label = has_labels.then(|| Column {
                name: names.claim(&format!("{name}_label")),
                kind: Kind::Label,
                unit: String::new(),
                route: leaf.route.clone(),
            });
            columns.push(Column { name, ..leaf });
            columns.extend(label);
        }
        columns
    }

    fn collect(&self, described: &[String], path: &str, route: &[usize], to: &mut Vec<Column>) {
        let column = |name: &str, kind, unit: &str| Column {
            name: name.into(),
            kind,
            unit: unit.into(),
            route: route.into(),
        };
        let prefix = if path.is_empty() { String::new() } else { format!("{path}.") };
        match self {
            Self::Leaf(kind, unit) => to.push(column(path, *kind, unit)),
            Self::Record(members) => {
                for (index, (name, member)) in members.iter().enumerate() {
                    let route = [route, &[index]].concat();
                    member.collect(described, &format!("{prefix}{name}"), &route, to);
                }
            }
            // It keeps its columns, so that a script finds them in every export.
            Self::NeverPresent => {
                let inside = described.iter().filter(|it| it.starts_with(&prefix));
                let mut names: Vec<_> = inside.filter_map(|it| it.split('[').next()).collect();
                names.dedup();
                if names.is_empty() && !path.is_empty() {
                    names.push(path);
                }
                to.extend(names.into_iter().map(|name| column(name, Kind::Float, "")));
            }
        }
    }
}

/// Names that differ in more than letter case, which SQL and some file systems ignore.
#[derive(Default)]
pub(super) struct Names(HashSet<String>);

impl Names {
    pub(super) fn claim(&mut self, wanted: &str) -> String {
        let (mut name, mut number) = (wanted.to_owned(), 1);
        while !self.0.insert(name.to_lowercase()) {
            number += 1;
            name = format!("{wanted}_{number}");
        }
        name
    }
}
