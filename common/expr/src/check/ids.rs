//! The names of SOME/IP services and their members, in place of ids.

use std::collections::BTreeSet;

use busreel_signals::Service;

use super::{Checker, name_for};
use crate::condition::{Condition, Term};
use crate::error::{Mistake, mistake};
use crate::field::{Field, SomeipField, nearest};
use crate::scalar::{Literal, Relation};
use crate::signal::{Signal, list};
use crate::syntax::{Form, Node};

/// A member has its service too, since other services use the same method ids.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Ids {
    service: u16,
    method: Option<u16>,
}

impl Ids {
    fn of(name: &str, service: &Service) -> Option<Self> {
        let method = match name.strip_prefix(&service.name)? {
            "" => None,
            rest => Some(service.member_id(rest.strip_prefix('.')?)?),
        };
        Some(Self { service: service.id, method })
    }

    fn sides(self) -> impl Iterator<Item = (Term, Term)> {
        let method = self.method.map(|id| (SomeipField::Method, id));
        [(SomeipField::Service, self.service)].into_iter().chain(method).map(|(field, id)| {
            (Term::Field(Field::Someip(field)), Term::Literal(Literal::Number(id.into())))
        })
    }

    pub(super) fn equal(self) -> Condition {
        let each = self.sides().map(|(field, id)| Condition::Compare(field, Relation::Equal, id));
        Condition::All(each.collect())
    }

    pub(super) fn differ(self) -> Condition {
        Condition::Any(self.sides().map(|(field, id)| Condition::Differs(field, id)).collect())
    }
}

impl Checker<'_> {
    /// What `value` names when it is compared with `field`. `None` if it is an ordinary term.
    pub(super) fn ids(&self, field: &Node<'_>, value: &Node<'_>) -> Result<Option<Ids>, Mistake> {
        let Some((name, is_member)) = name_for(field, value) else { return Ok(None) };
        let services = self.descriptions.services();
        let found = BTreeSet::from_iter(services.iter().filter_map(|it| Ids::of(name, it)));
        let is_signal = || {
            matches!(value.form, Form::Name(..)) && Signal::named(name, self.descriptions).is_ok()
        };
        let why = match Vec::from_iter(found)[..] {
            [ids] if ids.method.is_some() == is_member => return Ok(Some(ids)),
            [] if is_signal() => return Ok(None),
            [] => unknown(name, is_member, services),
            [_] if is_member => format!("`{name}` is a service; compare it with `someip.service`"),
            [_] => format!("`{name}` is a member; compare it with `someip.method`"),
            _ => format!("`{name}` has different ids in the descriptions; write the id"),
        };
        mistake(&value.span, why)
    }
}

fn unknown(name: &str, is_member: bool, services: &[Service]) -> String {
    let mut known = BTreeSet::new();
    for service in services {
        if is_member {
            known.extend(service.member_names().map(|it| format!("{}.{}", service.name, it.0)));
        } else {
            known.insert(service.name.clone());
        }
    }
    let (known, ending) = (Vec::from_iter(known), format!(".{name}"));
    let meant = known.iter().find(|it| it.ends_with(&ending)).or_else(|| nearest(name, &known));
    let advice = match meant {
        Some(meant) => format!("did you mean `{meant}`?"),
        None if known.is_empty() => "write an id such as 0x1234, or give --describe".into(),
        None => format!("the descriptions have {}", list(&known)),
    };
    format!("unknown {} `{name}`; {advice}", if is_member { "member" } else { "service" })
}
