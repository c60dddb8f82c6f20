//! Options that `CREATE` and `ALTER` share.

use migrate_plan::sql::Cursor;

use crate::sql::action::{Alteration, Clause};
use crate::sql::block::skip_definer;

/// Each `ALGORITHM = …` and `LOCK = …`.
pub(super) fn hints(cursor: Cursor<'_>) -> Vec<Clause> {
    let hint = |option| {
        let mut rest = cursor.after(option).filter(Cursor::is_mysql)?;
        rest.eat("=");
        let value = rest.advance()?;
        Some(Clause {
            alteration: Alteration::Hint {
                option,
                value: value.key.to_owned(),
            },
            is_guarded: false,
            span: value.span,
        })
    };
    ["algorithm", "lock"].into_iter().filter_map(hint).collect()
}

/// Whether a statement's `WITH (…)` turns one of these options off.
pub(super) fn turns_off(statement: Cursor<'_>, options: &[&str]) -> bool {
    let list = statement.after("with").and_then(|mut list| list.group());
    list.is_some_and(|list| {
        list.split(",")
            .any(|mut option| option.eat_any(options).is_some() && option.switch() == Some(false))
    })
}

/// Consumes what MySQL allows between `CREATE` or `ALTER` and the sort of object.
pub(super) fn skip_view_options(cursor: &mut Cursor<'_>) {
    if cursor.eat("algorithm =") {
        cursor.advance();
    }
    skip_definer(cursor);
    if cursor.eat("sql security") {
        cursor.advance();
    }
}
