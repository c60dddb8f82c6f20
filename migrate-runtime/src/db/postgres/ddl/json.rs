//! Writing definitions as JSON.

use serde::Serialize;

/// The text has no spare capacity, since a catalog holds many thousands of these.
pub(super) fn to_json(value: &impl Serialize) -> String {
    let text = serde_json::to_string(value).unwrap_or_default();
    text.as_str().to_owned()
}

pub(super) fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
