//! Numbers: their base types, and what compu-methods and units say they mean.

use busreel_wire::ByteOrder;

use super::element::{ArxmlElement, ArxmlResult, integer};
use super::index::ArxmlIndex;
use crate::decimal::Scale;
use crate::model::{BitField, Meaning, Number, NumberKind, Type};

fn number(kind: NumberKind, bits: u32, order: ByteOrder) -> Option<Type> {
    let exists = matches!(bits, 32 | 64) || (matches!(bits, 8 | 16) && kind != NumberKind::Float);
    exists.then(|| {
        Type::Number(Number { kind, bytes: (bits / 8) as u8, order, meaning: Meaning::default() })
    })
}

/// The adaptive platform's primitives have no base type: their names say what they are.
pub(super) fn cpp_primitive(name: &str, order: ByteOrder) -> Option<Type> {
    match name {
        "bool" => Some(Type::Bool),
        "float" => number(NumberKind::Float, 32, order),
        "double" => number(NumberKind::Float, 64, order),
        _ => match name.strip_suffix("_t")?.split_once("int")? {
            ("u", bits) => number(NumberKind::Unsigned, bits.parse().ok()?, order),
            ("", bits) => number(NumberKind::Signed, bits.parse().ok()?, order),
            _ => None,
        },
    }
}

pub(super) fn base_type(base: &ArxmlElement, order: ByteOrder) -> ArxmlResult<Type> {
    let bits = base.required_integer("BASE-TYPE-SIZE")?;
    let encoding = base.value("BASE-TYPE-ENCODING").unwrap_or("NONE");
    let of = match encoding {
        "BOOLEAN" => (bits <= 8).then_some(Type::Bool),
        "NONE" | "UTF-8" | "UTF-16" => number(NumberKind::Unsigned, bits, order),
        "2C" => number(NumberKind::Signed, bits, order),
        "IEEE754" => number(NumberKind::Float, bits, order),
        _ => None,
    };
    of.ok_or_else(|| {
        base.flaw(format!(
            "the base type {} ({bits} bits, {encoding}) is not supported",
            base.name()
        ))
    })
}

/// Gives a number the compu-method and unit of `from`, in place of those of the type beneath it.
pub(super) fn explain<'a>(
    mut of: Type,
    from: &ArxmlElement<'a>,
    index: &ArxmlIndex<'a>,
) -> ArxmlResult<Type> {
    let Type::Number(Number { meaning, bytes, order, .. }) = &mut of else { return Ok(of) };
    let mut unit = from.property("UNIT-REF");
    if let Some(reference) = from.property("COMPU-METHOD-REF") {
        let method = index.resolve(&reference)?;
        if method.value("CATEGORY") == Some("BITFIELD_TEXTTABLE") {
            let (name, fields) = (method.name().to_owned(), bit_fields(&method, *bytes)?);
            return Ok(Type::Bits { name, bytes: *bytes, order: *order, fields });
        }
        *meaning = conversion(&method)?;
        unit = unit.or(method.get("UNIT-REF"));
    }
    if let Some(unit) = unit {
        let unit = index.resolve(&unit)?;
        meaning.unit = unit.value("DISPLAY-NAME").unwrap_or(unit.name()).to_owned();
    }
    Ok(of)
}

fn conversion(method: &ArxmlElement) -> ArxmlResult<Meaning> {
    let unsupported = || {
        method
            .flaw(format!("the compu-method {} is not one linear scale or a table", method.name()))
    };
    let mut meaning = Meaning::default();
    if method.value("CATEGORY") == Some("IDENTICAL") {
        return Ok(meaning);
    }
    let scales = method.list("COMPU-INTERNAL-TO-PHYS/COMPU-SCALES");
    if scales.is_empty() && method.get("COMPU-PHYS-TO-INTERNAL").is_some() {
        return Err(unsupported());
    }
    let mut line = None;
    for scale in scales {
        if let Some(coefficients) = scale.get("COMPU-RATIONAL-COEFFS") {
            let this = linear(&coefficients).ok_or_else(unsupported)?;
            if line.replace(this).is_some_and(|other| other != this) {
                return Err(unsupported());
            }
        } else if scale.get("COMPU-CONST/V").is_some() {
            return Err(unsupported());
        } else {
            meaning.labels.extend(label(&scale));
        }
    }
    meaning.scale = line.map_or(Scale::NONE, |(factor, offset)| Scale::new(factor, offset));
    Ok(meaning)
}

/// Scales with the same mask name the values of one group of bits, given unshifted.
fn bit_fields(method: &ArxmlElement, bytes: u8) -> ArxmlResult<Vec<BitField>> {
    let mut fields: Vec<BitField> = Vec::new();
    for scale in method.list("COMPU-INTERNAL-TO-PHYS/COMPU-SCALES") {
        let mask: u64 = scale.required_integer("MASK")?;
        let (shift, bits) = (mask.trailing_zeros() as u8, mask.count_ones() as u8);
        if mask == 0 || mask.ilog2() + 1 != u32::from(shift + bits) || shift + bits > 8 * bytes {
            return Err(scale.flaw(format!("the mask {mask:#x} is not one run of its type's bits")));
        }
        let known = fields.iter().position(|field| (field.shift, field.bits) == (shift, bits));
        let position = known.unwrap_or_else(|| {
            let name = scale.value("SHORT-LABEL").map_or(format!("bit{shift}"), str::to_owned);
            fields.push(BitField { name, shift, bits, meaning: Meaning::default() });
            fields.len() - 1
        });
        let label = label(&scale).map(|(value, name)| (value >> shift, name));
        fields[position].meaning.labels.extend(label);
    }
    Ok(fields)
}

/// The scale and offset of a quotient of polynomials, if it is a straight line.
fn linear(coefficients: &ArxmlElement) -> Option<(f64, f64)> {
    let polynomial = |tag| -> Option<Vec<f64>> {
        let parse = |text: &str| text.parse().ok().or(integer(text).map(|value| value as f64));
        let mut terms: Vec<f64> =
            coefficients.list(tag).iter().map(|v| parse(v.text())).collect::<Option<_>>()?;
        while terms.len() > 1 && terms.last() == Some(&0.0) {
            terms.pop();
        }
        Some(terms)
    };
    let (scale, offset) =
        match (&polynomial("COMPU-NUMERATOR")?[..], &polynomial("COMPU-DENOMINATOR")?[..]) {
            (&[offset, scale], &[]) => (scale, offset),
            (&[offset, scale], &[divisor]) => (scale / divisor, offset / divisor),
            _ => return None,
        };
    (scale.is_finite() && offset.is_finite()).then_some((scale, offset))
}

/// Only a single value has a label; a named range has none.
fn label(scale: &ArxmlElement) -> Option<(i128, String)> {
    let value = integer(scale.value("LOWER-LIMIT")?)?;
    let name =
        ["COMPU-CONST/VT", "SYMBOL", "SHORT-LABEL"].iter().find_map(|route| scale.value(route))?;
    scale
        .value("UPPER-LIMIT")
        .is_none_or(|upper| integer(upper) == Some(value))
        .then(|| (value, name.to_owned()))
}
