//! Takes the replay through one statement, and to the end of a script.

use migrate_plan::sql::Cursor;
use migrate_plan::{ObjectKind, StatementKind};

use super::schema::Namespace;
use super::state::Replay;
use crate::diagnostic::Finding;
use crate::script::Statement;
use crate::sql::action::Action;

impl Replay<'_> {
    /// Replays one statement, and gives what is wrong with it.
    pub fn statement(&mut self, statement: &Statement<'_>) -> Vec<Finding> {
        let cursor = Cursor::new(&statement.tokens, self.dialect);
        let actions = &statement.reading.actions;
        self.is_tentative = statement.reading.is_block;
        self.follow_session(cursor, actions);
        if statement.reading.kind == StatementKind::Rollback || cursor.at("rollback") {
            self.schema.lose_track();
        }
        let may_mend = |action: &Action| match action {
            Action::Create(create) => create.kind == ObjectKind::View,
            Action::CreateIndex(_) | Action::Write(_) | Action::Call(_) => false,
            _ => true,
        };
        if actions.iter().any(may_mend) {
            self.view_faults.clear();
        }
        let reads = self.check_references(statement);
        let dropped_together = self.dropped_keys(actions);
        for action in actions {
            self.guard_history(action);
            match action {
                Action::CreateTable(create) => self.create_table(create),
                Action::CreateIndex(index) => self.create_index(index),
                Action::Create(create) => self.create(create, &reads, cursor),
                Action::AlterTable(alter) => self.alter_table(alter),
                Action::Rename {
                    kind,
                    from,
                    to,
                    if_exists,
                } => self.rename(*kind, from, to, *if_exists),
                Action::Drop(drop) => self.drop(drop, &dropped_together),
                Action::Write(write) => self.check_write(write),
                Action::Annotate {
                    kind: ObjectKind::Table,
                    object,
                } if cursor.at("comment") => self.check_comment(object, cursor),
                Action::AddEnumValue { object, .. } if !self.is_tentative => {
                    self.require_type(object)
                }
                Action::Call(routine) => self.call(routine, cursor),
                Action::Unknown => self.unknown(cursor, actions),
                _ => {}
            }
        }
        if !self.is_tentative && self.findings.is_empty() {
            self.check_expressions(cursor, actions);
        }
        // A block may guard against anything but changing the history, which is always there.
        let changes_rows = actions
            .iter()
            .any(|action| matches!(action, Action::Write(_)));
        self.findings.retain(|finding| {
            !self.is_tentative || (finding.rule == "history-table" && changes_rows)
        });
        std::mem::take(&mut self.findings)
    }

    /// Ends a script: its session and its temporary objects go, and what it left dangling is
    /// reported.
    pub fn end_script(&mut self) -> Vec<Finding> {
        self.is_tentative = false;
        self.findings.append(&mut self.view_faults);
        for pending in std::mem::take(&mut self.pending) {
            self.check_dangling(&pending);
        }
        let temporary: Vec<_> = self
            .schema
            .changed_keys()
            .filter(|key| key.schema == Namespace::Temporary)
            .cloned()
            .collect();
        for key in temporary {
            self.schema.remove(&key);
        }
        self.session = self.initial.clone();
        self.script += 1;
        std::mem::take(&mut self.findings)
    }

    fn guard_history(&mut self, action: &Action) {
        let table = match action {
            Action::CreateTable(create) if !create.temporary => &create.table,
            Action::AlterTable(alter) => match action.renamed_table() {
                Some((_, to)) if self.is_history(&to.name) => to,
                _ => &alter.table,
            },
            Action::CreateIndex(index) => &index.table,
            Action::Write(write) if write.is_certain => &write.table,
            Action::Drop(drop) if drop.kind == ObjectKind::Table => &drop.object,
            Action::Rename {
                kind: ObjectKind::Table,
                from,
                to,
                ..
            } => {
                if self.is_history(&from.name) {
                    from
                } else {
                    to
                }
            }
            _ => return,
        };
        if self.is_history(&table.name) {
            let help = "leave that table to the runner; or give the history another name with \
                        `table = \"migration_history\"` in migrate.toml";
            self.report(
                "history-table",
                table.span,
                format!(
                    "this changes `{}`, the table that holds the migration history",
                    table.name
                ),
                help,
            );
        }
    }
}
