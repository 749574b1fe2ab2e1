//! From a Franca type and its deployment to the bytes that CommonAPI's SOME/IP binding sends.

use std::collections::HashSet;
use std::sync::Arc;

use busreel_wire::ByteOrder;

use super::catalog::{CatalogView, NameScope, NamedDefinition};
use super::fidl::{Compound, Enumeration, FidlElement, TypeDefinition, TypeRef};
use super::settings::DeploymentSettings;
use crate::model::{
    Alternative, Array, ArrayExtent, Charset, LengthField, Meaning, Number, NumberKind, Struct,
    StructField, Text, Type, Union,
};

const MAX_DEPTH: usize = 32;
/// Any use of a type can be deployed in its own way, so types are expanded, and a short file could
/// ask for billions.
const MAX_PARTS: usize = 20_000;

const INTEGERS: &[(&str, (NumberKind, u8))] = &[
    ("UInt8", (NumberKind::Unsigned, 1)),
    ("UInt16", (NumberKind::Unsigned, 2)),
    ("UInt32", (NumberKind::Unsigned, 4)),
    ("UInt64", (NumberKind::Unsigned, 8)),
    ("Int8", (NumberKind::Signed, 1)),
    ("Int16", (NumberKind::Signed, 2)),
    ("Int32", (NumberKind::Signed, 4)),
    ("Int64", (NumberKind::Signed, 8)),
];

const CHARSETS: &[(&str, Charset)] = &[
    ("utf8", Charset::Utf8),
    ("utf16le", Charset::Utf16(ByteOrder::Little)),
    ("utf16be", Charset::Utf16(ByteOrder::Big)),
];

type Built<T> = Result<T, String>;

/// Builds one payload.
pub(super) struct LayoutBuilder<'a> {
    view: &'a CatalogView<'a>,
    order: ByteOrder,
    /// The named types being expanded, outermost first.
    open: Vec<NamedDefinition<'a>>,
    parts: usize,
}

impl<'a> LayoutBuilder<'a> {
    pub(super) fn new(view: &'a CatalogView<'a>, order: ByteOrder) -> Self {
        Self { view, order, open: Vec::new(), parts: 0 }
    }

    pub(super) fn fields(
        &mut self,
        scope: NameScope<'a>,
        elements: &[FidlElement],
        settings: &DeploymentSettings<'a>,
    ) -> Built<Vec<StructField>> {
        settings.check()?;
        elements
            .iter()
            .map(|FidlElement { name, of }| {
                Ok(field(name, self.value(scope, of, &settings.child(name))?))
            })
            .collect()
    }

    pub(super) fn value(
        &mut self,
        scope: NameScope<'a>,
        of: &TypeRef,
        settings: &DeploymentSettings<'a>,
    ) -> Built<Type> {
        settings.check()?;
        self.parts += 1;
        if self.parts > MAX_PARTS {
            return Err(format!("it has more than {MAX_PARTS} parts"));
        }
        if !of.is_array {
            return self.single(scope, &of.name, settings);
        }
        let element = self.single(scope, &of.name, &settings.elements())?;
        self.array("Array", element, settings)
    }

    fn single(
        &mut self,
        scope: NameScope<'a>,
        name: &str,
        settings: &DeploymentSettings<'a>,
    ) -> Built<Type> {
        let integer = if name == "Integer" { "Int32" } else { name };
        if let Some(&(_, (kind, bytes))) = INTEGERS.iter().find(|(known, _)| *known == integer) {
            return match settings.integer::<u8>("SomeIpIntegerBitWidth")? {
                Some(bits) if bits != bytes * 8 => {
                    Err(format!("{name} packed into {bits} bits is not supported"))
                }
                _ => Ok(self.number(kind, bytes)),
            };
        }
        match name {
            "Boolean" => Ok(Type::Bool),
            "Float" => Ok(self.number(NumberKind::Float, 4)),
            "Double" => Ok(self.number(NumberKind::Float, 8)),
            "ByteBuffer" => {
                self.array("ByteBuffer", self.number(NumberKind::Unsigned, 1), settings)
            }
            "String" => Ok(Type::Text(Text {
                charset: settings
                    .choice("SomeIpStringEncoding", CHARSETS)?
                    .unwrap_or(Charset::Utf8),
                extent: self.extent("SomeIpStringLengthWidth", "SomeIpStringLength", settings)?,
            })),
            _ => self.inside(scope, name, settings, Self::defined),
        }
    }

    /// Builds something from the definition of a named type, with its own deployment under `settings`.
    fn inside<T>(
        &mut self,
        scope: NameScope<'a>,
        name: &str,
        settings: &DeploymentSettings<'a>,
        build: impl FnOnce(
            &mut Self,
            NameScope<'a>,
            &str,
            &'a TypeDefinition,
            &DeploymentSettings<'a>,
        ) -> Built<T>,
    ) -> Built<T> {
        let named @ (scope, declared) = self.view.named_type(scope, name)?;
        if self.open.iter().any(|&(_, open)| std::ptr::eq(open, declared)) {
            return Err(format!("{name} contains itself"));
        }
        if self.open.len() == MAX_DEPTH {
            return Err(format!("types nest more than {MAX_DEPTH} deep"));
        }
        let definition =
            declared.body.as_ref().map_err(|_| format!("{name} has a syntax error"))?;
        let settings = settings.over(&self.view.settings(named)?);
        settings.check()?;
        self.open.push(named);
        let built = build(self, scope, &declared.name, definition, &settings);
        self.open.pop();
        built
    }

    fn defined(
        &mut self,
        scope: NameScope<'a>,
        name: &str,
        definition: &'a TypeDefinition,
        settings: &DeploymentSettings<'a>,
    ) -> Built<Type> {
        match definition {
            TypeDefinition::Alias(of) => self.value(scope, of, settings),
            TypeDefinition::Array(of) => {
                let element = self.value(scope, of, &settings.elements())?;
                self.array("Array", element, settings)
            }
            TypeDefinition::Map(key, value) => {
                let mut part = |name, of| {
                    self.value(scope, of, &settings.child(name)).map(|of| field(name, of))
                };
                let fields = vec![part("key", key)?, part("value", value)?];
                let entry = Struct { name: format!("{name}Entry"), length: None, fields };
                self.array("Map", Type::Struct(Arc::new(entry)), settings)
            }
            TypeDefinition::Enumeration(enumeration) => {
                self.enumeration(scope, enumeration, settings)
            }
            TypeDefinition::Struct(compound) => Ok(Type::Struct(Arc::new(Struct {
                name: name.to_owned(),
                length: self.length("SomeIpStructLengthWidth", 0, settings)?,
                fields: self.inherited(scope, name, compound, settings)?,
            }))),
            TypeDefinition::Union(compound) => {
                let fields = self.inherited(scope, name, compound, settings)?;
                self.union(name, fields, settings)
            }
        }
    }

    /// The fields of a struct or a union, those of its base first.
    fn inherited(
        &mut self,
        scope: NameScope<'a>,
        name: &str,
        compound: &Compound,
        settings: &DeploymentSettings<'a>,
    ) -> Built<Vec<StructField>> {
        if compound.is_polymorphic {
            return Err(format!("the polymorphic struct {name} is not supported"));
        }
        let mut fields = match &compound.base {
            Some(base) => {
                self.inside(scope, base, settings, |this, scope, base, definition, settings| {
                    match definition {
                        TypeDefinition::Struct(compound) | TypeDefinition::Union(compound) => {
                            this.inherited(scope, base, compound, settings)
                        }
                        _ => Err(format!("{name} cannot extend {base}")),
                    }
                })?
            }
            None => Vec::new(),
        };
        fields.extend(self.fields(scope, &compound.elements, settings)?);
        Ok(fields)
    }

    fn union(
        &self,
        name: &str,
        fields: Vec<StructField>,
        settings: &DeploymentSettings,
    ) -> Built<Type> {
        let length = self.length("SomeIpUnionLengthWidth", 4, settings)?;
        let selector_bytes = settings.width("SomeIpUnionTypeWidth", 4)?;
        if selector_bytes == 0 {
            return Err(format!("the union {name} has no type field"));
        }
        let alternatives = (1..)
            .zip(fields)
            .map(|(selector, StructField { name, of, .. })| Alternative { selector, name, of });
        Ok(Type::Union(Arc::new(Union {
            name: name.to_owned(),
            length,
            selector_bytes,
            selector_order: self.order,
            is_selector_first: settings
                .choice("SomeIpUnionDefaultOrder", &[("true", false), ("false", true)])?
                == Some(true),
            padded_size: length
                .is_none()
                .then(|| settings.required("SomeIpUnionMaxLength"))
                .transpose()?,
            alternatives: alternatives.collect(),
        })))
    }

    pub(super) fn enumeration(
        &mut self,
        scope: NameScope<'a>,
        enumeration: &Enumeration,
        settings: &DeploymentSettings<'a>,
    ) -> Built<Type> {
        let (labels, settings) = self.labels(scope, enumeration, settings)?;
        let backing = match settings.choice("EnumBackingType", INTEGERS)? {
            None => DeploymentSettings::of(self.view.roots(scope))
                .choice("DefaultEnumBackingType", INTEGERS)?,
            stated => stated,
        };
        let (kind, backing_bytes) = backing.unwrap_or((NumberKind::Unsigned, 1));
        let bytes = match (
            settings.integer::<u8>("SomeIpEnumBitWidth")?,
            settings.integer::<u8>("SomeIpEnumWidth")?,
        ) {
            (Some(bits @ (8 | 16 | 32 | 64)), _) => bits / 8,
            (Some(bits), _) => {
                return Err(format!("an enumeration packed into {bits} bits is not supported"));
            }
            // CommonAPI takes a width of 1 for none, and then sends the backing type.
            (None, Some(1)) if backing_bytes > 1 => {
                return Err(
                    "SomeIpEnumWidth = 1 contradicts EnumBackingType: add SomeIpEnumBitWidth"
                        .to_owned(),
                );
            }
            (None, Some(bytes @ (1 | 2 | 4 | 8))) => bytes,
            (None, Some(bytes)) => {
                return Err(format!("SomeIpEnumWidth is {bytes}, not 1, 2, 4 or 8"));
            }
            (None, None) => backing_bytes,
        };
        // CommonAPI widens a backing type to two bytes, but no further.
        if backing.is_some() && bytes > backing_bytes.max(2) {
            return Err(format!("an enumeration of {bytes} bytes contradicts its EnumBackingType"));
        }
        Ok(Type::Number(Number {
            kind,
            bytes,
            order: self.order,
            meaning: Meaning { labels, ..Meaning::default() },
        }))
    }

    /// An enumeration's values, and `settings` over those of its bases.
    ///
    /// CommonAPI numbers an enumerator without a value by its position, not from the one before it,
    /// and passes over the values that are taken.
    fn labels(
        &mut self,
        scope: NameScope<'a>,
        enumeration: &Enumeration,
        settings: &DeploymentSettings<'a>,
    ) -> Built<(Vec<(i128, String)>, DeploymentSettings<'a>)> {
        if let Some(base) = &enumeration.base {
            let inherited = self.view.settings(self.view.named_type(scope, base)?)?;
            for width in ["SomeIpEnumWidth", "SomeIpEnumBitWidth"] {
                if let Some(own) = settings.integer::<u8>(width)?
                    && inherited.integer(width)? > Some(own)
                {
                    return Err(format!("{width} = {own} is less than that of its base {base}"));
                }
            }
        }
        let (mut labels, settings) = match &enumeration.base {
            Some(base) => {
                self.inside(scope, base, settings, |this, scope, base, definition, settings| {
                    match definition {
                        TypeDefinition::Enumeration(enumeration) => {
                            this.labels(scope, enumeration, settings)
                        }
                        _ => Err(format!("{base} is not an enumeration")),
                    }
                })?
            }
            None => (Vec::new(), settings.clone()),
        };
        let taken: HashSet<_> =
            enumeration.enumerators.iter().filter_map(|&(_, value)| value).collect();
        let mut next =
            labels.iter().map(|&(value, _)| value.max(0).saturating_add(1)).max().unwrap_or(0);
        for (name, value) in &enumeration.enumerators {
            while value.is_none() && taken.contains(&next) && next < i128::MAX {
                next += 1;
            }
            labels.push((value.unwrap_or(next), name.clone()));
            next = next.saturating_add(1);
        }
        Ok((labels, settings))
    }

    fn number(&self, kind: NumberKind, bytes: u8) -> Type {
        Type::Number(Number { kind, bytes, order: self.order, meaning: Meaning::default() })
    }

    /// `kind` is how the names of its properties begin.
    fn array(&self, kind: &str, of: Type, settings: &DeploymentSettings) -> Built<Type> {
        let extent = self.extent(
            &format!("SomeIp{kind}LengthWidth"),
            &format!("SomeIp{kind}MaxLength"),
            settings,
        )?;
        Ok(Type::Array(Arc::new(Array { of, extent })))
    }

    fn extent(&self, width: &str, size: &str, settings: &DeploymentSettings) -> Built<ArrayExtent> {
        match (self.length(width, 4, settings)?, settings.integer(size)) {
            (Some(length), _) => Ok(ArrayExtent::Dynamic(length)),
            (None, Ok(None | Some(0))) => Err(format!("{width} = 0 needs {size}")),
            (None, _) => Ok(ArrayExtent::Fixed(settings.required(size)?, None)),
        }
    }

    fn length(
        &self,
        width: &str,
        default: u8,
        settings: &DeploymentSettings,
    ) -> Built<Option<LengthField>> {
        let bytes = settings.width(width, default)?;
        Ok((bytes > 0).then_some(LengthField { bytes, order: self.order }))
    }
}

pub(super) fn field(name: &str, of: Type) -> StructField {
    StructField { name: name.to_owned(), of, tag: None, is_optional: false, pad_to: 1 }
}
