//! The patterns of settings such as `ignore`, `external_tables` and `backup_exclude`.
//!
//! This is not `globset`, which would add a regular expression engine to the cold build of every
//! application's build script. It would also give `[` and `{` a meaning that they do not have here.

/// Whether `text` fits `pattern`, where `*` is any run of characters and `?` any one. Letter case
/// does not matter.
pub fn matches(pattern: &str, text: &str) -> bool {
    let pattern: Vec<_> = pattern.replace("**/", "*").to_lowercase().chars().collect();
    let text: Vec<_> = text.to_lowercase().chars().collect();
    let mut in_pattern = 0;
    let mut in_text = 0;
    let mut last_star = None;
    while in_text < text.len() {
        match (pattern.get(in_pattern), last_star) {
            (Some('*'), _) => {
                in_pattern += 1;
                last_star = Some((in_pattern, in_text));
            }
            (Some(&wanted), _) if wanted == '?' || wanted == text[in_text] => {
                in_pattern += 1;
                in_text += 1;
            }
            (_, Some((after_star, taken))) => {
                in_pattern = after_star;
                in_text = taken + 1;
                last_star = Some((in_pattern, in_text));
            }
            (_, None) => return false,
        }
    }
    pattern[in_pattern..].iter().all(|rest| *rest == '*')
}
