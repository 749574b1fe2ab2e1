use std::collections::BTreeMap;

use super::index::read_at;
use super::{Recording, discover};
use crate::Attachment;
use crate::layout::Fields;

/// Where an attachment's record is in its file.
#[derive(Debug, Clone)]
pub(super) struct AttachmentPlace {
    /// Its name and media type.
    pub(super) identity: (String, String),
    pub(super) offset: u64,
    pub(super) len: u64,
}

impl Recording {
    /// The attachments, sorted by name. Every file repeats them, so of each name and media type
    /// this gives the latest copy that is intact.
    pub fn attachments(&self) -> Vec<Attachment> {
        let mut found = BTreeMap::new();
        let mut bytes = Vec::new();
        for file in self.files().iter().rev() {
            for place in &file.attachments {
                if !found.contains_key(&place.identity)
                    && discover::open(&file.path)
                        .and_then(|it| read_at(&it, place.offset, place.len, &mut bytes))
                        .is_ok()
                    && let Some(attachment) =
                        Fields(&bytes).record().and_then(|(_, body)| Attachment::parse(body))
                {
                    found.insert(&place.identity, attachment);
                }
            }
        }
        found.into_values().collect()
    }
}
