use std::collections::{HashMap, HashSet};

use crate::decode::{CanDecoder, Decoder, Misfit, SomeipDecoder};
use crate::format::{self, LoadError};
use crate::lookup::{Carrier, Lookup, LookupKey, TypeId};
use crate::model::{CanMessage, DescriptionFile, Found, Service, Warning};
use crate::schema::names::{self, Unique};
use crate::schema::{Schemas, SignalSchema};
use crate::shape::Shape;

/// Everything that a set of description files says.
#[derive(Debug, Clone, Default)]
pub struct Descriptions {
    files: Vec<DescriptionFile>,
    services: Vec<Service>,
    types: Vec<SignalType>,
    /// One for each type.
    bindings: Vec<Binding>,
}

/// The ROS 2 type of one described message.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct SignalType {
    /// The topic after `/<source>/signals/`. No two types of one source share it.
    pub path: String,
    pub schema_name: String,
    /// In `ros2msg` form, with the types it uses.
    pub definition: String,
    pub shape: Shape,
}

impl SignalType {
    /// Whether messages that were stored with `definition` are of this type. The values of labels
    /// may differ in their last digits, as files with values scaled in binary have them.
    pub fn is_defined_by(&self, definition: &[u8]) -> bool {
        fn constant(line: &str) -> Option<(&str, f64)> {
            let (name, value) = line.strip_prefix("float64 ")?.split_once('=')?;
            Some((name, value.parse().ok()?))
        }
        let is_alike = |(own, other): (&str, &str)| {
            own == other
                || constant(own).zip(constant(other)).is_some_and(|(a, b)| {
                    a.0 == b.0 && (a.1 - b.1).abs() <= 1e-9 * a.1.abs().max(1e-3)
                })
        };
        let (own, other) =
            (self.definition.lines(), str::from_utf8(definition).unwrap_or_default().lines());
        own.clone().count() == other.clone().count() && own.zip(other).all(is_alike)
    }
}

#[derive(Debug, Clone)]
struct Binding {
    source: Option<String>,
    key: LookupKey,
    decoder: Decoder,
}

impl Descriptions {
    /// Loads what is sound, and warns of the rest.
    pub fn load(files: Vec<DescriptionFile>) -> Result<(Self, Vec<Warning>), LoadError> {
        let mut builder = DescriptionsBuilder::default();
        for (found, files) in format::read(&files)? {
            builder.add(found, &files);
        }
        Ok((Self { files, ..builder.descriptions }, builder.warnings))
    }

    pub fn files(&self) -> &[DescriptionFile] {
        &self.files
    }

    pub fn services(&self) -> &[Service] {
        &self.services
    }

    pub fn types(&self) -> &[SignalType] {
        &self.types
    }

    pub fn type_ids(&self) -> impl Iterator<Item = TypeId> {
        (0..self.types.len() as u32).map(TypeId)
    }

    /// # Panics
    /// If `id` comes from other descriptions.
    pub fn carrier(&self, id: TypeId) -> Carrier {
        match self.bindings[id.index()].key {
            LookupKey::Can { id, is_extended } => Carrier::Can { id, is_extended },
            LookupKey::Someip { service, method, .. } => Carrier::Someip { service, method },
        }
    }

    /// Whether no file was loaded.
    pub fn is_empty(&self) -> bool {
        self.files.is_empty()
    }

    /// A description tied to `source` goes before one that is tied to none.
    pub fn for_source(&self, source: &str) -> Lookup {
        let tied_to = |source| {
            let bindings = self.bindings.iter().zip(0..);
            let bindings = bindings.filter(move |(binding, _)| binding.source.as_deref() == source);
            bindings.map(|(binding, index)| (binding.key, TypeId(index)))
        };
        let mut types: foldhash::HashMap<_, _> = tied_to(Some(source)).collect();
        let is_hidden =
            |key: LookupKey| types.contains_key(&key) || types.contains_key(&key.of_any_version());
        let untied: Vec<_> = tied_to(None).filter(|&(key, _)| !is_hidden(key)).collect();
        types.extend(untied);
        Lookup { types }
    }

    /// Appends one ROS 2 CDR message to `cdr`, or nothing if the payload does not fit.
    ///
    /// # Panics
    /// If `id` comes from other descriptions.
    #[inline]
    pub fn decode(&self, id: TypeId, payload: &[u8], cdr: &mut Vec<u8>) -> Result<(), Misfit> {
        self.bindings[id.index()].decoder.decode(payload, cdr)
    }
}

#[cfg(test)]
impl Descriptions {
    pub(crate) fn of(found: Found) -> (Self, Vec<Warning>) {
        let mut builder = DescriptionsBuilder::default();
        builder.add(found, &[]);
        (builder.descriptions, builder.warnings)
    }
}

#[derive(Default)]
struct DescriptionsBuilder {
    descriptions: Descriptions,
    warnings: Vec<Warning>,
    schemas: Schemas,
    keys: HashSet<(Option<String>, LookupKey)>,
    paths: Unique,
    /// The types that have each path.
    holders: HashMap<String, Vec<usize>>,
}

impl DescriptionsBuilder {
    fn add(&mut self, found: Found, files: &[&DescriptionFile]) {
        self.warnings.extend(found.warnings);
        for message in &found.can_messages {
            if let Err(why) = self.add_message(message) {
                self.warn(files, &message.name, format!("{} is left out: {why}", message.name));
            }
        }
        for service in found.services {
            self.add_service(&service, files);
            self.descriptions.services.push(service);
        }
    }

    fn add_message(&mut self, message: &CanMessage) -> Result<(), String> {
        let schema = self.schemas.can(&message.name, &message.signals)?;
        let key = LookupKey::Can { id: message.id, is_extended: message.is_extended };
        if !self.keys.insert((message.source.clone(), key)) {
            return Err(format!("another message already has id {:#x}", message.id));
        }
        let decoder = Decoder::Can(CanDecoder::new(&message.signals));
        self.add_type(
            names::topic(&message.name),
            schema,
            Binding { source: message.source.clone(), key, decoder },
        )
    }

    fn add_service(&mut self, service: &Service, files: &[&DescriptionFile]) {
        let mut is_repeated = false;
        for member in &service.members {
            for (kind, suffix, layout) in member.payloads() {
                // Its reader has said what is not supported.
                let Ok(parameters) = layout else { continue };
                let key = LookupKey::Someip {
                    service: service.id,
                    method: member.id,
                    kind,
                    major: service.major,
                };
                if !self.keys.insert((service.source.clone(), key)) {
                    is_repeated = true;
                    continue;
                }
                let path = format!(
                    "{}/{}{suffix}",
                    names::topic(&service.name),
                    names::topic(&member.name)
                );
                let decoder = Decoder::Someip(SomeipDecoder::new(parameters));
                let binding = Binding { source: service.source.clone(), key, decoder };
                let schema = self.schemas.someip(&path, parameters);
                if let Err(why) =
                    schema.and_then(|schema| self.add_type(path.clone(), schema, binding))
                {
                    self.warn(files, &service.name, format!("{path} stays raw: {why}"));
                }
            }
        }
        if is_repeated {
            let Service { name, id, .. } = service;
            let text =
                format!("{name} repeats ids of service {id:#06x}; their first description is used");
            self.warn(files, name, text);
        }
    }

    fn add_type(
        &mut self,
        mut path: String,
        schema: SignalSchema,
        binding: Binding,
    ) -> Result<(), String> {
        let shape = Shape::with_provenance(&schema.definition, &schema.provenance)
            .map_err(|error| error.to_string())?;
        let Descriptions { types, bindings, .. } = &mut self.descriptions;
        let can_share =
            |holders: &Vec<usize>| holders.iter().all(|&held| !bindings[held].meets(&binding));
        if !self.holders.get(&path).is_some_and(can_share) {
            path = self.paths.claim(&path, "_");
        }
        self.holders.entry(path.clone()).or_default().push(types.len());
        types.push(SignalType {
            path,
            schema_name: schema.name,
            definition: schema.definition,
            shape,
        });
        bindings.push(binding);
        Ok(())
    }

    /// The model keeps no lines, so this points at the first mention of `name`.
    fn warn(&mut self, files: &[&DescriptionFile], name: &str, text: String) {
        let mention = files.iter().find_map(|file| Some((file, file.text.find(name)?)));
        let (file, line) = match mention.or(files.first().map(|file| (file, 0))) {
            Some((file, at)) => (file.name.clone(), file.text[..at].matches('\n').count() + 1),
            None => (String::new(), 1),
        };
        self.warnings.push(Warning { file, line, text });
    }
}

impl Binding {
    /// Whether one source could have both.
    fn meets(&self, other: &Self) -> bool {
        match (&self.source, &other.source) {
            (Some(one), Some(other)) => one == other,
            (None, None) => true,
            // The tied one hides the other if they describe the same message.
            _ => self.key != other.key,
        }
    }
}
