//! A catalog, arranged for asking what a name or a piece of SQL refers to.

use std::collections::{HashMap, HashSet};

use migrate_plan::{Dialect, Effect, Name, ObjectKind};

use super::tracer::Tracer;
use super::{Footprint, is_unknown};
use crate::backend::Site;
use crate::catalog::{Catalog, ForeignKey, Object};
use crate::engine::stage::Stage;

pub(crate) struct Reach<'a> {
    pub(super) catalog: &'a Catalog,
    pub(super) site: &'a Site,
    pub(super) dialect: Dialect,
    /// By the last part of the name, in lower case.
    by_name: HashMap<String, Vec<&'a Object>>,
    /// The keys of `by_name` that are more than one word.
    odd_names: Vec<String>,
    /// Each table's and view's triggers and rules.
    pub(super) triggers: HashMap<&'a Name, Vec<&'a Object>>,
    /// The foreign keys into each table, with the tables they belong to.
    pub(super) referrers: HashMap<&'a Name, Vec<(&'a Name, &'a ForeignKey)>>,
}

impl<'a> Reach<'a> {
    pub fn new(catalog: &'a Catalog, site: &'a Site, dialect: Dialect) -> Self {
        let (mut by_name, mut triggers, mut referrers) = (HashMap::new(), HashMap::new(), HashMap::new());
        for object in catalog.objects().filter(|object| !object.built_in) {
            by_name.entry(object.id.name.name.to_lowercase()).or_insert_with(Vec::new).push(object);
            if let Some(table) = object.part_of.as_ref().filter(|_| !object.body.is_empty()) {
                triggers.entry(table).or_insert_with(Vec::new).push(object);
            }
            for key in object.table.iter().flat_map(|table| &table.foreign_keys) {
                referrers.entry(&key.parent).or_insert_with(Vec::new).push((&object.id.name, key));
            }
        }
        let odd_names = by_name.keys().filter(|name| !name.chars().all(is_word_character)).cloned().collect();
        Self { catalog, site, dialect, by_name, odd_names, triggers, referrers }
    }

    pub fn footprint(&self, stages: &[Stage<'_>]) -> Footprint {
        Tracer::new(self).trace(stages)
    }

    /// Whether `stage` stays clear of all that exists, so that dropping what it made undoes it.
    pub fn is_self_contained(&self, stage: &Stage<'_>) -> bool {
        let declared = stage.parts.iter().flat_map(|part| &part.file.script.declared_tables);
        self.by_name.is_empty()
            || stage.statements().all(|statement| {
                !is_unknown(statement)
                    && !statement.effects.contains(&Effect::RenumberRows)
                    && self.mentioned(&Words::new(&statement.sql)).is_empty()
            }) && declared.into_iter().all(|table| self.called(&table.name).is_empty())
    }

    /// The objects with this last part of a name, in any schema and letter case.
    pub(super) fn called(&self, name: &str) -> &[&'a Object] {
        self.by_name.get(&name.to_lowercase()).map_or(&[], Vec::as_slice)
    }

    /// The objects whose names appear anywhere in a text, strings and comments included.
    pub(super) fn mentioned(&self, text: &Words) -> Vec<&'a Object> {
        let odd = self.odd_names.iter().filter(|name| text.has(name));
        let found = text.words.iter().chain(odd).filter_map(|name| self.by_name.get(name));
        found.flatten().copied().filter(|object| object.id.kind != ObjectKind::Database).collect()
    }
}

/// A piece of SQL as a bag of words. That finds too much rather than too little, with no parser in the binary.
pub(super) struct Words {
    /// In lower case, with each run of one quoting character shortened to one.
    text: String,
    words: HashSet<String>,
}

impl Words {
    pub fn new(sql: &str) -> Self {
        let text = single_quoted(&sql.to_lowercase());
        // `$` may be part of a name, or of the dollar quote around it.
        let whole = text.split(|letter| !is_word_character(letter));
        let words: HashSet<&str> = whole.flat_map(|word| word.split('$').chain([word])).collect();
        let words = words.into_iter().filter(|word| !word.is_empty()).map(str::to_owned).collect();
        Self { text, words }
    }

    pub fn has(&self, name: &str) -> bool {
        let name = name.to_lowercase();
        if name.chars().all(is_word_character) {
            self.words.contains(&name)
        } else {
            self.text.contains(&single_quoted(&name))
        }
    }
}

fn is_word_character(letter: char) -> bool {
    letter.is_alphanumeric() || letter == '_' || letter == '$'
}

/// Quotes are doubled once for each level of quoting, so they are compared as if none were.
fn single_quoted(text: &str) -> String {
    let mut previous = ' ';
    let is_repeat = |letter: char, previous: char| letter == previous && matches!(letter, '"' | '`' | '\'');
    text.chars().filter(|&letter| !is_repeat(letter, std::mem::replace(&mut previous, letter))).collect()
}
