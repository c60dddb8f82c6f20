//! Plans and catalogs for the tests.

use std::fs;

use migrate_plan::{Dialect, Name, ObjectKind, Plan};

use crate::model::{Catalog, DatabaseInfo, Externals, ForeignKey, Object, ObjectId, Table};
use crate::planning::stage::{Stage, cut};
use crate::planning::work::{Goal, Work};

/// The plan of a folder with these files, which need no header, and these lines in `migrate.toml`.
#[track_caller]
pub fn plan_of_folder(dialect: Dialect, settings: &str, files: &[(&str, &str)]) -> Plan {
    let folder = tempfile::tempdir().unwrap();
    let settings = format!("dialects = [\"{dialect}\"]\nlegacy_through = 9999\n{settings}");
    fs::write(folder.path().join("migrate.toml"), settings).unwrap();
    for (name, sql) in files {
        fs::write(folder.path().join(name), sql).unwrap();
    }
    let checked = build_support::check(folder.path());
    match checked.plan() {
        Some(plan) => plan.clone(),
        None => panic!("{files:?}: {:?}", checked.diagnostics()),
    }
}

/// The plan of up to three files.
#[track_caller]
pub fn plan(dialect: Dialect, scripts: &[&str]) -> Plan {
    let names = ["1_a.sql", "2_b.sql", "3_c.sql"];
    assert!(scripts.len() <= names.len());
    let files: Vec<_> = names.into_iter().zip(scripts.iter().copied()).collect();
    plan_of_folder(dialect, "", &files)
}

/// The stages of a run of all the files.
pub fn stages(plan: &Plan, takes_snapshots: bool) -> Vec<Stage<'_>> {
    let dialect = plan.settings.dialects[0];
    let work = Work::choose(plan, dialect, &[], &Goal::Up(None)).unwrap();
    cut(dialect, &work.files, takes_snapshots)
}

pub fn words(text: &str) -> Vec<String> {
    text.split_whitespace().map(str::to_owned).collect()
}

/// A made-up database called `shop`. On PostgreSQL, a name without a schema is in `public`.
#[derive(Clone)]
pub struct TestDatabase {
    pub info: DatabaseInfo,
    pub catalog: Catalog,
}

impl TestDatabase {
    pub fn new(dialect: Dialect) -> Self {
        let is_postgres = dialect == Dialect::Postgres;
        let info = DatabaseInfo {
            dialect,
            database: "shop".into(),
            identity: "shop".into(),
            server_version: String::new(),
            collation: String::new(),
            search_path: words(if is_postgres { "public" } else { "" }),
            ignores_case: dialect == Dialect::Sqlite,
        };
        let catalog = Catalog::default();
        Self { info, catalog }
    }

    pub fn name(&self, name: &str) -> Name {
        match name.split_once('.') {
            Some((schema, name)) => Name::qualified(schema, name),
            None => Name {
                schema: self.info.search_path.first().cloned(),
                name: name.into(),
            },
        }
    }

    pub fn id(&self, kind: ObjectKind, name: &str) -> ObjectId {
        match kind {
            ObjectKind::Schema | ObjectKind::Database => ObjectId::new(kind, Name::bare(name)),
            _ => ObjectId::new(kind, self.name(name)),
        }
    }

    /// Adds an object, or changes the one that is there.
    pub fn with(mut self, kind: ObjectKind, name: &str, edit: impl FnOnce(&mut Object)) -> Self {
        let id = self.id(kind, name);
        let mut object = match self.catalog.get(&id) {
            Some(object) => object.clone(),
            None => Object::new(id, String::new()),
        };
        edit(&mut object);
        self.catalog.insert(object);
        self
    }

    pub fn with_table(self, name: &str, edit: impl FnOnce(&mut Table)) -> Self {
        self.with(ObjectKind::Table, name, |object| {
            edit(object.table.get_or_insert_default());
        })
    }

    pub fn table(self, name: &str, columns: &str) -> Self {
        self.with_table(name, |table| table.columns = words(columns))
            .definition(ObjectKind::Table, name, columns)
    }

    /// Adds tables with the columns `id` and `n`.
    pub fn tables(mut self, names: &str) -> Self {
        for name in names.split_whitespace() {
            self = self.table(name, "id n");
        }
        self
    }

    pub fn definition(self, kind: ObjectKind, name: &str, definition: &str) -> Self {
        self.with(kind, name, |object| object.definition = definition.into())
    }

    /// `actions` has the word `delete` or `update` for each of them that changes the child.
    pub fn foreign_key(self, child: &str, parent: &str, actions: &str) -> Self {
        let key = ForeignKey {
            columns: words("n"),
            parent: self.name(parent),
            parent_columns: words("id"),
            acts_on_delete: actions.contains("delete"),
            acts_on_update: actions.contains("update"),
            validated: true,
        };
        self.with_table(child, |table| table.foreign_keys.push(key))
    }

    pub fn child(self, parent: &str, child: &str) -> Self {
        let child = self.name(child);
        self.with_table(parent, |table| table.children.push(child))
    }

    pub fn body(self, kind: ObjectKind, name: &str, body: &str) -> Self {
        self.with(kind, name, |object| object.body = body.into())
    }

    pub fn part(self, kind: ObjectKind, name: &str, table: &str) -> Self {
        let table = self.name(table);
        self.with(kind, name, |object| object.part_of = Some(table))
    }

    pub fn trigger(self, table: &str, body: &str) -> Self {
        let name = format!("{table}_trigger");
        self.part(ObjectKind::Trigger, &name, table)
            .body(ObjectKind::Trigger, &name, body)
    }

    pub fn dependency(self, dependent: (ObjectKind, &str), needed: (ObjectKind, &str)) -> Self {
        let needed = self.id(needed.0, needed.1);
        self.with(dependent.0, dependent.1, |object| {
            object.depends_on.push(needed)
        })
    }

    pub fn externals(self, externals: Externals) -> Self {
        self.with(ObjectKind::Database, "", |database| {
            database.built_in = true;
            database.externals = Some(Box::new(externals));
        })
    }
}
