//! Comparing and converting values, and writing with joins.

use crate::db::postgres::quote::list;
use crate::db::postgres::shape::{TEXT, split_collation};
use crate::db::traits::{JoinedWrite, MergeSyntax, Value};
use crate::model::{Column, Relation};

pub(super) struct PostgresSyntax;

/// The types that the server compares with, and assigns to, one another.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Family {
    Integer,
    Decimal,
    Float,
    String,
    Moment,
    Boolean,
    Other,
}

impl MergeSyntax for PostgresSyntax {
    fn is_identical(&self, left: Value<'_>, right: Value<'_>) -> String {
        let (l, r) = (left.sql, right.sql);
        let is_same_type = base_type(left.column) == base_type(right.column);
        let is_equal = format!("({l}) IS NOT DISTINCT FROM ({r})");
        let prints_alike = format!("{} IS NOT DISTINCT FROM {}", printed(left), printed(right));
        match Family::of(left.column) {
            Family::Integer | Family::Moment | Family::Boolean if is_same_type => {
                format!("({is_equal})")
            }
            Family::Other if is_same_type && matches!(base_type(left.column), "uuid" | "bytea") => {
                format!("({is_equal})")
            }
            // A database may be set to print fewer digits than a float has.
            Family::Float if is_same_type => format!("({is_equal} AND {prints_alike})"),
            _ => format!("({prints_alike})"),
        }
    }

    fn is_lossless(&self, converted: Value<'_>, original: Value<'_>) -> String {
        let (c, o) = (converted.sql, original.sql);
        let families = (Family::of(converted.column), Family::of(original.column));
        let is_json = |value: Value<'_>| matches!(base_type(value.column), "json" | "jsonb");
        let is_equal = match families {
            (left, right) if left.compares_with(right) && left != Family::String => {
                format!("({c}) = ({o})")
            }
            (Family::Boolean, Family::Integer) => format!("({c})::integer = ({o})"),
            (Family::Integer, Family::Boolean) => format!("({c}) = ({o})::integer"),
            _ if is_json(converted) && is_json(original) => format!("({c})::jsonb = ({o})::jsonb"),
            _ => format!("{} = {}", bytewise(&text(c)), bytewise(&text(o))),
        };
        let is_identical = self.is_identical(converted, original);
        format!("({is_identical} OR coalesce({is_equal}, false))")
    }

    fn equals(&self, left: Value<'_>, right: Value<'_>) -> String {
        let (l, r) = (left.sql, right.sql);
        let is_same_type = base_type(left.column) == base_type(right.column);
        // Text may stand in for the type that the application's table has.
        let has_text = base_type(left.column) == TEXT || base_type(right.column) == TEXT;
        let are_comparable = Family::of(left.column).compares_with(Family::of(right.column));
        let collations = [left, right].map(|value| split_collation(&value.column.data_type).1);
        let collate = match collations {
            [Some(left), Some(right)] if left != right => format!(" COLLATE {left}"),
            _ => String::new(),
        };
        if (is_same_type || are_comparable) && !has_text {
            format!("({l}) = ({r}){collate}")
        } else {
            format!("{} = {}{collate}", text(l), text(r))
        }
    }

    fn convert(&self, value: Value<'_>, target: &Column) -> String {
        let sql = value.sql;
        match (Family::of(value.column), Family::of(target)) {
            _ if base_type(value.column) == base_type(target) => sql.to_owned(),
            // An assignment refuses a string that is too long, where a cast would cut it.
            (_, Family::String) => text(sql),
            (from, to) if from.compares_with(to) => sql.to_owned(),
            (Family::Boolean, Family::Integer) => format!("({sql})::integer"),
            _ => format!("{}::{}", text(sql), base_type(target)),
        }
    }

    fn insert(&self, target: &Relation, columns: &str, select: &str) -> String {
        let name = &target.name;
        format!("INSERT INTO {name} ({columns}) OVERRIDING SYSTEM VALUE {select}")
    }

    fn update(&self, update: &JoinedWrite<'_>, assignments: &[(String, String)]) -> String {
        let assignments = assignments
            .iter()
            .map(|(column, value)| format!("{column} = {value}"));
        format!(
            "UPDATE {} AS {} SET {}{} WHERE {}",
            update.target.own_rows,
            update.alias,
            list(assignments),
            sources_after("FROM", update),
            update.condition
        )
    }

    fn delete(&self, delete: &JoinedWrite<'_>, _key: &[String]) -> String {
        format!(
            "DELETE FROM {} AS {}{} WHERE {}",
            delete.target.own_rows,
            delete.alias,
            sources_after("USING", delete),
            delete.condition
        )
    }
}

impl Family {
    fn of(column: &Column) -> Self {
        let data_type = base_type(column);
        if data_type.ends_with("[]") {
            return Self::Other;
        }
        match data_type.split(['(', ' ']).next().unwrap_or_default() {
            "smallint" | "integer" | "bigint" => Self::Integer,
            "numeric" => Self::Decimal,
            "real" | "double" => Self::Float,
            "text" | "character" | "bpchar" => Self::String,
            "date" | "timestamp" => Self::Moment,
            "boolean" => Self::Boolean,
            _ => Self::Other,
        }
    }

    fn compares_with(self, other: Self) -> bool {
        let is_number = |family| matches!(family, Self::Integer | Self::Decimal | Self::Float);
        (self == other && self != Self::Other) || (is_number(self) && is_number(other))
    }
}

fn base_type(column: &Column) -> &str {
    split_collation(&column.data_type).0
}

/// The value as a copy holds it. A cast to text prints some types differently, and `IS NULL` is
/// also true of a composite value whose fields are NULL.
fn printed(value: Value<'_>) -> String {
    let sql = value.sql;
    let data_type = base_type(value.column);
    let casts_faithfully = matches!(data_type, TEXT | "json" | "jsonb")
        || data_type.starts_with("character varying")
        || matches!(Family::of(value.column), Family::Integer | Family::Decimal);
    if casts_faithfully {
        return bytewise(&text(sql));
    }
    bytewise(&format!(
        "CASE WHEN pg_catalog.num_nulls({sql}) = 0 THEN pg_catalog.format('%s', {sql}) END"
    ))
}

fn text(sql: &str) -> String {
    format!("({sql})::text")
}

fn bytewise(text: &str) -> String {
    format!("({text} COLLATE pg_catalog.\"C\")")
}

fn sources_after(keyword: &str, write: &JoinedWrite<'_>) -> String {
    if write.sources.is_empty() {
        return String::new();
    }
    format!(" {keyword} {}", write.sources)
}
