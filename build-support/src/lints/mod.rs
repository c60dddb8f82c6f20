//! The rules that `[lints]` and `-- allow:` can name.

use crate::diagnostic::closest;

const RULES: &[&str] = &["syntax", "add-required-column", "change-column-type", "rename-column", "blocking-index"];

/// The rule of this name, or else a hint.
pub(crate) fn named(name: &str) -> Result<&'static str, String> {
    let name = name.to_ascii_lowercase().replace('_', "-");
    RULES.iter().copied().find(|rule| *rule == name).ok_or_else(|| match closest(&name, RULES.iter().copied()) {
        Some(rule) => format!("did you mean `{rule}`?"),
        None => "use the name in brackets in the warning, as in `warning[blocking-index]`".to_owned(),
    })
}
