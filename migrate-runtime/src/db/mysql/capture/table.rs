//! A tracked table, and the SQL that finds its rows by their key. Nothing here does I/O.

use migrate_plan::Name;
use sqlx::Row as _;
use sqlx::mysql::MySqlRow;

use crate::db::mysql::connection::bytes;
use crate::db::mysql::dump::{RowLayout, RowSource};
use crate::db::mysql::quote::{comma_separated, quoted};
use crate::db::mysql::schema::{Element, ElementKind, TableDefinition};
use crate::db::mysql::server::Server;
use crate::db::mysql::tokens::{Token, find_phrase, tokens};
use crate::model::Object;

/// Beyond this many, the optimizer may scan a table, and lock all of it, to find a list of keys.
const KEYS_PER_QUERY: usize = 500;

/// The values of a key's columns as they are stored, each after its length. Only the server knows
/// their order.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Key(Vec<u8>);

pub(super) struct TrackedTable {
    pub object: Object,
    layout: RowLayout,
    index: String,
    parts: Vec<KeyPart>,
    most_list_bytes: usize,
}

struct KeyPart {
    column: String,
    kind: PartKind,
    is_descending: bool,
}

enum PartKind {
    Number,
    /// An `ENUM` or `BIT`, which sorts by a number that it does not print.
    Ordinal,
    /// It is printed in ASCII, and read back from that.
    Printed,
    Timestamp,
    /// Text in this character set.
    Text(String),
    Bytes,
}

/// Where a row stands in the index, compared with a key.
#[derive(Clone, Copy)]
pub(super) enum Bound {
    Before,
    UpTo,
    From,
    After,
}

impl TrackedTable {
    /// `None` unless it is InnoDB's, and has an index that finds any range of its rows exactly.
    pub fn of(object: &Object, server: &Server) -> Option<Self> {
        let definition = TableDefinition::parse(&object.definition).ok()?;
        if !definition.has_engine(&["InnoDB"]) || definition.is_versioned() {
            return None;
        }
        let (key, parts) = definition
            .all(ElementKind::Key)
            .find_map(|key| Some((key, parts_of(key, &definition)?)))?;
        Some(Self {
            object: object.clone(),
            layout: RowLayout::of(&definition, server),
            index: quoted(if key.is_primary_key() {
                "PRIMARY"
            } else {
                &key.name
            }),
            parts,
            most_list_bytes: server.max_packet / 4,
        })
    }

    pub fn name(&self) -> &Name {
        &self.object.id.name
    }

    pub fn is_in_key(&self, column: &str) -> bool {
        let mut parts = self.parts.iter();
        parts.any(|part| part.column == quoted(column))
    }

    /// `rest` is a condition, and whatever clauses follow it.
    pub fn source(&self, rest: &str) -> RowSource {
        let table = quoted(&self.name().name);
        RowSource {
            from: format!("{table} FORCE INDEX ({}) WHERE {rest}", self.index),
            qualifier: table,
        }
    }

    /// Selects the values of each row, and after them its key.
    pub fn select_rows(&self, rest: &str) -> String {
        let key = self.parts.iter().map(|part| match part.kind {
            PartKind::Ordinal => format!("CAST({} AS UNSIGNED)", part.column),
            _ => part.column.clone(),
        });
        self.layout
            .select_for_comparison(&self.source(rest), key.collect())
    }

    /// What selects the same key as [`Self::select_rows`] does, under any session's settings.
    pub fn key_expressions(&self, alias: &str) -> String {
        comma_separated(self.parts.iter().map(|part| {
            let column = format!("{}.{}", quoted(alias), part.column);
            let printed = match part.kind {
                PartKind::Text(_) | PartKind::Bytes => return format!("CAST({column} AS BINARY)"),
                PartKind::Ordinal => format!("CAST({column} AS UNSIGNED)"),
                PartKind::Timestamp => format!("CONVERT_TZ({column}, @@time_zone, '+00:00')"),
                PartKind::Number | PartKind::Printed => column,
            };
            format!("CAST(CAST({printed} AS CHAR CHARACTER SET ascii) AS BINARY)")
        }))
    }

    /// How many of a row's columns come before its key.
    pub fn values_in(&self, row: &MySqlRow) -> usize {
        row.len().saturating_sub(self.parts.len())
    }

    /// The key in the last columns of `row`.
    pub fn key_of(&self, row: &MySqlRow) -> Key {
        let mut key = Vec::with_capacity(24);
        for column in self.values_in(row)..row.len() {
            let value = bytes(row, column).unwrap_or_default();
            key.extend_from_slice(&(value.len() as u32).to_le_bytes());
            key.extend_from_slice(value);
        }
        Key(key)
    }

    pub fn order(&self, is_reversed: bool) -> String {
        let parts = self.parts.iter().map(|part| {
            let is_descending = part.is_descending != is_reversed;
            format!(
                "{}{}",
                part.column,
                if is_descending { " DESC" } else { "" }
            )
        });
        format!("ORDER BY {}", comma_separated(parts))
    }

    /// This is spelled out, because a comparison of rows does not make a range of the index.
    pub fn bounded(&self, bound: Bound, key: &Key) -> String {
        let is_lower = matches!(bound, Bound::From | Bound::After);
        let mut cases = Vec::new();
        let mut equal = Vec::new();
        for (part, value) in self.parts.iter().zip(key.values()) {
            let (column, value) = (&part.column, part.literal(value));
            let operator = if is_lower == part.is_descending {
                "<"
            } else {
                ">"
            };
            let beyond = [format!("{column} {operator} {value}")];
            cases.push([&equal[..], &beyond[..]].concat().join(" AND "));
            equal.push(format!("{column} = {value}"));
        }
        if matches!(bound, Bound::UpTo | Bound::From) {
            cases.push(equal.join(" AND "));
        }
        format!("({})", cases.join(" OR "))
    }

    /// Conditions that together select the rows with these keys, each short enough for one query.
    pub fn among<'k>(&self, keys: impl Iterator<Item = &'k Key>) -> Vec<String> {
        let mut conditions = Vec::new();
        let mut keys = keys.peekable();
        while keys.peek().is_some() {
            let mut items = Vec::new();
            let mut length = 0;
            while items.len() < KEYS_PER_QUERY
                && length < self.most_list_bytes
                && let Some(key) = keys.next()
            {
                let item = self.list_item(key);
                length += item.len();
                items.push(item);
            }
            conditions.push(match &self.parts[..] {
                [only] => format!("{} IN ({})", only.column, items.join(",")),
                _ => format!("({})", items.join(" OR ")),
            });
        }
        conditions
    }

    fn list_item(&self, key: &Key) -> String {
        let mut terms = Vec::new();
        for (part, value) in self.parts.iter().zip(key.values()) {
            if self.parts.len() == 1 {
                return part.literal(value);
            }
            terms.push(format!("{} = {}", part.column, part.literal(value)));
        }
        terms.join(" AND ")
    }
}

impl Key {
    pub fn bytes(&self) -> usize {
        self.0.len()
    }

    fn values(&self) -> impl Iterator<Item = &[u8]> {
        let mut rest = &self.0[..];
        std::iter::from_fn(move || {
            let (length, after) = rest.split_first_chunk()?;
            let (value, after) = after.split_at_checked(u32::from_le_bytes(*length) as usize)?;
            rest = after;
            Some(value)
        })
    }
}

impl KeyPart {
    fn literal(&self, value: &[u8]) -> String {
        let is_plain = |others: &[u8]| {
            let fits = |byte: &u8| byte.is_ascii_hexdigit() || others.contains(byte);
            !value.is_empty() && value.iter().all(fits)
        };
        let text = String::from_utf8_lossy(value);
        match &self.kind {
            PartKind::Number | PartKind::Ordinal if is_plain(b"-.") => text.into_owned(),
            PartKind::Printed | PartKind::Timestamp if is_plain(b"-.: ") => format!("'{text}'"),
            PartKind::Text(charset) => format!("_{charset} X'{}'", hex::encode(value)),
            _ => format!("X'{}'", hex::encode(value)),
        }
    }
}

/// The parts of `key`, if it is a unique B-tree on whole columns that are never NULL.
fn parts_of(key: &Element, table: &TableDefinition) -> Option<Vec<KeyPart>> {
    let is_unique = key.is_primary_key() || key.text.starts_with("UNIQUE");
    let is_unusable = [" USING HASH", " IGNORED", " INVISIBLE */"]
        .iter()
        .any(|words| key.text.contains(words));
    if !is_unique || is_unusable {
        return None;
    }
    let tokens = tokens(&key.text);
    let open = find_phrase(&tokens, &["("])?;
    let inside = tokens.get(open + 1..open + tokens[open].group_length)?;
    let parts = inside.split(|token| token.is(","));
    parts.map(|part| part_of(part, table)).collect()
}

fn part_of(part: &[Token<'_>], table: &TableDefinition) -> Option<KeyPart> {
    let (name, is_descending) = match part {
        [name] => (name, false),
        [name, direction] if direction.is("DESC") => (name, true),
        _ => return None,
    };
    let column = table.find(ElementKind::Column, &name.name()?)?;
    if column.is_computed() || find_phrase(&tokens(&column.text), &["NOT", "NULL"]).is_none() {
        return None;
    }
    let kind = match column.data_type() {
        "tinyint" | "smallint" | "mediumint" | "int" | "bigint" | "decimal" | "year" => {
            PartKind::Number
        }
        "enum" | "bit" => PartKind::Ordinal,
        "date" | "time" | "datetime" | "uuid" | "inet4" | "inet6" => PartKind::Printed,
        "timestamp" => PartKind::Timestamp,
        "char" | "varchar" => PartKind::Text(table.charset_of(column).to_owned()),
        "binary" | "varbinary" => PartKind::Bytes,
        _ => return None,
    };
    Some(KeyPart {
        column: quoted(&column.name),
        kind,
        is_descending,
    })
}
