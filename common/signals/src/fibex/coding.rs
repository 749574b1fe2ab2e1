//! CODING: how a number or a string is stored, and what its values mean.

use super::Read;
use super::index::{FibexIndex, integer, list, name, optional, required};
use super::usage::{DEFAULT_WIDTH, Usage, length_field};
use crate::decimal::Scale;
use crate::model::{ArrayExtent, BitField, Charset, Meaning, NumberKind, Text};
use crate::xml::XmlNode;

pub(super) fn base_type(coding: XmlNode<'_>) -> Option<&str> {
    coding.child("CODED-TYPE")?.attribute("BASE-DATA-TYPE")
}

/// The kind and the bits that a name such as `UINT16` stands for.
pub(super) fn number_named(name: &str) -> Option<(NumberKind, u32)> {
    let (kind, bits) = name.split_at(name.find(|letter: char| letter.is_ascii_digit())?);
    let kind = match kind.to_ascii_uppercase().as_str() {
        "UINT" => NumberKind::Unsigned,
        "INT" | "SINT" => NumberKind::Signed,
        "FLOAT" => NumberKind::Float,
        _ => return None,
    };
    Some((kind, bits.parse().ok()?))
}

/// The kind and the bits of a number. `bits` overrides what the coding says.
pub(super) fn number(coding: XmlNode, bits: Option<u32>) -> Read<(NumberKind, u32)> {
    let coded = required(coding, "CODED-TYPE")?;
    let base = base_type(coding).unwrap_or("a CODED-TYPE without BASE-DATA-TYPE");
    let unsupported = |what: &str| Err(coded.warning(format!("{what} is not supported here")));
    let bits = bits.or(optional(coded, "BIT-LENGTH")?);
    let (kind, bits) = match (number_named(base.trim_start_matches("A_")), base, bits) {
        (Some((kind, natural)), ..) => (kind, bits.unwrap_or(natural)),
        (None, "A_BITFIELD", Some(bits)) => (NumberKind::Unsigned, bits),
        _ => return unsupported(base),
    };
    if let Some(category) = coded.attribute("CATEGORY").filter(|&is| is != "STANDARD-LENGTH-TYPE") {
        return unsupported(category);
    }
    let kind = match (coded.attribute("ENCODING"), kind) {
        (Some("2C" | "SIGNED"), NumberKind::Unsigned | NumberKind::Signed) => NumberKind::Signed,
        (None, _) | (Some("UNSIGNED" | "BIT"), NumberKind::Unsigned) => kind,
        (Some("IEEE-FLOATING-TYPE"), NumberKind::Float) => kind,
        (Some(encoding), _) => return unsupported(&format!("{base} encoded as {encoding}")),
    };
    match (kind, bits) {
        (NumberKind::Float, 32 | 64) | (NumberKind::Signed | NumberKind::Unsigned, 1..=64) => {
            Ok((kind, bits))
        }
        _ => unsupported(&format!("{base} of {bits} bits")),
    }
}

/// `None` if the coding is not that of a string.
pub(super) fn text(coding: XmlNode, usage: Usage) -> Read<Option<Text>> {
    let Some(base @ ("A_ASCIISTRING" | "A_UNICODE2STRING")) = base_type(coding) else {
        return Ok(None);
    };
    let coded = required(coding, "CODED-TYPE")?;
    let unsupported = |what: &str| Err(coded.warning(format!("a string {what} is not supported")));
    let charset = match (coded.attribute("ENCODING"), base) {
        (Some("UTF-8"), _) | (None, "A_ASCIISTRING") => Charset::Utf8,
        (Some("UTF-16" | "UCS-2") | None, _) => Charset::Utf16(usage.order()),
        (Some(encoding), _) => return unsupported(&format!("in {encoding}")),
    };
    let length = match coded.attribute("CATEGORY") {
        Some("LEADING-LENGTH-INFO-TYPE") => {
            length_field(usage.length_width.unwrap_or(DEFAULT_WIDTH))
        }
        Some("STANDARD-LENGTH-TYPE") | None => None,
        Some(category) => return unsupported(&format!("of {category}")),
    };
    let extent = match (length, usage.bits.or(optional(coded, "BIT-LENGTH")?)) {
        (Some(length), _) => ArrayExtent::Dynamic(length),
        (None, Some(bits)) if bits.is_multiple_of(8) => ArrayExtent::Fixed(bits / 8, None),
        (None, _) => return unsupported("without a length field or a BIT-LENGTH in whole bytes"),
    };
    Ok(Some(Text { charset, extent }))
}

fn scales(coding: XmlNode<'_>) -> impl Iterator<Item = XmlNode<'_>> {
    list(coding, &["COMPU-METHODS"])
        .flat_map(|method| list(method, &["COMPU-INTERNAL-TO-PHYS", "COMPU-SCALES"]))
}

/// The name that a scale gives to one value. A range of values has no label.
fn label(scale: XmlNode) -> Read<Option<(i128, String)>> {
    let Some(text) = scale.path(&["COMPU-CONST", "VT"]) else { return Ok(None) };
    let value = integer(scale, "LOWER-LIMIT")?;
    let is_single =
        scale.child("UPPER-LIMIT").is_none() || integer(scale, "UPPER-LIMIT") == Ok(value);
    Ok(is_single.then(|| (value, text.text().to_owned())))
}

pub(super) fn meaning<'a>(index: &FibexIndex<'a>, coding: XmlNode<'a>) -> Read<Meaning> {
    let mut meaning = Meaning::default();
    for method in list(coding, &["COMPU-METHODS"]) {
        // A unit that is missing changes no value.
        if let Ok(unit) = index.follow(method, "UNIT-REF") {
            meaning.unit = unit.child("DISPLAY-NAME").map_or(name(unit), XmlNode::text).to_owned();
        }
        if method.child("COMPU-INTERNAL-TO-PHYS").is_none()
            && method.child("COMPU-PHYS-TO-INTERNAL").is_some()
        {
            return Err(method.warning("COMPU-PHYS-TO-INTERNAL alone is not supported"));
        }
    }
    let mut line = None;
    for scale in scales(coding) {
        if let Some(coefficients) = scale.child("COMPU-RATIONAL-COEFFS") {
            let this = linear(coefficients)?;
            if line.replace(this).is_some_and(|other| other != this) {
                return Err(scale.warning("a conversion in several pieces is not supported"));
            }
            meaning.scale = Scale::new(this.0, this.1);
        } else if scale.path(&["COMPU-CONST", "V"]).is_some()
            || scale.child("COMPU-GENERIC-MATH").is_some()
        {
            return Err(scale.warning("a conversion by a table or a formula is not supported"));
        } else if scale.child("MASK").is_none() {
            meaning.labels.extend(label(scale)?);
        }
    }
    Ok(meaning)
}

/// The scale and the offset.
fn linear(coefficients: XmlNode) -> Read<(f64, f64)> {
    let terms = |part| -> Read<Vec<f64>> {
        let term = |node: XmlNode| {
            node.text()
                .parse()
                .map_err(|_| node.warning(format!("{:?} is not a number", node.text())))
        };
        list(coefficients, &[part]).map(term).collect()
    };
    let (numerator, denominator) = (terms("COMPU-NUMERATOR")?, terms("COMPU-DENOMINATOR")?);
    let divisor = denominator.first().copied().unwrap_or(1.0);
    let mut higher = numerator.iter().skip(2).chain(denominator.iter().skip(1));
    let line = match numerator[..] {
        [offset, scale, ..] if higher.all(|&term| term == 0.0) => {
            (scale / divisor, offset / divisor)
        }
        _ => return Err(coefficients.warning("a conversion that is not linear is not supported")),
    };
    if !(line.0.is_finite() && line.1.is_finite()) {
        return Err(coefficients.warning("the conversion gives no finite number"));
    }
    Ok(line)
}

/// The named parts of a number of `width` bits: scales with a mask, or an A_BITFIELD's constants.
pub(super) fn bit_fields(coding: XmlNode, width: u32) -> Read<Vec<BitField>> {
    let physical = coding.child("PHYSICAL-TYPE").and_then(|node| node.attribute("BASE-DATA-TYPE"));
    let is_flags = [base_type(coding), physical].contains(&Some("A_BITFIELD"));
    let mut fields = Vec::<BitField>::new();
    for scale in scales(coding) {
        let mask = optional::<u64>(scale, "MASK")?;
        if mask.is_none() && !is_flags {
            continue;
        }
        let Some((value, text)) = label(scale)? else { continue };
        let flag = u64::try_from(value).ok().filter(|value| value.is_power_of_two());
        let Some(covered) = mask.or(flag) else { continue };
        let (shift, bits) = (covered.trailing_zeros(), covered.count_ones());
        if bits == 0 || shift + bits > width || (covered >> shift).trailing_ones() != bits {
            return Err(
                scale.warning(format!("{covered:#x} is not one run of bits within {width}"))
            );
        }
        let (shift, bits) = (shift as u8, bits as u8);
        let known = fields.iter().position(|field| (field.shift, field.bits) == (shift, bits));
        let at = known.unwrap_or_else(|| {
            let name = scale.child("SHORT-LABEL").map_or(text.as_str(), XmlNode::text).to_owned();
            fields.push(BitField { name, shift, bits, meaning: Meaning::default() });
            fields.len() - 1
        });
        if mask.is_some() {
            fields[at].meaning.labels.push((value >> shift, text));
        }
    }
    Ok(fields)
}
