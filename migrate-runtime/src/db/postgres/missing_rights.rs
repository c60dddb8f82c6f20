//! Finding the account's own objects that it could not create again. Owning an object gives the
//! right to drop it, but making it also takes rights on whatever of other roles' it uses.

use migrate_plan::{Name, ObjectKind};

use super::client::Client;
use super::ddl::{Access, Class, ObjectDdl, ServerIds};
use super::quote::{list, literal};
use super::read_scope;
use crate::error::Result;
use crate::model::{Catalog, Object, ObjectId};

/// A right that making an object takes.
struct Need {
    words: String,
    /// A condition that holds if the account has it.
    test: String,
}

/// Each of `objects` that takes a right which the account lacks, with that right in words.
pub(super) async fn missing_rights<'a>(
    client: &mut Client,
    catalog: &Catalog,
    objects: Vec<&'a Object>,
) -> Result<Vec<(&'a Object, String)>> {
    let mut needs = Vec::new();
    for object in objects.into_iter().filter(|it| !it.has_other_owner) {
        let of_object = needs_of(object, catalog)?;
        needs.extend(of_object.into_iter().map(|need| (object, need)));
    }
    if needs.is_empty() {
        return Ok(Vec::new());
    }
    let tests = list(needs.iter().map(|(_, need)| need.test.clone()));
    let sql = format!("SELECT pg_catalog.unnest(ARRAY[{tests}])::int");
    read_scope::begin(client).await?;
    let answers = client.connection.values(sql).await;
    let answers = read_scope::end(client, answers).await?;
    let missing = needs.into_iter().zip(answers).filter(|(_, it)| it == "0");
    Ok(missing
        .map(|((object, need), _)| (object, need.words))
        .collect())
}

fn needs_of(object: &Object, catalog: &Catalog) -> Result<Vec<Need>> {
    let ddl = ObjectDdl::of(object)?;
    let mut needs = Vec::new();
    let is_in_schema = ddl.access.is_some() || ddl.class == Class::Index;
    if is_in_schema && !object.built_in && ddl.class != Class::Extension {
        needs.extend(on_schema_of(&object.id, "CREATE", catalog));
    }
    for id in &object.depends_on {
        needs.extend(on_schema_of(id, "USAGE", catalog));
        let Some(used) = catalog.get(id).filter(|it| it.has_other_owner) else {
            continue;
        };
        let (privilege, function) = match (ddl.class, id.kind) {
            (Class::Trigger, ObjectKind::Routine) => ("EXECUTE", "has_function_privilege"),
            (Class::ForeignKey, ObjectKind::Table) => ("REFERENCES", "has_any_column_privilege"),
            (
                Class::MaterializedView,
                ObjectKind::Table | ObjectKind::View | ObjectKind::MaterializedView,
            ) if ddl.populated => ("SELECT", "has_any_column_privilege"),
            _ => continue,
        };
        let oid = ServerIds::of(used).key.1;
        needs.push(Need {
            words: format!("{privilege} on {id}"),
            test: format!("pg_catalog.{function}({oid}::pg_catalog.oid, '{privilege}')"),
        });
    }
    for grantor in ddl.access.iter().flat_map(Access::other_grantors) {
        needs.push(Need {
            words: format!("the role `{grantor}`, which has passed on a privilege"),
            test: format!(
                "pg_catalog.pg_has_role(session_user, {}, 'MEMBER')",
                literal(&grantor)
            ),
        });
    }
    Ok(needs)
}

/// `None` unless `id` is in a schema of another role.
fn on_schema_of(id: &ObjectId, privilege: &str, catalog: &Catalog) -> Option<Need> {
    let name = id.name.schema.as_ref()?;
    let schema = ObjectId::new(ObjectKind::Schema, Name::bare(name));
    catalog.has_other_owner(&schema).then(|| Need {
        words: format!("{privilege} on {schema}"),
        test: format!(
            "pg_catalog.has_schema_privilege({}, '{privilege}')",
            literal(name)
        ),
    })
}
