//! An order in which views, routines, triggers and events can be created.

use std::collections::BTreeMap;

use migrate_plan::ObjectKind;

use super::detail::ObjectDetail;
use super::objects::is_library;
use super::program::Program;
use crate::model::Object;

/// The programs among `objects`, by kind. Libraries come before other routines, views after the
/// views they select from, and triggers in the order in which they fire.
pub(crate) fn in_creation_order<'a>(
    objects: impl IntoIterator<Item = &'a Object>,
) -> Vec<(&'a Object, Program)> {
    let mut programs = Vec::new();
    let mut view_sources = BTreeMap::new();
    for object in objects {
        let Some(program) = ObjectDetail::of(object).program else {
            continue;
        };
        if object.id.kind == ObjectKind::View {
            view_sources.insert(object.id.name.name.as_str(), program.sources());
        }
        programs.push((object, program));
    }
    let levels = view_levels(view_sources);
    programs.sort_by_key(|(object, program)| {
        let rank = match object.id.kind {
            ObjectKind::View => levels
                .get(object.id.name.name.as_str())
                .copied()
                .unwrap_or(0),
            ObjectKind::Routine if is_library(&object.id) => 0,
            ObjectKind::Routine => 1,
            _ => program.position,
        };
        (object.id.kind, rank)
    });
    programs
}

/// Gives each view a higher level than the views among its sources.
fn view_levels(mut waiting: BTreeMap<&str, Vec<String>>) -> BTreeMap<&str, u32> {
    let mut levels = BTreeMap::new();
    let mut level = 0;
    while let Some(&first) = waiting.keys().next() {
        let mut ready = Vec::new();
        for (&view, sources) in &waiting {
            if !sources
                .iter()
                .any(|source| waiting.contains_key(source.as_str()))
            {
                ready.push(view);
            }
        }
        // A common table expression with a view's name can look like a cycle.
        if ready.is_empty() {
            ready.push(first);
        }
        for view in ready {
            waiting.remove(view);
            levels.insert(view, level);
        }
        level += 1;
    }
    levels
}
