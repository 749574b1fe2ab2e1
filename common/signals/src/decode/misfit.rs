use std::fmt;

/// Where and why a payload does not fit its description.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{} at byte {offset}: {why}", if path.is_empty() { "the payload" } else { path.trim_start_matches('.') })]
pub struct Misfit {
    path: String,
    offset: usize,
    why: Why,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(super) enum Why {
    #[error("it needs {needed} bytes and has {found}")]
    Short { needed: usize, found: usize },
    #[error("it is not valid {0}")]
    Text(&'static str),
    #[error("the union has no alternative {0}")]
    Selector(u64),
    #[error("its elements take no bytes, yet it has some")]
    EmptyElements,
    #[error("the required member with data id {0} is missing")]
    Missing(u16),
    #[error("wire type {0} does not suit it")]
    WireType(u8),
    #[error("data id {0} has wire type 4, and the description gives no size for its length")]
    UnknownLength(u16),
    #[error("it expands beyond the limit for one message")]
    TooLarge,
}

impl Why {
    #[cold]
    pub(super) fn at(self, offset: usize) -> Misfit {
        Misfit { path: String::new(), offset, why: self }
    }
}

impl Misfit {
    #[cold]
    pub(super) fn in_field(self, name: &str) -> Self {
        self.inside(format_args!(".{name}"))
    }

    #[cold]
    pub(super) fn in_element(self, index: usize) -> Self {
        self.inside(format_args!("[{index}]"))
    }

    fn inside(self, step: fmt::Arguments) -> Self {
        Self { path: format!("{step}{}", self.path), ..self }
    }
}
