//! What the classic and the adaptive platform share.

use super::element::ArxmlResult;
use crate::model::{Found, Layout, Struct, Warning};

/// Keeps what is sound, and warns of what is not.
pub(super) fn sound<T>(outcome: ArxmlResult<T>, found: &mut Found) -> Option<T> {
    outcome.map_err(|flaw| found.warnings.push(flaw)).ok()
}

pub(super) fn layout(
    payload: ArxmlResult<Struct>,
    service: &str,
    member: &str,
    found: &mut Found,
) -> Layout {
    payload.map_err(|flaw| {
        let text = format!("{service}.{member} stays raw: {}", flaw.text);
        found.warnings.push(Warning { text, ..flaw });
        flaw.text
    })
}
