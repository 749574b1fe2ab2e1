//! Names of signals and messages, looked up in the descriptions.

use busreel_signals::{Accessor, Descriptions, SignalType, TypeId};

use crate::Carried;
use crate::field::{TermType, advice, is_field, nearest};
use crate::scalar::Scalar;

/// How many names an error lists.
const MOST_LISTED: usize = 8;

#[derive(Debug)]
pub(crate) struct Signal {
    pub(crate) source: Option<String>,
    /// Several, if buses or versions describe the same name. No accessor stands for the message.
    readers: Vec<(TypeId, Option<Accessor>)>,
    /// It is 1 whenever it is there.
    is_arrival: bool,
}

fn dotted(of: &SignalType) -> String {
    of.path.replace('/', ".")
}

impl Signal {
    /// A message's name stands for its parameter if it has only one, and else for its arrival.
    pub(crate) fn named(name: &str, descriptions: &Descriptions) -> Result<Self, String> {
        Self::find(name, descriptions, false)
    }

    pub(crate) fn arrival(name: &str, descriptions: &Descriptions) -> Result<Self, String> {
        Self::find(name, descriptions, true)
    }

    fn find(name: &str, descriptions: &Descriptions, is_arrival: bool) -> Result<Self, String> {
        let of_source = name.split_once('.').map(|(source, rest)| (Some(source), rest));
        for (source, rest) in [(None, name)].into_iter().chain(of_source) {
            // `can.Chassis` is a slip, and would otherwise wait for a source called `can`.
            if source.is_some_and(is_field) {
                break;
            }
            let ids = match source {
                Some(source) => descriptions.for_source(source).types(),
                None => descriptions.type_ids().collect(),
            };
            let reader = |id: TypeId| {
                Some((id, reader(&descriptions.types()[id.index()], rest, is_arrival)?))
            };
            let readers: Vec<_> = ids.into_iter().filter_map(reader).collect();
            if !readers.is_empty() {
                let is_arrival = is_arrival || readers.iter().any(|it| it.1.is_none());
                return Ok(Self { source: source.map(Into::into), readers, is_arrival });
            }
        }
        Err(format!("unknown name `{name}`; {}", suggestion(name, descriptions)))
    }

    pub(crate) fn types(&self) -> impl Iterator<Item = TypeId> {
        self.readers.iter().map(|it| it.0)
    }

    fn accessors(&self) -> impl Iterator<Item = &Accessor> {
        self.readers.iter().filter_map(|it| it.1.as_ref())
    }

    pub(crate) fn value_type(&self) -> TermType {
        match self.accessors().any(Accessor::is_text) {
            _ if self.is_arrival => TermType::Protocol,
            true => TermType::Text,
            false => TermType::Number,
        }
    }

    /// A number that it is compared with, in the form that its own values have.
    pub(crate) fn as_read(&self, number: f64) -> f64 {
        self.accessors().next().map_or(number, |accessor| accessor.as_read(number))
    }

    pub(crate) fn label(&self, name: &str) -> Result<f64, String> {
        let mut values = self.accessors().filter_map(|it| it.label(name));
        if let Some(value) = values.next() {
            return match values.all(|it| it == value) {
                true => Ok(value),
                false => Err(format!(
                    "\"{name}\" differs between descriptions; put the source before the signal"
                )),
            };
        }
        let labels: Vec<_> = self.accessors().flat_map(Accessor::labels).collect();
        Err(match nearest(name, &labels) {
            Some(meant) => format!("unknown label; did you mean \"{meant}\"?"),
            None if labels.is_empty() => {
                "this signal has no labels; compare it with a number".into()
            }
            None => format!("unknown label; this signal has {}", list(&labels)),
        })
    }

    #[inline]
    pub(crate) fn is_on(&self, source: Option<&str>) -> bool {
        self.source.is_none() || self.source.as_deref() == source
    }

    #[inline]
    pub(crate) fn read<'a>(
        &self,
        source: Option<&str>,
        carried: Carried<'a>,
    ) -> Option<Scalar<'a>> {
        let value = match carried {
            Carried::Perhaps(ids) => {
                self.types().any(|id| ids.binary_search(&id).is_ok()).then_some(Scalar::Unknown)?
            }
            Carried::Known(id, cdr) => match &self.readers.iter().find(|it| it.0 == id)?.1 {
                None => Scalar::Number(1.0),
                Some(accessor) => match accessor.read(cdr?)? {
                    _ if self.is_arrival => Scalar::Number(1.0),
                    busreel_signals::SignalScalar::Number(number) => Scalar::Number(number),
                    busreel_signals::SignalScalar::Text(text) => Scalar::Text(text),
                },
            },
        };
        self.is_on(source).then_some(value)
    }
}

/// What `name` means in this type, if anything.
fn reader(of: &SignalType, name: &str, is_arrival: bool) -> Option<Option<Accessor>> {
    match name.strip_prefix(&dotted(of))? {
        "" if is_arrival || !of.path.contains('/') => Some(None),
        "" => Some(of.shape.accessor("").ok()),
        rest => of.shape.member(rest).map(|(_, accessor)| Some(accessor)),
    }
}

fn suggestion(name: &str, descriptions: &Descriptions) -> String {
    let root = name.split('.').next().unwrap_or(name);
    let of_fields = advice(name);
    if is_field(root) {
        return of_fields;
    }
    let mut known = Vec::new();
    for of in descriptions.types() {
        let message = dotted(of);
        known.extend(of.shape.leaves().iter().map(|leaf| format!("{message}.{leaf}")));
        known.push(message);
    }
    let rest = name.strip_prefix(root).and_then(|it| it.strip_prefix('.')).unwrap_or(name);
    if known.iter().any(|it| it == rest) {
        return format!("`{rest}` is described, but not for the source `{root}`");
    }
    let ending = format!(".{}", name.to_lowercase());
    let meant = nearest(name, &known)
        .or_else(|| known.iter().find(|it| it.to_lowercase().ends_with(&ending)));
    let members: Vec<_> =
        known.iter().filter_map(|it| it.strip_prefix(root)?.strip_prefix('.')).collect();
    match meant.or_else(|| nearest(rest, &known).filter(|_| members.is_empty())) {
        Some(meant) => format!("did you mean `{meant}`?"),
        None if !members.is_empty() => format!("`{root}` has {}", list(&members)),
        None if of_fields.starts_with("did you mean") => of_fields,
        None if known.is_empty() => format!("signals need --describe, and other {of_fields}"),
        None => {
            let messages: Vec<_> = descriptions.types().iter().map(dotted).collect();
            format!("the descriptions have {}", list(&messages))
        }
    }
}

pub(crate) fn list(names: &[impl AsRef<str>]) -> String {
    let shown: Vec<_> = names.iter().take(MOST_LISTED).map(AsRef::as_ref).collect();
    shown.join(", ") + if names.len() > MOST_LISTED { ", ..." } else { "" }
}
