//! A message's nested values, as the flat columns of a table.

use super::{
    Base, Datum, ElementCount, MAX_LEAVES, PLACEHOLDER, Primitive, Shape, ShapeError, ShapeField,
};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ColumnKind {
    Bool,
    /// Every value fits an `i64`.
    Signed,
    /// A `uint64`.
    Unsigned,
    Float,
    Text,
    /// An array, with all that is in it.
    List,
}

/// A value that is no record, and lies in no array.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SignalColumn {
    /// In the description's names, such as `pose.x`.
    pub path: String,
    pub kind: ColumnKind,
    /// Empty if there is none. Only a number has a unit, or labels.
    pub unit: String,
    pub has_labels: bool,
    /// The member to take at each level of records.
    route: Vec<usize>,
}

impl SignalColumn {
    /// Its part of what [`Shape::read`] gave. `None` if a record around it is absent.
    pub fn of<'d, 'a>(&self, message: &'d Datum<'a>) -> Option<&'d Datum<'a>> {
        self.route.iter().try_fold(message, |datum, &index| match datum {
            Datum::Record(members) => members.get(index).map(|member| &member.1),
            _ => None,
        })
    }
}

impl Shape {
    /// Those of every message of this shape, in order. Tens of thousands are too many.
    pub fn columns(&self) -> Result<Vec<SignalColumn>, ShapeError> {
        let mut walk = ShapeWalk { shape: self, columns: Vec::new(), budget: MAX_LEAVES };
        walk.record(0, "", &[]).ok_or(ShapeError::TooManyValues { most: MAX_LEAVES })?;
        Ok(walk.columns)
    }
}

struct ShapeWalk<'a> {
    shape: &'a Shape,
    columns: Vec<SignalColumn>,
    budget: usize,
}

impl ShapeWalk<'_> {
    fn record(&mut self, record: usize, prefix: &str, route: &[usize]) -> Option<()> {
        let fields = self.shape.records[record].iter().filter(|it| it.ros_name != PLACEHOLDER);
        fields.enumerate().try_for_each(|(index, field)| {
            self.field(field, format!("{prefix}{}", field.name), [route, &[index]].concat())
        })
    }

    fn field(&mut self, field: &ShapeField, path: String, route: Vec<usize>) -> Option<()> {
        // Long names use the budget up sooner.
        self.budget = self.budget.checked_sub(1 + (path.len() + field.unit.len()) / 256)?;
        let kind = match field.of {
            _ if matches!(field.count, ElementCount::Fixed(_) | ElementCount::Dynamic) => {
                ColumnKind::List
            }
            Base::Record(_) if let Some(inner) = self.shape.wrapped(field.of) => {
                return self.field(inner, path, route);
            }
            Base::Record(record) => return self.record(record, &format!("{path}."), &route),
            Base::Primitive(Primitive::Bool) => ColumnKind::Bool,
            Base::Primitive(Primitive::Unsigned(8)) => ColumnKind::Unsigned,
            Base::Primitive(Primitive::Unsigned(_) | Primitive::Signed(_)) => ColumnKind::Signed,
            Base::Primitive(Primitive::Float(_)) => ColumnKind::Float,
            Base::Primitive(Primitive::Text) => ColumnKind::Text,
        };
        let is_number =
            matches!(kind, ColumnKind::Signed | ColumnKind::Unsigned | ColumnKind::Float);
        let unit = if is_number { field.unit.clone() } else { String::new() };
        let has_labels = is_number && !field.labels.is_empty();
        self.columns.push(SignalColumn { path, kind, unit, has_labels, route });
        Some(())
    }
}
