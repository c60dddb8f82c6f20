//! The `-- allow: rule | reason` comment.

use std::collections::BTreeMap;

use migrate_plan::sql::Span;

use crate::diagnostic::Finding;

/// `-- allow: rule | reason`.
pub(crate) struct Allow {
    pub rule: &'static str,
    pub span: Span,
    /// The index of the statement it stands before or in.
    pub statement: usize,
}

/// Gives the rule of a name, or else a hint. The caller supplies it, because the lints read
/// scripts.
pub(crate) type FindRule = fn(&str) -> Result<&'static str, String>;

/// Adds an [`Allow`] for each rule in the comment's `value`, up to the first that is unknown.
pub(super) fn read(
    value: &str,
    span: Span,
    statement: usize,
    find_rule: FindRule,
    allows: &mut Vec<Allow>,
) -> Result<(), Finding> {
    let (rules, reason) = value.split_once('|').unwrap_or((value, ""));
    let first_word = rules.split([' ', ',', ':']).next().unwrap_or_default();
    let has_bar = value.contains('|');
    // "Allow: any user to …" is prose.
    if !has_bar && rules.contains(' ') && find_rule(first_word).is_err() {
        return Ok(());
    }
    let names = if has_bar { rules } else { first_word };
    for name in names.split(',').map(str::trim) {
        let rule = find_rule(name).map_err(|help| {
            Finding::error("header", span, format!("there is no lint `{name}`"), help)
        })?;
        allows.push(Allow {
            rule,
            span,
            statement,
        });
    }
    if reason.trim().is_empty() {
        let help = format!("write `-- allow: {first_word} | why it is safe here`");
        return Err(Finding::error(
            "header",
            span,
            "this `allow` gives no reason",
            help,
        ));
    }
    Ok(())
}

/// The `allow` comments that have silenced something, by their place and rule.
pub(crate) type UsedAllows = BTreeMap<(Span, &'static str), bool>;
