//! The part of a restore that one role can do.

use std::collections::BTreeSet;

use migrate_plan::ObjectKind;

use crate::db::postgres::client::Client;
use crate::db::postgres::ddl::{Class, ObjectDdl, ServerIds, needed_by_others};
use crate::db::postgres::error::PostgresError;
use crate::db::traits::Restore;
use crate::error::Result;
use crate::model::{Catalog, Object, ObjectId};

const OWN_ROLES: &str =
    "SELECT rolname FROM pg_catalog.pg_roles WHERE pg_catalog.pg_has_role(oid, 'USAGE')";

const CREATABLE_EXTENSIONS: &str = "
    SELECT name FROM pg_catalog.pg_available_extension_versions
    WHERE (trusted OR NOT superuser)
        AND pg_catalog.has_database_privilege(pg_catalog.current_database(), 'CREATE')";

pub(crate) struct Share {
    /// The backup's objects that the role brings back.
    pub wanted: Catalog,
    /// The present objects that stay as they are.
    pub spared: BTreeSet<ObjectId>,
    /// The role's own objects that the backup lacks, and that stay since another role's need them.
    pub still_needed: Vec<ObjectId>,
}

/// What the current role can create.
struct Rights {
    is_superuser: bool,
    roles: BTreeSet<String>,
    extensions: BTreeSet<String>,
}

impl Share {
    /// `present` was read as the current role.
    pub async fn of(client: &mut Client, restore: &Restore<'_>, present: &Catalog) -> Result<Self> {
        let mut spared = BTreeSet::new();
        let mut still_needed = Vec::new();
        for id in needed_by_others(present) {
            let is_own = !present.has_other_owner(id);
            if is_own && restore.wanted.get(id).is_some() {
                continue;
            }
            spared.insert(id.clone());
            if is_own && !present.get(id).is_some_and(restore.spares) {
                still_needed.push(id.clone());
            }
        }
        for object in present.objects() {
            let table = object.part_of.as_ref().map(ObjectId::table);
            let stays_with_table = table.is_some_and(|table| spared.contains(&table))
                && restore.wanted.get(&object.id).is_none();
            if stays_with_table || (restore.spares)(object) {
                spared.insert(object.id.clone());
            }
        }

        let rights = Rights::read(client, restore.wanted).await?;
        let mut out_of_reach = Vec::new();
        for object in restore.wanted.objects() {
            let is_present = present.get(&object.id).is_some();
            if (is_present && !object.has_other_owner) || rights.can_create(object, present)? {
                continue;
            }
            if is_present {
                // It cannot be given to its old owner, but serves what depends on it.
                spared.insert(object.id.clone());
            } else {
                out_of_reach.push(object.id.clone());
            }
        }
        let out_of_reach = restore.wanted.with_dependents(out_of_reach);
        let mut wanted = restore.wanted.clone();
        wanted.retain(|object| !spared.contains(&object.id) && !out_of_reach.contains(&object.id));
        // What could not be made again must not be lost either.
        spared.extend(out_of_reach);
        Ok(Self {
            wanted,
            spared,
            still_needed,
        })
    }

    /// Refuses to drop a table that a routine names which has to stay. The server records no such
    /// dependency, and the routine would fail each write that fires it.
    pub fn check_remaining_routines(&self, present: &Catalog) -> Result<()> {
        let is_dropped = |id: &ObjectId| self.wanted.get(id).is_none() && !self.spared.contains(id);
        let remaining = self.still_needed.iter().filter_map(|id| present.get(id));
        for routine in remaining.filter(|it| it.id.kind == ObjectKind::Routine) {
            let text = ObjectDdl::of(routine)?.create.to_lowercase();
            let words = text.split(|letter: char| !letter.is_alphanumeric() && letter != '_');
            let words: BTreeSet<_> = words.collect();
            let mut tables = present.of_kind(ObjectKind::Table).map(|table| &table.id);
            let is_named = |id: &ObjectId| words.contains(&*id.name.name.to_lowercase());
            if let Some(table) = tables.find(|id| is_dropped(id) && is_named(id)) {
                let (routine, table) = (routine.id.clone(), table.name.clone());
                return Err(PostgresError::RoutineWouldBreak { routine, table }.into());
            }
        }
        Ok(())
    }

    /// Takes an object out of the share.
    pub fn spare(&mut self, id: ObjectId) {
        self.wanted.remove(&id);
        self.spared.insert(id);
    }
}

impl Rights {
    async fn read(client: &mut Client, wanted: &Catalog) -> Result<Self> {
        let mut extensions = Vec::new();
        if wanted
            .of_kind(ObjectKind::Extension)
            .any(|extension| extension.has_other_owner)
        {
            extensions = client.connection.values(CREATABLE_EXTENSIONS).await?;
        }
        Ok(Self {
            is_superuser: client.baseline().await?.is_superuser,
            roles: BTreeSet::from_iter(client.connection.values(OWN_ROLES).await?),
            extensions: BTreeSet::from_iter(extensions),
        })
    }

    fn can_create(&self, object: &Object, present: &Catalog) -> Result<bool> {
        // A role of the application's that is missing must stop a superuser's restore.
        if self.is_superuser && !object.has_other_owner {
            return Ok(true);
        }
        let ddl = ObjectDdl::of(object)?;
        if ddl.class == Class::Extension && self.extensions.contains(&object.id.name.name) {
            return Ok(true);
        }
        // These are the wholes of parts, the publication of a table, and what a privilege is on.
        let mut needed = object.depends_on.iter().filter(|id| match ddl.class {
            Class::DomainCheck => ddl.parent.as_ref() == Some(id),
            Class::Privileges => true,
            _ => object.part_of.as_ref() == Some(&id.name) || id.qualifier == "publication",
        });
        let is_role_default = ddl.class == Class::DefaultPrivileges;
        let owner = match (ServerIds::of(object).facts.other_owner, &ddl.access) {
            (Some(owner), _) => Some(owner),
            (None, Some(access)) => Some(access.owner.clone()),
            (None, None) if is_role_default => Some(object.id.name.name.clone()),
            (None, None) => None,
        };
        Ok(owner.is_none_or(|owner| self.roles.contains(&owner))
            && !needed.any(|id| present.has_other_owner(id)))
    }
}
