//! One row of the catalog's queries, and the definition that it gives.

use std::collections::HashMap;

use serde::Deserialize;

use crate::db::postgres::ddl::{
    Access, Class, Column, NotNull, ObjectDdl, ObjectFacts, ObjectKey, ServerIds, Setting, regrant,
};
use crate::db::postgres::quote::{identifier, literal};
use crate::model::{Denied, ForeignKey};

/// Each query gives only the fields that its objects have. [`ObjectDdl`] explains those of the same
/// name.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct CatalogRow {
    pub key: ObjectKey,
    /// A composite type is read as a relation, but known to the rest of the catalog as a type.
    pub row_type: Option<ObjectKey>,
    pub class: Class,
    /// A part that gives no schema or no name has those of its relation.
    pub schema: Option<String>,
    pub name: Option<String>,
    pub qualifier: String,
    /// The relation that it is part of.
    #[serde(rename = "holder")]
    pub part_of: Option<u32>,
    /// What it depends on, beyond what `pg_depend` says.
    pub needs: Vec<ObjectKey>,
    pub parent: Option<ObjectKey>,
    pub inherits: Option<Vec<ObjectKey>>,
    pub body: String,
    pub built_in: bool,
    pub foreign_key: Option<ForeignKey>,
    pub revision: u32,
    pub chunks: Vec<u32>,
    /// For an extension, a digest of the objects that belong to it.
    pub members_digest: Option<String>,
    facts: ObjectFacts,
    target: String,
    pub create: String,
    suffix: Option<String>,
    drop: Option<String>,
    replace: Option<String>,
    shape: String,
    columns: Option<Vec<ColumnRow>>,
    column: Option<String>,
    labels: Option<Vec<(u32, String)>>,
    home: Option<String>,
    settings: Option<Vec<Option<Setting>>>,
    owner: Option<String>,
    /// The role that may drop it, where its definition names no owner.
    owned_by: Option<String>,
    /// Whether it is an extension's table whose rows the account may replace. Nothing else about
    /// such a table is ever restored, so its owner does not matter.
    pub is_replaceable: bool,
    pub denied: Option<Denied>,
    acl: Option<Vec<String>>,
    /// The privileges that the object came with, where only its privileges are the user's.
    #[serde(rename = "stock_acl")]
    initial_acl: Option<Vec<String>>,
    file: Option<u32>,
    secured: bool,
    forced: bool,
    populated: bool,
    unchecked: bool,
    invalid: bool,
    uncapturable: bool,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct ColumnRow {
    number: u32,
    name: String,
    r#type: String,
    generated: Option<String>,
    not_null: Option<NotNull>,
    inherited: bool,
    only_inherited: bool,
    acl: Vec<String>,
    statistics: Option<i32>,
    /// The column's own storage mode, and that of its type.
    storage: Option<[char; 2]>,
    compression: Option<String>,
    options: Vec<String>,
}

impl CatalogRow {
    pub fn own_key(&self) -> ObjectKey {
        self.row_type.unwrap_or(self.key)
    }

    pub fn owner(&self) -> Option<&String> {
        self.owner.as_ref().or(self.owned_by.as_ref())
    }

    pub fn ids(&self) -> ServerIds {
        let mut members: Vec<_> = self.labels.iter().flatten().map(|(id, _)| *id).collect();
        let mut facts = self.facts.clone();
        let numbers = self.columns.iter().flatten().map(|column| column.number);
        if self.class == Class::Composite {
            members.extend(numbers);
        } else if self.class == Class::Table && numbers.clone().zip(1..).any(|(it, n)| it != n) {
            facts.column_numbers = numbers.collect();
        }
        members.extend(&self.chunks);
        ServerIds {
            key: self.own_key(),
            members,
            file: self.file.unwrap_or(0),
            facts,
        }
    }

    /// All of the definition but its links to other objects. `relation` is the object's name as
    /// SQL.
    pub fn into_ddl(self, relation: &str, annotations: &Annotations) -> ObjectDdl {
        let key = self.own_key();
        let mut settings: Vec<_> = self.settings.into_iter().flatten().flatten().collect();
        if !self.target.is_empty() {
            settings.extend(annotations.settings(key, WHOLE_OBJECT, &self.target));
        }
        let mut columns = Vec::new();
        let mut column_acls = Vec::new();
        for column in self.columns.unwrap_or_default() {
            if !column.acl.is_empty() {
                column_acls.push((column.name.clone(), column.acl.clone()));
            }
            columns.push(column.into_column(self.key, relation, annotations));
        }
        let labels = self.labels.unwrap_or_default();
        let mut ddl = ObjectDdl {
            class: self.class,
            target: self.target,
            create: self.create,
            suffix: self.suffix.unwrap_or_default(),
            drop: self.drop,
            replace: self.replace,
            shape: self.shape,
            columns,
            column: self.column,
            labels: labels.into_iter().map(|(_, label)| label).collect(),
            home: self.home,
            settings,
            access: self.owner.map(|owner| Access {
                owner,
                acl: self.acl,
                columns: column_acls,
            }),
            secured: self.secured,
            forced: self.forced,
            populated: self.populated,
            unchecked: self.unchecked,
            invalid: self.invalid,
            uncapturable: self.uncapturable,
            ..ObjectDdl::default()
        };
        if let Some(initial_acl) = self.initial_acl {
            reduce_to_privileges(&mut ddl, &initial_acl);
        }
        if ddl.class == Class::ExtensionTable {
            reduce_to_rows(ddl)
        } else {
            ddl
        }
    }
}

/// To create such an object is to change its privileges from the initial ones, and to drop it is to
/// change them back.
fn reduce_to_privileges(ddl: &mut ObjectDdl, initial_acl: &[String]) {
    let access = ddl.access.take().unwrap_or_default();
    let acl = access.acl.unwrap_or_default();
    let on = std::mem::take(&mut ddl.target);
    let prefix = std::mem::take(&mut ddl.create);
    ddl.create = regrant(&prefix, &on, &access.owner, initial_acl, &acl);
    ddl.drop = Some(regrant(&prefix, &on, &access.owner, &acl, initial_acl));
}

/// All of an extension's table but its rows comes and goes with the extension.
fn reduce_to_rows(ddl: ObjectDdl) -> ObjectDdl {
    let mut columns = Vec::new();
    for column in ddl.columns {
        columns.push(Column {
            name: column.name,
            r#type: column.r#type,
            generated: column.generated,
            ..Column::default()
        });
    }
    ObjectDdl {
        class: ddl.class,
        suffix: ddl.suffix,
        columns,
        drop: Some(String::new()),
        ..ObjectDdl::default()
    }
}

impl ColumnRow {
    fn into_column(self, key: ObjectKey, relation: &str, annotations: &Annotations) -> Column {
        let name = identifier(&self.name);
        let alter = format!("ALTER TABLE ONLY {relation} ALTER COLUMN {name}");
        let mut settings = Vec::new();
        for (set, unset) in self.actions() {
            settings.push(Setting(
                format!("{alter} {set}"),
                format!("{alter} {unset}"),
            ));
        }
        settings.extend(annotations.settings(
            key,
            self.number,
            &format!("COLUMN {relation}.{name}"),
        ));
        Column {
            name: self.name,
            r#type: self.r#type,
            generated: self.generated,
            not_null: self.not_null,
            inherited: self.inherited,
            only_inherited: self.only_inherited,
            settings,
        }
    }

    /// For each of its properties, the action of `ALTER COLUMN` that sets it, and the one that
    /// takes it away.
    fn actions(&self) -> Vec<(String, String)> {
        let mut actions = Vec::new();
        if let Some(target) = self.statistics {
            actions.push((
                format!("SET STATISTICS {target}"),
                "SET STATISTICS -1".into(),
            ));
        }
        if let Some([own, usual]) = self.storage {
            actions.push((storage(own), storage(usual)));
        }
        if let Some(method) = &self.compression {
            actions.push((
                format!("SET COMPRESSION {method}"),
                "SET COMPRESSION DEFAULT".into(),
            ));
        }
        for option in &self.options {
            // Some builds of the server keep an option of their own here, which changes whenever
            // the column is made or altered.
            if !option.starts_with("pg_")
                && let Some((name, value)) = option.split_once('=')
            {
                let name = identifier(name);
                let set = format!("SET ({name} = {})", literal(value));
                actions.push((set, format!("RESET ({name})")));
            }
        }
        actions
    }
}

/// The server's column number for an annotation on the object itself.
const WHOLE_OBJECT: u32 = 0;

/// Comments and security labels, by object and column number.
#[derive(Default)]
pub(super) struct Annotations(HashMap<(ObjectKey, u32), Vec<(String, String)>>);

impl Annotations {
    /// `command` is the words before `ON` in the statement that sets it.
    pub fn add(&mut self, key: ObjectKey, column: u32, command: String, text: String) {
        self.0
            .entry((key, column))
            .or_default()
            .push((command, text));
    }

    fn settings(&self, key: ObjectKey, column: u32, target: &str) -> Vec<Setting> {
        let mut annotations: Vec<_> = self.0.get(&(key, column)).into_iter().flatten().collect();
        annotations.sort();
        annotations
            .into_iter()
            .map(|(command, text)| Setting::annotation(command, target, text))
            .collect()
    }
}

fn storage(letter: char) -> String {
    let word = match letter {
        'p' => "PLAIN",
        'e' => "EXTERNAL",
        'm' => "MAIN",
        _ => "EXTENDED",
    };
    format!("SET STORAGE {word}")
}
