use std::collections::BTreeMap;

use super::index::read_at;
use super::{Recording, discover};
use crate::Attachment;
use crate::layout::Fields;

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
