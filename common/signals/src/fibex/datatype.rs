//! DATATYPE, and the parameters, fields and members that use one, into the model's types.

use std::collections::HashMap;
use std::sync::Arc;

use busreel_wire::ByteOrder;

use super::index::{FibexIndex, integer, list, name, optional, ordered};
use super::usage::{DEFAULT_WIDTH, Usage, length_field, unaligned};
use super::{Read, coding};
use crate::model::{
    Alternative, Array, ArrayExtent, Meaning, Number, NumberKind, Struct, StructField, Type, Union,
    Warning,
};
use crate::xml::XmlNode;

const MAX_DEPTH: usize = 32;
const MAX_DIMENSIONS: usize = 8;

pub(super) struct Types<'a> {
    index: &'a FibexIndex<'a>,
    /// The depth is part of the key, so that no type gets round its limit by being known.
    known: HashMap<(XmlNode<'a>, Usage<'a>, usize), Type>,
    /// The datatypes being read, outermost first.
    open: Vec<XmlNode<'a>>,
    pub(super) warnings: Vec<Warning>,
}

impl<'a> Types<'a> {
    pub(super) fn new(index: &'a FibexIndex<'a>) -> Self {
        Self { index, known: HashMap::new(), open: Vec::new(), warnings: Vec::new() }
    }

    pub(super) fn field(&mut self, user: XmlNode<'a>, inherited: Usage<'a>) -> Read<StructField> {
        let of = self.used_by(user, Usage::of(self.index, user)?.or(inherited))?;
        Ok(StructField {
            name: name(user).to_owned(),
            of,
            tag: None,
            is_optional: false,
            pad_to: 1,
        })
    }

    /// The datatype that `user` refers to, within the arrays that it declares.
    fn used_by(&mut self, user: XmlNode<'a>, usage: Usage<'a>) -> Read<Type> {
        let mut of = self.datatype(self.index.follow(user, "DATATYPE-REF")?, usage)?;
        let dimensions = ordered(user, &["ARRAY-DECLARATION"], "DIMENSION")?;
        if dimensions.len() > MAX_DIMENSIONS {
            return Err(user.warning(format!("an array has more than {MAX_DIMENSIONS} dimensions")));
        }
        for dimension in dimensions.into_iter().rev() {
            of = Type::Array(Arc::new(Array { of, extent: extent(dimension, usage)? }));
        }
        Ok(of)
    }

    fn datatype(&mut self, node: XmlNode<'a>, usage: Usage<'a>) -> Read<Type> {
        let key = (node, usage, self.open.len());
        if let Some(known) = self.known.get(&key) {
            return Ok(known.clone());
        }
        if self.open.contains(&node) {
            return Err(node.warning(format!("{} contains itself", name(node))));
        }
        if self.open.len() == MAX_DEPTH {
            return Err(node.warning(format!("datatypes nest deeper than {MAX_DEPTH}")));
        }
        self.open.push(node);
        let read = match node.child("COMPLEX-DATATYPE-CLASS").map(XmlNode::text) {
            None => self.simple(node, usage),
            Some("STRUCTURE") => self.structure(node, usage),
            Some("UNION") => self.union(node, usage),
            Some("TYPEDEF") => self.typedef(node, usage),
            Some(class) => Err(node.warning(format!("the class {class:?} is not supported"))),
        };
        self.open.pop();
        read.inspect(|read| drop(self.known.insert(key, read.clone())))
    }

    fn structure(&mut self, node: XmlNode<'a>, usage: Usage<'a>) -> Read<Type> {
        let members = ordered(node, &["MEMBERS"], "POSITION")?.into_iter();
        let fields =
            members.map(|member| self.field(member, usage.passed_on())).collect::<Read<_>>()?;
        let length = usage.length_width.and_then(length_field);
        Ok(Type::Struct(Arc::new(Struct { name: name(node).to_owned(), length, fields })))
    }

    fn typedef(&mut self, node: XmlNode<'a>, usage: Usage<'a>) -> Read<Type> {
        let [member] = list(node, &["MEMBERS"]).collect::<Vec<_>>()[..] else {
            return Err(node.warning(format!("the typedef {} must have one member", name(node))));
        };
        self.used_by(member, usage.or(Usage::of(self.index, member)?))
    }

    fn union(&mut self, node: XmlNode<'a>, usage: Usage<'a>) -> Read<Type> {
        let mut alternatives = Vec::new();
        for member in ordered(node, &["MEMBERS"], "INDEX")? {
            let StructField { name, of, .. } = self.field(member, usage.passed_on())?;
            alternatives.push(Alternative { selector: integer(member, "INDEX")?, name, of });
        }
        let selector_bytes = usage.selector_width.unwrap_or(DEFAULT_WIDTH);
        if selector_bytes == 0 {
            return Err(node.warning("a union without a type field is not supported"));
        }
        let length = length_field(usage.length_width.unwrap_or(DEFAULT_WIDTH));
        let size = |alternative: &Alternative| match alternative.of {
            Type::Bool => Some(1),
            Type::Number(Number { bytes, .. }) | Type::Bits { bytes, .. } => Some(u32::from(bytes)),
            _ => None,
        };
        let first_size = alternatives.first().and_then(size);
        let common_size =
            first_size.filter(|_| alternatives.iter().all(|other| size(other) == first_size));
        if length.is_none() && common_size.is_none() {
            return Err(
                node.warning("a union without a length field must hold numbers of one size")
            );
        }
        Ok(Type::Union(Arc::new(Union {
            name: name(node).to_owned(),
            length,
            selector_bytes,
            selector_order: ByteOrder::Big,
            is_selector_first: false,
            padded_size: common_size.filter(|_| length.is_none()),
            alternatives,
        })))
    }

    /// A number, an enumeration, a boolean, bit fields or a string.
    fn simple(&mut self, node: XmlNode<'a>, usage: Usage<'a>) -> Read<Type> {
        let own =
            node.child("CODING-REF").map(|_| self.index.follow(node, "CODING-REF")).transpose()?;
        // The user's coding comes first, but it often only adds a meaning to the datatype's.
        let codings = || usage.coding.into_iter().chain(own);
        let is_storage =
            |&coding: &XmlNode| coding::base_type(coding).is_some_and(|base| base != "A_BITFIELD");
        let (kind, bits) = match codings().find(is_storage).or(codings().last()) {
            Some(coding) => match coding::text(coding, usage)? {
                Some(text) => return Ok(Type::Text(text)),
                None => coding::number(coding, usage.bits)?,
            },
            None => self.uncoded(node, usage)?,
        };
        let (8 | 16 | 32 | 64) = bits else {
            return Err(node.warning(format!("{} of {bits} bits is not supported", name(node))));
        };
        let (bytes, order) = ((bits / 8) as u8, usage.order());
        let mut meaning = Meaning::default();
        if let Some(coding) = codings().find(|coding| coding.child("COMPU-METHODS").is_some()) {
            let fields = coding::bit_fields(coding, bits)?;
            if !fields.is_empty() {
                return Ok(Type::Bits { name: name(node).to_owned(), bytes, order, fields });
            }
            meaning = coding::meaning(self.index, coding)?;
        }
        for element in list(node, &["ENUMERATION-ELEMENTS"]) {
            let value = integer(element, "VALUE")?;
            if let Some(synonym) = element.child("SYNONYM") {
                meaning.labels.retain(|&(other, _)| other != value);
                meaning.labels.push((value, synonym.text().to_owned()));
            }
        }
        // FIBEX has no base type for booleans: only the name tells them from a byte.
        if is_boolean(node) && bytes == 1 && meaning == Meaning::default() {
            return Ok(Type::Bool);
        }
        Ok(Type::Number(Number { kind, bytes, order, meaning }))
    }

    /// Some tools leave the coding out where the name, such as `INT64`, says it all.
    fn uncoded(&mut self, node: XmlNode<'a>, usage: Usage<'a>) -> Read<(NumberKind, u32)> {
        let named = coding::number_named(name(node))
            .or(is_boolean(node).then_some((NumberKind::Unsigned, 8)));
        let is_sound = |&(kind, bits): &(NumberKind, u32)| {
            usage.bits.is_none_or(|used| used == bits) && (kind != NumberKind::Float || bits >= 32)
        };
        let missing = format!("{} has no CODING-REF", name(node));
        let number = named.filter(is_sound).ok_or_else(|| node.warning(&missing))?;
        self.warnings.push(node.warning(format!("{missing}, so it is read as its name says")));
        Ok(number)
    }
}

fn is_boolean(datatype: XmlNode) -> bool {
    ["bool", "boolean"].iter().any(|word| name(datatype).eq_ignore_ascii_case(word))
}

fn extent(dimension: XmlNode, usage: Usage) -> Read<ArrayExtent> {
    unaligned(dimension)?;
    let least = optional::<u32>(dimension, "MINIMUM-SIZE")?;
    if let Some(count) = least
        && least == optional(dimension, "MAXIMUM-SIZE")?
    {
        return Ok(ArrayExtent::Fixed(count, usage.array_length_width.and_then(length_field)));
    }
    let length = length_field(usage.array_length_width.unwrap_or(DEFAULT_WIDTH));
    length
        .map(ArrayExtent::Dynamic)
        .ok_or_else(|| dimension.warning("a dynamic array needs a length field"))
}
