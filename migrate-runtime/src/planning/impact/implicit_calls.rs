//! Routines that run although no SQL calls them: those in checks, policies, domains, casts,
//! aggregates and the defaults of arguments. Only the catalog's dependencies show them.

use migrate_plan::{Name, ObjectKind};

use super::access::{Access, LARGE_OBJECT_WRITERS};
use super::lookup::CatalogLookup;
use super::opaque::{OpaqueCode, WRITING_WORDS};
use super::words::Words;
use crate::model::ObjectId;

/// Evaluating each check, policy and cast of a table or type.
pub(super) fn of_expressions<'a>(lookup: CatalogLookup<'a>, owner: &Name) -> Vec<Access<'a>> {
    let expressions = lookup.expressions(owner).iter();
    expressions
        .map(|expression| Access::Evaluate(expression.id.clone()))
        .collect()
}

pub(super) fn of_evaluation<'a>(lookup: CatalogLookup<'a>, id: &ObjectId) -> Vec<Access<'a>> {
    let Some(object) = lookup.catalog().get(id) else {
        return Vec::new();
    };
    let mut next = of_expressions(lookup, &id.name);
    if object.opaque {
        next.push(Access::Unknown);
    }
    for needed in &object.depends_on {
        match needed.kind {
            ObjectKind::Routine => next.push(Access::ImplicitCall(needed.name.clone())),
            ObjectKind::Type => next.push(Access::Evaluate(needed.clone())),
            _ => {}
        }
    }
    next
}

/// Most such routines only look something up. Taking those for writers would make an undo reload
/// the tables they read, and so take back what the application has written to them.
pub(super) fn of_call<'a>(lookup: CatalogLookup<'a>, name: &Name) -> Vec<Access<'a>> {
    let mut next = Vec::new();
    for routine in lookup.objects(ObjectKind::Routine, name) {
        let body = Words::new(&routine.body);
        let may_write = body.has_any(WRITING_WORDS)
            || body.has_any(LARGE_OBJECT_WRITERS)
            || !OpaqueCode::new(lookup).library_calls(&body).is_empty();
        if may_write {
            next.push(Access::Call(name.clone()));
        }
        for callee in lookup.mentioned_names(ObjectKind::Routine, &body) {
            next.push(Access::ImplicitCall(callee.clone()));
        }
        next.push(Access::Evaluate(routine.id.clone()));
    }
    next
}
