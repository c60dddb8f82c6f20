//! The `ALTER TABLE` clauses that lead from one definition of a table to another, with its rows kept. No I/O.

use crate::db::mysql::catalog::{Item, Role, Shape};
use crate::db::mysql::wire::quoted;

/// Everything but foreign keys. Columns go by name; `None` if nothing differs. With `force` the table is rebuilt.
pub(super) fn clauses(
    now: &Shape,
    wanted: &Shape,
    is_mariadb: bool,
    force: bool,
) -> Option<String> {
    let (mut drops, mut adds) = (Vec::new(), Vec::new());
    for role in [Role::Check, Role::Key, Role::Period] {
        let (surplus, missing) = out_of_place(now, wanted, role);
        drops.extend(surplus.iter().map(|item| drop_clause(item, is_mariadb)));
        adds.extend(
            missing
                .iter()
                .filter(|item| !is_system_time(item))
                .map(|item| format!("ADD {}", item.text)),
        );
    }
    let mut clauses = [drops, columns(now, wanted), adds, options(now, wanted)].concat();
    match (now.is_versioned(), wanted.is_versioned()) {
        (true, false) => clauses.push("DROP SYSTEM VERSIONING".into()),
        (false, true) => clauses.push("ADD SYSTEM VERSIONING".into()),
        _ => {}
    }
    if force && !clauses.is_empty() {
        clauses.push("FORCE".into());
    }
    let partitioning = match wanted.partitioning() {
        same if same == now.partitioning() => "",
        "" => "REMOVE PARTITIONING",
        other => other,
    };
    (!clauses.is_empty() || !partitioning.is_empty())
        .then(|| format!("{} {partitioning}", clauses.join(", ")))
}

/// The items to drop, and those to add. The server lists each class in the order it was added, so whatever follows a
/// missing one has to be added again.
fn out_of_place<'a>(
    now: &'a Shape,
    wanted: &'a Shape,
    role: Role,
) -> (Vec<&'a Item>, Vec<&'a Item>) {
    let class = |item: &'a Item| {
        item.text
            .split(' ')
            .next()
            .filter(|&word| word != "SPATIAL")
            .unwrap_or("KEY")
    };
    let in_place = |item: &&'a Item| {
        let peers = |shape: &'a Shape| shape.all(role).filter(|peer| class(peer) == class(item));
        let present = peers(now).filter(|peer| wanted.items.contains(peer));
        present
            .zip(peers(wanted))
            .take_while(|(present, wanted)| present == wanted)
            .any(|(peer, _)| peer == *item)
    };
    (
        now.all(role).filter(|item| !in_place(item)).collect(),
        wanted.all(role).filter(|item| !in_place(item)).collect(),
    )
}

fn is_system_time(item: &Item) -> bool {
    item.role == Role::Period && item.name.is_empty()
}

pub(super) fn drop_clause(item: &Item, is_mariadb: bool) -> String {
    let what = match item.role {
        Role::Key if item.name.is_empty() => return "DROP PRIMARY KEY".into(),
        Role::Period if item.name.is_empty() => return "DROP PERIOD FOR SYSTEM_TIME".into(),
        Role::Column => "COLUMN",
        Role::Key => "KEY",
        Role::ForeignKey => "FOREIGN KEY",
        Role::Check if is_mariadb => "CONSTRAINT",
        Role::Check => "CHECK",
        Role::Period => "PERIOD FOR",
    };
    format!("DROP {what} {}", quoted(&item.name))
}

fn columns(now: &Shape, wanted: &Shape) -> Vec<String> {
    let (staying, surplus): (Vec<_>, Vec<_>) = now
        .all(Role::Column)
        .partition(|column| wanted.find(Role::Column, &column.name).is_some());
    let mut clauses: Vec<_> = surplus
        .iter()
        .map(|column| format!("DROP COLUMN {}", quoted(&column.name)))
        .collect();
    let mut is_in_order = true;
    let mut place = "FIRST".to_owned();
    for (at, column) in wanted.all(Role::Column).enumerate() {
        is_in_order &= staying
            .get(at)
            .is_some_and(|present| present.name == column.name);
        // A column that is gone is not made up: the proof then shows it as missing.
        let Some(present) = now.find(Role::Column, &column.name) else {
            continue;
        };
        // After `MODIFY` such a column has the default NULL, which the next round takes away.
        let has_only_default_too_many =
            is_in_order && present.text.replacen(" DEFAULT NULL", "", 1) == column.text;
        if present != column
            && has_only_default_too_many
            && let Some(clause) = column.drop_default_clause()
        {
            clauses.push(clause);
        } else if present != column || !is_in_order {
            clauses.push(format!("MODIFY COLUMN {} {place}", column.text));
        }
        place = format!("AFTER {}", quoted(&column.name));
    }
    clauses
}

fn options(now: &Shape, wanted: &Shape) -> Vec<String> {
    let (present, wanted) = (now.options(), wanted.options());
    let is_collation = |name: &str| name == "DEFAULT CHARSET" || name == "COLLATE";
    let collation_differs = present
        .iter()
        .filter(|(name, _)| is_collation(name))
        .ne(wanted.iter().filter(|(name, _)| is_collation(name)));
    let changed = wanted
        .iter()
        .filter(|option| !present.contains(option) || collation_differs && is_collation(option.0));
    let surplus = present
        .iter()
        .filter(|(name, _)| wanted.iter().all(|(known, _)| known != name));
    let unset = surplus.filter_map(|(name, _)| Some((*name, neutral_value(name)?)));
    changed
        .copied()
        .chain(unset)
        .map(|(name, value)| format!("{name}={value}"))
        .collect()
}

/// The value with which an option is no longer listed.
fn neutral_value(option: &str) -> Option<&'static str> {
    match option {
        "COLLATE" | "DATA DIRECTORY" | "INDEX DIRECTORY" => None,
        "COMMENT" | "CONNECTION" | "COMPRESSION" => Some("''"),
        "MIN_ROWS" | "MAX_ROWS" | "AVG_ROW_LENGTH" | "CHECKSUM" | "DELAY_KEY_WRITE"
        | "KEY_BLOCK_SIZE" => Some("0"),
        "ENCRYPTION" => Some("'N'"),
        "INSERT_METHOD" => Some("NO"),
        "UNION" => Some("()"),
        _ => Some("DEFAULT"),
    }
}
