//! Entry points for the targets in `fuzz/`, which need no files. Each panics where an invariant
//! breaks.

use std::path::Path;

use migrate_plan::sql::Quoting;
use migrate_plan::{Dialect, Version};

use crate::decode::decode;
use crate::folder::config::Config;
use crate::folder::entry::{Entry, ScriptFile};
use crate::folder::file_name::FileName;
use crate::lints;
use crate::planner::{Files, Planner};
use crate::review::Scrutiny;
use crate::script::marker::Marker;
use crate::script::{self, form};
use crate::source::Source;
use crate::sql::split::{Piece, split};

const DIALECTS: [Dialect; 3] = [Dialect::Sqlite, Dialect::Postgres, Dialect::MySql];

/// Statements come in order, never overlap, and hold their tokens.
pub fn lexer(text: &str) {
    for dialect in DIALECTS {
        let mut end = 0;
        split(
            text,
            &text.to_ascii_lowercase(),
            dialect,
            Quoting::of(dialect),
            Marker::is_boundary,
            &mut |piece| {
                let Piece::Statement(statement) = piece else {
                    return;
                };
                assert!(end <= statement.span.start && !statement.span.of(text).is_empty());
                end = statement.span.start;
                for token in &statement.tokens {
                    assert!(end <= token.span.start && token.span.end <= statement.span.end);
                    assert!(token.unquoted().len() <= token.text.len());
                    end = token.span.end;
                }
            },
        );
    }
}

/// Any bytes decode or are refused, any name is read or not, and what is found in a header can be
/// shown.
pub fn header(bytes: &[u8]) {
    let source = match decode(Path::new("1.sql"), bytes) {
        Ok(source) => source,
        Err(diagnostic) => return assert!(!diagnostic.render(false).is_empty()),
    };
    FileName::parse(&source.text);
    Version::parse(&source.text);
    for dialect in DIALECTS {
        let file = script::parse(&source, dialect, Quoting::of(dialect), false, lints::named);
        for finding in file.findings.into_iter().take(2).chain(form::check_header(
            &file.main,
            &source.text,
            dialect,
            &mut Vec::new(),
        )) {
            assert!(!finding.locate(&source).render(false).is_empty());
        }
    }
}

/// Form feeds part the text into migrations, each of which is replayed and linted.
pub fn replay(text: &str) {
    let mut config = Config::default();
    config.settings.dialects = DIALECTS.to_vec();
    let Some(version) = Version::parse("1") else {
        return;
    };
    let entry = Entry {
        name: "1.sql".to_owned(),
        version,
        version_text: "1".to_owned(),
        up: ScriptFile::new("1.sql".to_owned(), None),
        downs: Vec::new(),
        is_folder: false,
        is_notx: false,
    };
    let mut planner = Planner::new(&config, Scrutiny::Full, false);
    for file in text.split('\u{c}') {
        let files = Files::of(Source::new(Path::new("1.sql"), file.to_owned()));
        assert!(
            planner
                .migration(&entry, Ok(files), &mut Vec::new())
                .is_some()
        );
    }
}
