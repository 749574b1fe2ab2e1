//! Parameters and struct members, in order, with their TLV tags and padding.

use std::collections::HashSet;

use super::element::{Element, Outcome};
use super::index::Index;
use super::props::Props;
use crate::model::{Extent, Field, Struct, Type};

/// Lays out one payload.
pub(super) struct Payload<'a, 'i> {
    pub(super) index: &'i Index<'a>,
    pub(super) props: Props<'a>,
    /// How many types are being read inside each other, and how many were read in all.
    pub(super) depth: usize,
    pub(super) visited: usize,
}

#[derive(Clone, Copy)]
pub(super) enum Direction {
    Request,
    Response,
}

impl<'a, 'i> Payload<'a, 'i> {
    pub(super) fn new(index: &'i Index<'a>, props: Props<'a>) -> Self {
        Self { index, props, depth: 0, visited: 0 }
    }

    /// The payload of an event or a field.
    pub(super) fn value(mut self, prototype: &Element<'a>) -> Outcome<Struct> {
        let value = Field { name: "value".to_owned(), ..self.parameter(prototype)? };
        Ok(Struct { name: prototype.name().to_owned(), length: None, fields: vec![value] })
    }

    pub(super) fn arguments(
        mut self,
        operation: &Element<'a>,
        direction: Direction,
    ) -> Outcome<Struct> {
        let mut fields = Vec::new();
        for argument in operation.list("ARGUMENTS") {
            match (argument.value("DIRECTION"), direction) {
                (Some("IN"), Direction::Response) | (Some("OUT"), Direction::Request) => {}
                (Some("IN" | "OUT" | "INOUT"), _) => fields.push(self.parameter(&argument)?),
                _ => return Err(argument.lacks("DIRECTION of IN, OUT or INOUT")),
            }
        }
        check_tags(&fields, operation)?;
        Ok(Struct { name: operation.name().to_owned(), length: None, fields })
    }

    fn parameter(&mut self, prototype: &Element<'a>) -> Outcome<Field> {
        let of = self.declared(&prototype.require("TYPE-TREF")?)?;
        self.field(of, prototype, None)
    }

    /// `applied` is the same member in the application type, if there is one.
    pub(super) fn field(
        &self,
        of: Type,
        member: &Element<'a>,
        applied: Option<&Element<'a>>,
    ) -> Outcome<Field> {
        let views = || applied.into_iter().chain([member]);
        for view in views() {
            if let Some(own) =
                self.index.mentions(view, "DATA-PROTOTYPE-TRANSFORMATION-PROPS").first()
            {
                let text =
                    format!("transformation props for {} alone are not supported", view.name());
                return Err(own.mapping.flaw(text));
            }
        }
        let tag = views().find_map(|view| self.props.tags.get(&*view.path).copied());
        let is_optional = views().any(|view| view.is_set("IS-OPTIONAL"));
        if is_optional && tag.is_none() {
            return Err(member.flaw(format!("{} is optional but has no TLV data id", member.path)));
        }
        let pad_to = if tag.is_none() && is_dynamic(&of) { self.props.alignment } else { 1 };
        Ok(Field {
            name: applied.unwrap_or(member).name().to_owned(),
            of,
            tag,
            is_optional,
            pad_to,
        })
    }
}

pub(super) fn is_dynamic(of: &Type) -> bool {
    match of {
        Type::Text(text) => matches!(text.extent, Extent::Dynamic(_)),
        Type::Array(array) => matches!(array.extent, Extent::Dynamic(_)),
        _ => false,
    }
}

/// Whether the members are tagged. Either none is, or each has an id of its own.
pub(super) fn check_tags(fields: &[Field], owner: &Element) -> Outcome<bool> {
    let tags: HashSet<u16> = fields.iter().filter_map(|field| field.tag).collect();
    if !tags.is_empty() && tags.len() != fields.len() {
        return Err(
            owner.flaw(format!("not every member of {} has a TLV data id of its own", owner.path))
        );
    }
    Ok(!tags.is_empty())
}
