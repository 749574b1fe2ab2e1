use std::collections::HashMap;

use busreel_signals::{Descriptions, TypeId};
use busreel_wire::someip::Header;

use crate::topic::{frames_topic, signals_topic, someip_topic};

const MOST_MEMBERS_KEPT: usize = 4096;

/// The names of one source's topics, each built once, and only if an expression asks for them.
#[derive(Debug, Clone)]
pub(super) struct TopicNames {
    pub(super) source: String,
    pub(super) frames: String,
    is_asked: bool,
    /// By service and method.
    members: HashMap<(u16, u16), String>,
    /// By the type's index.
    signals: Vec<String>,
}

impl TopicNames {
    pub(super) fn new(source: &str, descriptions: &Descriptions, is_asked: bool) -> Self {
        let types = descriptions.types().iter().filter(|_| is_asked);
        Self {
            source: source.into(),
            frames: frames_topic(source),
            is_asked,
            members: HashMap::new(),
            signals: types.map(|it| signals_topic(source, &it.path)).collect(),
        }
    }

    /// Call it before [`member`](Self::member).
    #[inline]
    pub(super) fn learn(&mut self, header: &Header) {
        if self.is_asked {
            if self.members.len() > MOST_MEMBERS_KEPT {
                self.members.clear();
            }
            let member = (header.service, header.method);
            self.members.entry(member).or_insert_with(|| someip_topic(&self.source, Some(member)));
        }
    }

    #[inline]
    pub(super) fn member(&self, header: &Header) -> &str {
        self.members.get(&(header.service, header.method)).map_or("", String::as_str)
    }

    #[inline]
    pub(super) fn signals(&self, id: Option<TypeId>) -> Option<&str> {
        self.signals.get(id?.index()).map(String::as_str)
    }
}
