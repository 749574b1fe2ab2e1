//! Why a part of a description cannot be read.

use crate::model::Warning;

/// The value, or where and why there is none.
pub(super) type Read<T> = Result<T, Warning>;

/// Puts the consequence of a flaw before its cause.
pub(super) fn because(consequence: &str, cause: Warning) -> Warning {
    Warning { text: format!("{consequence}: {}", cause.text), ..cause }
}
