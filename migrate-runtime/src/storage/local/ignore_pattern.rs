//! One line of a `.gitignore`, matched against folders.
//!
//! Every doubt counts as "not ignored": a pattern that ignores matches only where it surely does,
//! and a negated one wherever it might.

/// One step of a path.
pub(super) enum Entry<'a> {
    Named(&'a str),
    /// A copy that is yet to be made, under a name that holds its time.
    AnyCopy,
}

pub(super) struct Pattern {
    pub is_negated: bool,
    /// What stands between its slashes, from the folder of its file on.
    segments: Vec<String>,
}

impl Pattern {
    /// `None` for a comment or an empty line.
    pub fn parse(line: &str) -> Option<Self> {
        if line.starts_with('#') {
            return None;
        }
        let line = line.trim_end_matches(' ');
        let negated = line.strip_prefix('!');
        let text = negated.unwrap_or(line);
        // A slash at the end limits it to folders, and nothing else is matched here.
        let text = text.strip_suffix('/').unwrap_or(text);
        if text.is_empty() {
            return None;
        }
        let mut segments = Vec::new();
        if !text.contains('/') {
            segments.push("**".to_owned());
        }
        let relative = text.strip_prefix('/').unwrap_or(text);
        segments.extend(relative.split('/').map(String::from));
        Some(Self {
            is_negated: negated.is_some(),
            segments,
        })
    }

    /// `path` is relative to the folder of the pattern's file.
    pub fn matches(&self, path: &[Entry<'_>]) -> bool {
        if !self.segments.iter().all(|segment| is_plain(segment)) {
            return self.is_negated;
        }
        self.matches_from(&self.segments, path)
    }

    fn matches_from(&self, segments: &[String], path: &[Entry<'_>]) -> bool {
        match (segments, path) {
            ([], _) | (_, []) => segments.is_empty() && path.is_empty(),
            ([last], _) if last == "**" => true,
            ([first, rest @ ..], _) if first == "**" => {
                (0..path.len()).any(|skipped| self.matches_from(rest, &path[skipped..]))
            }
            ([first, rest @ ..], [entry, below @ ..]) => {
                self.fits(first, entry) && self.matches_from(rest, below)
            }
        }
    }

    fn fits(&self, segment: &str, entry: &Entry<'_>) -> bool {
        match entry {
            Entry::AnyCopy if self.is_negated => segment.contains(['*', '?', '[']),
            Entry::AnyCopy => matches!(segment, "*" | "**"),
            Entry::Named(name) => {
                // Whether letter case counts is a setting of each repository.
                let fits_in_any_case = || {
                    glob(
                        segment.to_lowercase().as_bytes(),
                        name.to_lowercase().as_bytes(),
                    )
                };
                glob(segment.as_bytes(), name.as_bytes()) || (self.is_negated && fits_in_any_case())
            }
        }
    }
}

/// Whether `segment` is free of escapes, of stars that may reach across a slash, and of any set
/// but a simple one such as `[Bb]` or `[0-9]`.
fn is_plain(segment: &str) -> bool {
    let is_simple_set = |after_bracket: &str| match after_bracket.split_once(']') {
        Some((set, _)) => {
            !set.is_empty()
                && set
                    .bytes()
                    .all(|it| it.is_ascii_alphanumeric() || b"-_.".contains(&it))
        }
        None => false,
    };
    let mut pieces = segment.split('[');
    !segment.contains('\\')
        && (segment == "**" || !segment.contains("**"))
        && pieces.next().is_some_and(|first| !first.contains(']'))
        && pieces.all(is_simple_set)
}

/// Matches bytes, as git does. After a mismatch only the last star needs to take more.
fn glob(mut pattern: &[u8], mut name: &[u8]) -> bool {
    let mut last_star = None;
    loop {
        if let [b'*', rest @ ..] = pattern {
            pattern = rest;
            last_star = Some((pattern, name));
            continue;
        }
        let Some((&byte, rest_of_name)) = name.split_first() else {
            return pattern.is_empty();
        };
        match (after_matching(pattern, byte), last_star) {
            (Some(rest), _) => (pattern, name) = (rest, rest_of_name),
            (None, Some((after_star, [_, later @ ..]))) => {
                (pattern, name) = (after_star, later);
                last_star = Some((pattern, name));
            }
            (None, _) => return false,
        }
    }
}

/// The rest of `pattern`, if its first item matches `byte`.
fn after_matching(pattern: &[u8], byte: u8) -> Option<&[u8]> {
    match pattern {
        [b'[', rest @ ..] => {
            let end = rest.iter().position(|&it| it == b']')?;
            is_in_set(&rest[..end], byte).then_some(&rest[end + 1..])
        }
        [first, rest @ ..] if *first == b'?' || *first == byte => Some(rest),
        _ => None,
    }
}

fn is_in_set(set: &[u8], byte: u8) -> bool {
    match set {
        [low, b'-', high, rest @ ..] => {
            byte == *low || (*low..=*high).contains(&byte) || is_in_set(rest, byte)
        }
        [first, rest @ ..] => *first == byte || is_in_set(rest, byte),
        [] => false,
    }
}
