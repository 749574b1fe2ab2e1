use std::collections::{HashMap, HashSet};

use super::syntax::unescape;
use super::{Base, ElementCount, FieldValue, Primitive, Provenance, Shape, ShapeError, ShapeField};

const MAX_DEPTH: usize = 64;

impl Shape {
    pub fn parse(definition: &str) -> Result<Self, ShapeError> {
        Self::with_provenance(definition, &[])
    }

    /// `provenance` is by the type's and the field's place in the definition.
    pub(crate) fn with_provenance(
        definition: &str,
        provenance: &[Vec<Provenance>],
    ) -> Result<Self, ShapeError> {
        let lines = || definition.lines().map(str::trim).zip(1..);
        let headings = lines().filter_map(|(text, _)| text.strip_prefix("MSG:"));
        let by_name: HashMap<_, _> = headings.map(str::trim).zip(1..).collect();

        let (mut records, mut starts, mut fields) = (Vec::new(), vec![1], Vec::new());
        let (mut comment, mut labels) = (None, Vec::new());
        for (text, line) in lines() {
            let flaw = |why| ShapeError::Definition { line, why };
            if let Some(text) = text.strip_prefix('#') {
                comment = Some(text.trim());
            } else if text.starts_with("MSG:") {
                records.push(std::mem::take(&mut fields));
                starts.push(line);
            } else if !text.is_empty() && !text.starts_with("==") {
                let (of, name) =
                    text.split_once(' ').ok_or(flaw("a type and a name are needed"))?;
                let (of, count) =
                    ElementCount::split(of).ok_or(flaw("this array size is not supported"))?;
                let of = Primitive::named(of)
                    .map(Base::Primitive)
                    .or(by_name.get(of).copied().map(Base::Record));
                let of = of.ok_or(flaw("the type is not defined"))?;
                if let Some((name, value)) = name.split_once('=') {
                    let value = constant(of, value).ok_or(flaw("the constant is not a number"))?;
                    labels.push((value, unescape(comment.take().unwrap_or(name))));
                    continue;
                }
                let comment = comment.take().unwrap_or(name);
                let with_unit = comment.strip_suffix(']').and_then(|text| text.rsplit_once(" ["));
                let (given, unit) = with_unit.unwrap_or((comment, ""));
                labels.sort_by(|(a, _), (b, _)| match (a, b) {
                    (FieldValue::Int(a), FieldValue::Int(b)) => a.cmp(b),
                    (FieldValue::Float(a), FieldValue::Float(b)) => a.total_cmp(b),
                    _ => matches!(a, FieldValue::Float(_)).cmp(&matches!(b, FieldValue::Float(_))),
                });
                let of_record = provenance.get(records.len());
                fields.push(ShapeField {
                    provenance: of_record
                        .and_then(|it| it.get(fields.len()))
                        .copied()
                        .unwrap_or_default(),
                    name: unescape(given),
                    ros_name: name.to_owned(),
                    unit: unescape(unit),
                    labels: std::mem::take(&mut labels),
                    of,
                    count,
                });
            }
        }
        records.push(fields);

        let mut heights = vec![None; records.len()];
        for (index, line) in starts.into_iter().enumerate() {
            if records[index].is_empty() {
                return Err(ShapeError::Definition { line, why: "the type has no field" });
            }
            height(&records, index, 0, &mut heights).ok_or(ShapeError::Definition {
                line,
                why: "the type is circular or nests too deeply",
            })?;
            keep_names_apart(&mut records[index]);
        }
        Ok(Self { records: records.into() })
    }
}

fn constant(of: Base, text: &str) -> Option<FieldValue> {
    match of {
        Base::Primitive(Primitive::Float(_)) => text.parse().ok().map(FieldValue::Float),
        _ => text.parse().ok().map(FieldValue::Int),
    }
}

fn height(
    records: &[Vec<ShapeField>],
    index: usize,
    depth: usize,
    known: &mut [Option<usize>],
) -> Option<usize> {
    if known[index].is_none() && depth <= MAX_DEPTH {
        let mut most = 0;
        for field in &records[index] {
            if let Base::Record(inner) = field.of {
                most = most.max(1 + height(records, inner, depth + 1, known)?);
            }
        }
        known[index] = Some(most);
    }
    known[index].filter(|&height| height <= MAX_DEPTH)
}

fn keep_names_apart(fields: &mut [ShapeField]) {
    let mut seen = HashSet::new();
    for field in fields {
        if field.name.is_empty() || !seen.insert(field.name.clone()) {
            field.name.clone_from(&field.ros_name);
            seen.insert(field.name.clone());
        }
    }
}
