//! One row of the catalog's queries, and the recipe that it gives.

use std::collections::HashMap;

use serde::Deserialize;

use super::access::{Access, regrant};
use super::recipe::{Class, Column, Facts, Ids, Key, NotNull, Recipe, Setting};
use crate::db::postgres::quote::{identifier, literal};
use crate::model::ForeignKey;

/// Each query gives only the fields that its objects have. [`Recipe`] explains those of the same name.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Found {
    pub key: Key,
    /// A composite type is read as a relation, but known to the rest of the catalog as a type.
    pub row_type: Option<Key>,
    pub class: Class,
    /// A part that gives no schema or no name has its holder's.
    pub schema: Option<String>,
    pub name: Option<String>,
    pub qualifier: String,
    /// The relation that it is part of.
    pub holder: Option<u32>,
    /// What it depends on, beyond what `pg_depend` says.
    pub needs: Vec<Key>,
    pub parent: Option<Key>,
    pub inherits: Option<Vec<Key>>,
    pub body: String,
    pub built_in: bool,
    pub foreign_key: Option<ForeignKey>,
    pub revision: u32,
    pub chunks: Vec<u32>,
    facts: Facts,
    target: String,
    create: String,
    suffix: Option<String>,
    drop: Option<String>,
    replace: Option<String>,
    shape: String,
    columns: Option<Vec<FoundColumn>>,
    column: Option<String>,
    labels: Option<Vec<(u32, String)>>,
    home: Option<String>,
    settings: Option<Vec<Option<Setting>>>,
    owner: Option<String>,
    acl: Option<Vec<String>>,
    /// The privileges that the object came with, where only its privileges are the user's.
    stock_acl: Option<Vec<String>>,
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
struct FoundColumn {
    number: u32,
    name: String,
    r#type: String,
    generated: Option<String>,
    not_null: Option<NotNull>,
    inherited: bool,
    only_inherited: bool,
    acl: Vec<String>,
    statistics: Option<i32>,
    /// The column's, and its type's.
    storage: Option<[char; 2]>,
    compression: Option<String>,
    options: Vec<String>,
}

/// Comments and security labels, by object and column number (0 for the whole object).
#[derive(Default)]
pub(super) struct Notes(HashMap<(Key, u32), Vec<(String, String)>>);

impl Notes {
    /// `words` are those before `ON` in the statement that sets it.
    pub fn add(&mut self, key: Key, column: u32, words: String, text: String) {
        self.0.entry((key, column)).or_default().push((words, text));
    }

    fn settings(&self, key: Key, column: u32, target: &str) -> Vec<Setting> {
        let mut notes: Vec<_> = self.0.get(&(key, column)).into_iter().flatten().collect();
        notes.sort();
        notes
            .into_iter()
            .map(|(words, text)| note(words, target, text))
            .collect()
    }
}

pub(in crate::db::postgres) fn note(words: &str, target: &str, text: &str) -> Setting {
    Setting(
        format!("{words} ON {target} IS {}", literal(text)),
        format!("{words} ON {target} IS NULL"),
    )
}

impl Found {
    pub fn own_key(&self) -> Key {
        self.row_type.unwrap_or(self.key)
    }

    pub fn ids(&self) -> Ids {
        let labels = self.labels.iter().flatten().map(|(id, _)| *id);
        let attributes = self
            .columns
            .iter()
            .flatten()
            .filter(|_| self.class == Class::Composite);
        let members = labels
            .chain(attributes.map(|attribute| attribute.number))
            .chain(self.chunks.iter().copied())
            .collect();
        Ids {
            key: self.own_key(),
            members,
            file: self.file.unwrap_or(0),
            facts: self.facts.clone(),
        }
    }

    /// All of the recipe but its links to other objects. `relation` is the object's name as SQL.
    pub fn into_recipe(self, relation: &str, notes: &Notes) -> Recipe {
        let key = self.own_key();
        let columns = self.columns.unwrap_or_default();
        let granted = columns.iter().filter(|column| !column.acl.is_empty());
        let granted = granted
            .map(|column| (column.name.clone(), column.acl.clone()))
            .collect();
        let mut settings: Vec<_> = self.settings.into_iter().flatten().flatten().collect();
        if !self.target.is_empty() {
            settings.extend(notes.settings(key, 0, &self.target));
        }
        let mut recipe = Recipe {
            class: self.class,
            target: self.target,
            create: self.create,
            suffix: self.suffix.unwrap_or_default(),
            drop: self.drop,
            replace: self.replace,
            shape: self.shape,
            columns: columns
                .into_iter()
                .map(|column| column.into_column(self.key, relation, notes))
                .collect(),
            column: self.column,
            labels: self
                .labels
                .into_iter()
                .flatten()
                .map(|(_, label)| label)
                .collect(),
            home: self.home,
            settings,
            access: self.owner.map(|owner| Access {
                owner,
                acl: self.acl,
                columns: granted,
            }),
            secured: self.secured,
            forced: self.forced,
            populated: self.populated,
            unchecked: self.unchecked,
            invalid: self.invalid,
            uncapturable: self.uncapturable,
            ..Recipe::default()
        };
        if let Some(stock) = self.stock_acl {
            let Access { owner, acl, .. } = recipe.access.take().unwrap_or_default();
            let (acl, on, prefix) = (
                acl.unwrap_or_default(),
                std::mem::take(&mut recipe.target),
                recipe.create,
            );
            recipe.create = regrant(&prefix, &on, &owner, &stock, &acl);
            recipe.drop = Some(regrant(&prefix, &on, &owner, &acl, &stock));
        }
        if recipe.class == Class::ExtensionTable {
            // All but its rows comes and goes with the extension.
            let bare = |Column {
                            name,
                            r#type,
                            generated,
                            ..
                        }| Column {
                name,
                r#type,
                generated,
                ..Column::default()
            };
            let Recipe {
                class,
                suffix,
                columns,
                ..
            } = recipe;
            let columns = columns.into_iter().map(bare).collect();
            recipe = Recipe {
                class,
                suffix,
                columns,
                drop: Some(String::new()),
                ..Recipe::default()
            };
        }
        recipe
    }
}

impl FoundColumn {
    fn into_column(self, key: Key, relation: &str, notes: &Notes) -> Column {
        let name = identifier(&self.name);
        let alter = |set: String, unset: String| {
            let statement =
                |action| format!("ALTER TABLE ONLY {relation} ALTER COLUMN {name} {action}");
            Setting(statement(set), statement(unset))
        };
        let mut settings = Vec::new();
        settings.extend(self.statistics.map(|target| {
            alter(
                format!("SET STATISTICS {target}"),
                "SET STATISTICS -1".into(),
            )
        }));
        settings.extend(
            self.storage
                .map(|[own, usual]| alter(storage(own), storage(usual))),
        );
        settings.extend(self.compression.map(|method| {
            alter(
                format!("SET COMPRESSION {method}"),
                "SET COMPRESSION DEFAULT".into(),
            )
        }));
        // Some builds keep a stamp of their own here, which changes whenever the column is made or altered.
        let options = self
            .options
            .iter()
            .filter(|option| !option.starts_with("pg_"));
        settings.extend(options.filter_map(|option| option.split_once('=')).map(
            |(option, value)| {
                let option = identifier(option);
                alter(
                    format!("SET ({option} = {})", literal(value)),
                    format!("RESET ({option})"),
                )
            },
        ));
        settings.extend(notes.settings(key, self.number, &format!("COLUMN {relation}.{name}")));
        let Self {
            name,
            r#type,
            generated,
            not_null,
            inherited,
            only_inherited,
            ..
        } = self;
        Column {
            name,
            r#type,
            generated,
            not_null,
            inherited,
            only_inherited,
            settings,
        }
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
