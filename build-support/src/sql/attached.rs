//! The databases that a SQLite script attaches in memory. They end with the script's session, so
//! there is nothing in them to snapshot or to undo.

use migrate_plan::sql::{Cursor, Kind};
use migrate_plan::{Dialect, Effect};

#[derive(Default)]
pub(super) struct MemoryDatabases {
    /// The names, in lower case, that surely stand for such a database.
    names: Vec<String>,
}

impl MemoryDatabases {
    /// Follows the script's next statement.
    pub fn follow(&mut self, mut statement: Cursor<'_>) {
        if statement.dialect != Dialect::Sqlite {
            return;
        }
        // The name may be computed, and may afterwards be attached to a file.
        if statement.at("detach") {
            self.names.clear();
        } else if statement.eat("attach") {
            statement.eat("database");
            self.names.extend(memory_database(statement));
        }
    }

    /// Whether `effect` is on an object in one of them.
    pub fn contain(&self, effect: &Effect) -> bool {
        let (Effect::Create { name, .. }
        | Effect::Alter { name, .. }
        | Effect::Drop { name, .. }
        | Effect::Rename { from: name, .. }
        | Effect::Write { table: name, .. }) = effect
        else {
            return false;
        };
        let Some(schema) = &name.schema else {
            return false;
        };
        self.names
            .iter()
            .any(|known| known.eq_ignore_ascii_case(schema))
    }
}

/// The name in `':memory:' AS name` or `'' AS name`. An expression may stand for a file.
fn memory_database(mut cursor: Cursor<'_>) -> Option<String> {
    let file = cursor.advance()?;
    let is_in_memory = file.kind == Kind::String && matches!(file.text, "':memory:'" | "''");
    if !is_in_memory || !cursor.eat("as") {
        return None;
    }
    let name = cursor.ident()?.text.to_ascii_lowercase();
    if cursor.is_empty() && name != "main" {
        Some(name)
    } else {
        None
    }
}
