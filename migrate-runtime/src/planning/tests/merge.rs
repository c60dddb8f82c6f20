use migrate_plan::Name;

use super::fixtures::words;
use crate::model::{CheckConstraint, Column, TableImpact, TableShape, UniqueKey};
use crate::planning::merge::{
    Link, MergeTable, Method, RowMerge, RuleKind, Source, States, Survey, rules,
};

/// `columns` are words like `name`, `name:type` and, for `NOT NULL`, `name!`. Each of `keys` is
/// unique, and each of `checks` a column that has a check.
fn shape(columns: &str, keys: &[&str], checks: &[&str]) -> TableShape {
    let column = |word: &str| {
        let (name, data_type) = word.split_once(':').unwrap_or((word, "int"));
        Column {
            name: name.trim_end_matches('!').into(),
            data_type: data_type.into(),
            is_nullable: !name.ends_with('!'),
            ..Column::default()
        }
    };
    let unique = |key: &&str| UniqueKey {
        columns: words(key),
        ..UniqueKey::default()
    };
    let check = |column: &&str| CheckConstraint {
        expression: format!("{column} > 0"),
        columns: words(column),
    };
    TableShape {
        columns: columns.split_whitespace().map(column).collect(),
        keys: keys.iter().map(|key| words(key)).collect(),
        unique_keys: keys.iter().map(unique).collect(),
        checks: checks.iter().map(check).collect(),
        ..TableShape::default()
    }
}

fn table(before: &TableShape, now: &TableShape, impact: &TableImpact) -> MergeTable {
    let states = States {
        before: before.clone(),
        after: None,
        now: Some((Name::bare("t"), now.clone())),
        impact,
    };
    MergeTable::new(Name::bare("t"), 1, states)
}

/// `changes` names the changed columns, with `+` for inserted rows and `-` for deleted ones.
fn merged(before: &TableShape, now: &TableShape, changes: &str) -> MergeTable {
    let mut table = table(before, now, &TableImpact::default());
    let columns = words(&changes.replace(['+', '-'], ""));
    table.rows = Some(RowMerge {
        method: Method::InPlace,
        key: vec![0],
        old: Source::default(),
        new: Source::default(),
        new_columns: Vec::new(),
        new_rows_are_assumed: false,
        survey: Survey {
            inserted_rows: changes.contains('+'),
            deleted_rows: changes.contains('-'),
            reused_keys: false,
            changed_columns: table.positions(&columns).unwrap().into_iter().collect(),
        },
        targets: Source::default(),
    });
    table
}

/// Each rule as its kind and columns, with `!` if live values may have to give way to it.
fn check(tables: &[MergeTable], links: &[Link]) -> String {
    let mut described = Vec::new();
    for rule in rules(tables, links, str::to_owned) {
        let kind = match rule.kind {
            RuleKind::Unique(_) => "unique",
            RuleKind::RowId(_) => "rowid",
            RuleKind::Check(_) => "check",
            RuleKind::Child(_) => "child",
            RuleKind::Parent(_) => "parent",
        };
        let columns = &tables[rule.table].columns;
        let names: Vec<_> = rule
            .columns
            .iter()
            .map(|&at| &*columns[at].before.name)
            .collect();
        let mark = if rule.is_returning { "!" } else { "" };
        described.push(format!("{kind}({}){mark}", names.join(" ")));
    }
    described.join(" ")
}

#[test]
fn rows_are_joined_by_a_key_that_is_still_there() {
    let before = shape("id! code! n", &["id", "code"], &[]);
    let renamed = TableImpact {
        later_columns: vec![("id".into(), "number".into())],
        ..TableImpact::default()
    };
    for (columns, keys, expected, is_reshaped) in [
        ("id! code! n added", &["id", "code"][..], Some("id"), false),
        ("number! code! n", &["number"], Some("id"), false),
        ("id:bigint code! n", &["id"], Some("id"), true),
        // One that the server enforces is better than the primary key.
        ("id! code! n", &["code"], Some("code"), false),
        ("id! code! n", &[], Some("id"), false),
        ("code! n", &[], Some("code"), true),
        ("n", &[], None, true),
    ] {
        let table = table(&before, &shape(columns, keys, &[]), &renamed);
        let key = table.choose_key().map(|key| table.key_names(&key).0);
        assert_eq!(key, expected.map(words), "{columns}");
        assert_eq!(table.is_reshaped(), is_reshaped, "{columns}");
    }
}

#[test]
fn only_constraints_that_the_targets_can_break_are_checked() {
    let before = shape("id! u n! m", &["id", "u"], &["n"]);
    let relaxed = shape("id! u n m", &["id"], &[]);
    let retyped = shape("id! u:text n! m", &["id", "u"], &["n"]);
    for (now, changes, expected) in [
        (&before, "m", ""),
        (&before, "+", ""),
        (&before, "u", "unique(u)"),
        (&before, "n", "check(n)"),
        (&before, "-", "unique(id) unique(u)"),
        (&relaxed, "m", "unique(u)! check(n)! check(n)!"),
        (&retyped, "", "unique(u)!"),
    ] {
        assert_eq!(
            check(&[merged(&before, now, changes)], &[]),
            expected,
            "{changes}"
        );
    }
}

#[test]
fn a_foreign_key_is_checked_from_the_end_that_changes() {
    let parent = shape("id! n!", &[], &[]);
    let narrowed = shape("id!", &[], &[]);
    let child = shape("id! parent", &[], &[]);
    let link = Link {
        child: 1,
        columns: words("parent"),
        parents: vec![0],
        parent_columns: words("id"),
        is_returning: false,
    };
    for (parent_now, of_parent, of_child, expected) in [
        (&parent, "n", "+", ""),
        (&parent, "-", "", ""),
        (&parent, "+", "", "parent(id)"),
        (&parent, "id", "parent", "parent(id) child(parent)"),
        (&parent, "", "-", "child(parent)"),
        // A new parent may not fit without the dropped column, and then leaves orphans.
        (&narrowed, "", "", "check(n)! child(parent)"),
    ] {
        let tables = [
            merged(&parent, parent_now, of_parent),
            merged(&child, &child, of_child),
        ];
        let found = check(&tables, std::slice::from_ref(&link));
        assert_eq!(found, expected, "{of_parent}; {of_child}");
    }
}
