//! What a new database holds, so that a backup's script says only what differs from that.

use migrate_plan::ObjectKind;

use crate::db::postgres::ddl::{Access, ObjectDdl, Setting};
use crate::error::Result;
use crate::model::{Catalog, Object};

/// The built-in objects of `catalog` as this version makes them. `superuser` is the server's first
/// one.
pub(super) fn new_database_catalog(
    catalog: &Catalog,
    major_version: u32,
    superuser: &str,
) -> Result<Catalog> {
    let mut new = Catalog::default();
    for object in catalog.objects() {
        if !object.built_in || object.id.kind == ObjectKind::Other {
            continue;
        }
        let mut ddl = ObjectDdl::of(object)?;
        ddl.settings.clear();
        if object.id.kind == ObjectKind::Schema {
            ddl.access = Some(public_schema_access(major_version, superuser));
            ddl.settings.push(Setting::annotation(
                "COMMENT",
                &ddl.target,
                "standard public schema",
            ));
        }
        new.insert(Object::new(object.id.clone(), ddl.definition()));
    }
    Ok(new)
}

fn public_schema_access(major_version: u32, superuser: &str) -> Access {
    let (owner, public_privileges) = if major_version >= 15 {
        ("pg_database_owner", "U")
    } else {
        (superuser, "UC")
    };
    Access {
        owner: owner.into(),
        acl: Some(vec![
            format!("{owner}=UC/{owner}"),
            format!("={public_privileges}/{owner}"),
        ]),
        columns: Vec::new(),
    }
}
