//! One schema with its twin, and the failing runs on it.

use std::collections::BTreeSet;
use std::time::Duration;

use fastrand::Rng;
use migrate_tests::{Database, Dialect, Dump, Project, Run};

use super::application::{Application, NOTE};
use super::changes::SWAPS_KEYS;
use super::files::failing_run;
use super::schema::Schema;
use super::writer::{Transaction, Writer};

/// How long the run stands still for a write, which is then taken to be waiting for a lock.
const PATIENCE: Duration = Duration::from_millis(15);

pub struct Trial<'a> {
    schema: &'a Schema,
    application: Application<'a>,
    writer: Writer,
    project: Project,
    /// It sees the application's acknowledged writes, and no run.
    twin: Database,
    /// What leads to the state before the present run.
    given: String,
    /// The present run, as commands of `scripts/replay`.
    script: Vec<String>,
    dice: Rng,
}

/// What happened in a run that was judged to be right.
#[derive(Default)]
pub struct Verdict {
    pub writes: usize,
    pub kills: usize,
    pub was_killed_in_a_stage: bool,
    was_killed_in_a_swap: bool,
    pub ended_early: bool,
    /// Whether tables were reloaded whole, after which the twin is no longer like the database.
    pub was_rescued: bool,
}

/// A kill comes at this fault point, counted from the start of the process or from its first undo.
#[derive(Clone, Copy)]
enum Kill {
    FromStart(usize),
    FromUndo(usize),
}

impl<'a> Trial<'a> {
    pub fn new(schema: &'a Schema, given: String, [database, twin]: [Database; 2]) -> Self {
        let mut dice = schema.model.dice.clone();
        database.sql(&given);
        twin.sql(&given);
        Self {
            schema,
            application: Application::new(schema, dice.fork()),
            writer: Writer::connect(&database),
            project: Project::on(database),
            twin,
            given,
            script: Vec::new(),
            dice,
        }
    }

    /// Generates a run, carries it out beside the application, and judges it.
    pub fn run(&mut self) -> Result<Verdict, String> {
        // However long the run takes, the next one is made from the same numbers.
        let mut dice = self.dice.fork();
        let files = failing_run(self.schema, &mut dice);
        self.script.clear();
        self.project.folder.clear();
        for (name, text) in &files {
            self.project.file(name, text);
            self.script.push(with_text(&format!("file {name}"), text));
        }
        let mut verdict = Verdict::default();
        let mut kill = match dice.u8(..10) {
            0 | 1 => Some(Kill::FromStart(dice.usize(4..12 + 8 * files.len()))),
            2 | 3 => Some(Kill::FromUndo(dice.usize(..5 * files.len()))),
            _ => None,
        };
        let ended = loop {
            let ended = self.start(kill, &mut dice);
            if ended.code.is_some() || kill.is_none() {
                break ended;
            }
            let has_failed = self.script.iter().any(|it| it == "at before-undo:1\n");
            verdict.was_killed_in_a_stage |= !has_failed;
            let last_point = self.script.iter().rfind(|it| it.starts_with("at "));
            verdict.was_killed_in_a_swap |= self.twin.dialect() == Dialect::MySql
                && last_point.is_some_and(|it| it.starts_with("at revert-"));
            verdict.kills += 1;
            // With no files, the next start only recovers.
            self.project.folder.clear();
            kill = Some(Kill::FromUndo(dice.usize(..8))).filter(|_| dice.u8(..4) == 0);
        };
        let failed = &ended.report["failed"];
        let is_planted = ["no_such_table", "Never holds"].map(|it| failed.to_string().contains(it));
        verdict.ended_early = verdict.kills == 0 && is_planted == [false; 2];
        if verdict.ended_early {
            println!("a run ended before its planted failure: {failed}");
        }
        let writes = self.writer.take_acknowledged();
        verdict.writes = writes.iter().map(|it| it.statements.len()).sum();
        self.judge(&ended, &writes, verdict)
            .map_err(|complaint| format!("{complaint}\n{ended}"))
    }

    /// Runs `up` to its end or its death, with writes before it and at its fault points.
    fn start(&mut self, mut kill: Option<Kill>, dice: &mut Rng) -> Run {
        (0..3).for_each(|_| self.write(false));
        self.writer.settle();
        self.script.push("start\n".into());
        let mut run = self.project.cli("up").stepped();
        while let Some(point) = run.step() {
            self.script.push(format!("at {point}\n"));
            self.write_beside_the_run(dice.u8(..10));
            kill = match kill {
                Some(Kill::FromUndo(left)) if point == "before-undo:1" => {
                    Some(Kill::FromStart(left))
                }
                Some(Kill::FromStart(0)) => {
                    self.script.push("crash\n".into());
                    return run.kill();
                }
                Some(Kill::FromStart(left)) => Some(Kill::FromStart(left - 1)),
                other => other,
            };
        }
        self.script.push("finish\n".into());
        run.finish()
    }

    fn write_beside_the_run(&mut self, choice: u8) {
        if !self.writer.settles_within(Duration::ZERO) {
            return;
        }
        match choice {
            0..4 => {
                self.write(false);
                self.writer.settles_within(PATIENCE);
            }
            // These race with whatever the run does next.
            4 => (0..3).for_each(|_| self.write(false)),
            5 => self.write(true),
            _ => {}
        }
    }

    fn write(&mut self, lingers: bool) {
        self.writer.begin(Transaction {
            statements: self.application.transaction(),
            lingers,
            began_at: self.script.len(),
        });
        self.script.push(String::new());
    }

    fn judge(
        &mut self,
        ended: &Run,
        writes: &[Transaction],
        mut verdict: Verdict,
    ) -> Result<Verdict, String> {
        let mut replay = self
            .twin
            .dialect()
            .pick("PRAGMA foreign_keys = ON;\n", "", "")
            .to_owned();
        let mut transactions = Vec::new();
        for write in writes {
            let sql = write.statements.join(";\n") + ";\n";
            self.script[write.began_at] = with_text("write", &sql);
            replay += &sql;
            transactions.push(sql);
        }
        let mut has_orphans = false;
        if verdict.was_killed_in_a_swap {
            has_orphans = self.replay_without_orphans(&transactions)?;
        } else if let Err(refusal) = self.twin.try_sql(&replay) {
            return Err(format!(
                "the twin refuses a write that was acknowledged: {refusal}"
            ));
        }
        let expected = self.twin.dump_without_rowids();
        let found = self.project.db.dump_without_rowids();
        if has_orphans || (verdict.was_killed_in_a_stage && self.reloaded_after_a_kill(ended)) {
            verdict.was_rescued = true;
            return self
                .find_in_rescue_copies(ended, &expected, &found)
                .map(|()| verdict);
        }
        let outcome = if verdict.kills > 0 {
            "up-to-date"
        } else {
            "rolled-back"
        };
        if ended.outcome() != outcome {
            return Err(format!("the outcome is not {outcome}"));
        }
        if let Some(difference) = expected.content_difference(&found) {
            return Err(format!(
                "the database (+) differs from its twin (-):\n{difference}"
            ));
        }
        // A write stays with its key, and undo cannot know that the application meant the key.
        let swaps_keys = self.script.iter().any(|it| it.contains(SWAPS_KEYS));
        // Nor can it know who changed a retyped cell, if the copy after the `ALTER` was never made.
        let lacks_copy = verdict.was_killed_in_a_stage && self.twin.dialect() == Dialect::MySql;
        if ended.report["conflicts"] != serde_json::json!([])
            && !(swaps_keys || lacks_copy || verdict.was_killed_in_a_swap)
        {
            return Err("writes that commute with the run were reported as conflicts".into());
        }
        self.given += &replay;
        Ok(verdict)
    }

    /// A table gives up its foreign keys just before it is swapped, so after a kill there it takes
    /// writes that the twin refuses. Returns whether there were any.
    fn replay_without_orphans(&self, transactions: &[String]) -> Result<bool, String> {
        let mut has_orphans = false;
        for sql in transactions {
            match self.twin.try_sql(sql) {
                Ok(_) => {}
                Err(refusal) if refusal.contains("ERROR 1452") => has_orphans = true,
                Err(refusal) => return Err(format!("the twin refuses a write: {refusal}")),
            }
        }
        Ok(has_orphans)
    }

    /// A change of schema on MySQL commits before its tables can be copied for the second time.
    /// After a kill in between, nothing tells the application's writes from the run's.
    fn reloaded_after_a_kill(&self, ended: &Run) -> bool {
        self.twin.dialect() == Dialect::MySql
            && ended.report["warnings"].to_string().contains(RELOADED)
    }

    fn find_in_rescue_copies(
        &self,
        ended: &Run,
        expected: &Dump,
        found: &Dump,
    ) -> Result<(), String> {
        let mut missing = &notes(expected) - &notes(found);
        for path in ended.each("rescue_copies", "path") {
            let copy = Project::on(self.twin.sibling());
            let restored = copy.cli("restore").args([path, "--yes"]).run();
            if restored.code != Some(0) {
                return Err(format!("a rescue copy does not restore: {restored}"));
            }
            missing = &missing - &notes(&copy.db.dump());
        }
        if missing.is_empty() {
            return Ok(());
        }
        Err(format!(
            "the notes {missing:?} are in no table and no rescue copy"
        ))
    }

    /// The last run, for `scripts/replay`.
    pub fn script(&self) -> String {
        let dialect = self.twin.dialect().name();
        let mut script = format!("on {dialect}\n{}", with_text("given", &self.given));
        let commands: Vec<_> = self.script.iter().filter(|it| !it.is_empty()).collect();
        for (at, command) in commands.iter().enumerate() {
            let goes_on = |next: &&String| next.starts_with("at ") || next.starts_with("finish");
            if !(command.starts_with("at ") && commands.get(at + 1).is_some_and(goes_on)) {
                script += command;
            }
        }
        script
    }
}

/// Words from the warning that tables went back whole.
const RELOADED: &str = "went back whole";

fn with_text(command: &str, text: &str) -> String {
    format!("{command} <<'SQL'\n{}\nSQL\n", text.trim_end())
}

/// The number of each of the application's notes in a dump.
fn notes(dump: &Dump) -> BTreeSet<String> {
    let rests = dump.lines.iter().flat_map(|line| line.split(NOTE).skip(1));
    let number = |rest: &str| rest.chars().take_while(char::is_ascii_digit).collect();
    rests.map(number).collect()
}
