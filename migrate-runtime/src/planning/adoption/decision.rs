//! Whether another history is taken over, stands in the way, or does not matter.

use std::cmp::Reverse;

use migrate_plan::{Migration, Name, Plan};

use super::error::{AdoptionError, how_to_baseline_or_ignore};
use super::matching::applied_by;
use super::survey::{AdoptableHistory, Survey, is_ignored};
use crate::error::Diagnosis;
use crate::model::HistoryRow;
use crate::planning::comparison::{Comparison, has_checksum_of};

/// What a run does that finds our own history empty.
pub(crate) enum Decision<'a> {
    /// No other history matters, so every file is pending.
    StartAfresh,
    /// These migrations are recorded as applied. There may be none.
    Adopt(Vec<&'a Migration>),
}

/// Refuses wherever a file could run a second time.
pub(crate) fn decide<'a>(
    survey: &Survey,
    plan: &'a Plan,
    may_adopt: bool,
) -> Result<Decision<'a>, AdoptionError> {
    // This comes first, because another tool's history may be one that the sibling has outgrown.
    refuse_renamed_history(survey, plan)?;
    let Some(first) = survey.adoptable.first() else {
        return without_adoptable_history(survey, plan, may_adopt);
    };
    if !may_adopt {
        return Err(AdoptionError::NotAskedToAdopt {
            tool: first.tool.name,
            table: first.table.clone(),
        });
    }
    let applied = applied_by_current_tool(&survey.adoptable, plan)?;
    // The project may have moved on to a tool that we cannot read, and applied the rest with it.
    if applied.len() < plan.migrations.len() {
        refuse_unadoptable(survey)?;
    }
    Ok(Decision::Adopt(applied))
}

fn without_adoptable_history<'a>(
    survey: &Survey,
    plan: &'a Plan,
    may_adopt: bool,
) -> Result<Decision<'a>, AdoptionError> {
    refuse_unadoptable(survey)?;
    if may_adopt && let Some(table) = &survey.application_table {
        return Err(AdoptionError::TablesWithoutHistory(table.clone()));
    }
    let Some(table) = &survey.table_with_our_name else {
        return Ok(Decision::StartAfresh);
    };
    if is_ignored(plan, table) {
        return Ok(Decision::StartAfresh);
    }
    if may_adopt {
        return Ok(Decision::Adopt(Vec::new()));
    }
    Err(AdoptionError::NameTaken {
        table: table.clone(),
        has_tables: survey.application_table.is_some(),
    })
}

/// A sibling that records one of these very files is no second set's history, but their own.
fn refuse_renamed_history(survey: &Survey, plan: &Plan) -> Result<(), AdoptionError> {
    for sibling in &survey.siblings {
        if is_ignored(plan, &sibling.table) {
            continue;
        }
        for (migration, row) in Comparison::new(plan, &sibling.rows).known {
            if row.is_some_and(|row| has_checksum_of(row, migration)) {
                return Err(AdoptionError::AppliedUnderAnotherTable {
                    table: sibling.table.clone(),
                    migration: migration.name.clone(),
                    setting: Name {
                        schema: plan.settings.table.schema.clone(),
                        name: sibling.table.name.clone(),
                    },
                });
            }
        }
    }
    Ok(())
}

fn refuse_unadoptable(survey: &Survey) -> Result<(), AdoptionError> {
    match survey.unadoptable.first() {
        Some(history) => Err(AdoptionError::Unadoptable {
            tool: history.tool,
            table: history.table.clone(),
        }),
        None => Ok(()),
    }
}

/// A project that has switched before has several histories. The one that fits the most files is
/// the current one, but an unfinished migration in any of them is an error.
fn applied_by_current_tool<'a>(
    histories: &[AdoptableHistory],
    plan: &'a Plan,
) -> Result<Vec<&'a Migration>, AdoptionError> {
    if let Some(dirty) = histories.iter().find(|history| history.is_dirty()) {
        return applied_by(dirty, plan);
    }
    // An error ranks below every history that fits, and of equals the first is taken.
    let longest = histories
        .iter()
        .map(|history| applied_by(history, plan))
        .min_by_key(|applied| Reverse(applied.as_ref().ok().map(Vec::len)));
    longest.unwrap_or(Ok(Vec::new()))
}

/// Beside a history that has rows, a baseline is accepted only if it adds nothing.
pub(crate) fn check_baseline(
    baseline: &[Migration],
    history: &[HistoryRow],
) -> Result<(), AdoptionError> {
    for file in baseline {
        if history.iter().all(|row| row.filename != file.name) {
            return Err(AdoptionError::BaselineBeyondHistory(file.name.clone()));
        }
    }
    Ok(())
}

/// What `status` says of each history that would stop a run.
pub(crate) fn warnings(survey: &Survey, plan: &Plan) -> Vec<String> {
    let mut warnings = Vec::new();
    if let Err(error) = refuse_renamed_history(survey, plan) {
        warnings.push(format!("{error}; {}", error.help().unwrap_or_default()));
    }
    for history in &survey.adoptable {
        warnings.push(format!(
            "{} has a history here; `cargo migrate adopt` takes it over",
            history.tool.name
        ));
    }
    for history in &survey.unadoptable {
        warnings.push(format!(
            "{} has a history here, in `{}`; {}",
            history.tool,
            history.table,
            how_to_baseline_or_ignore(&history.table)
        ));
    }
    warnings
}
