//! Puts changes together into a schema, and into the files of a run.

use std::fmt;

use migrate_tests::Dialect;

use super::changes::{ADDITIONS, Change, OTHERS, create_table};
use super::model::{Choices, Model};
use super::values::{UTC, ZoneUse, Zones, set_time_zone, time_zones};
use super::{extensions, particular};
use crate::scenes::FAIL;

/// A schema with rows: its model, and the script that makes it.
pub fn schema(
    dialect: Dialect,
    allowed: Zones,
    zone: Choices,
    steps: &[Choices],
) -> (Model, String) {
    let home = zone.dice().choice(time_zones(dialect)).unwrap();
    let zones = ZoneUse {
        allowed,
        home,
        has_dependent_column: false,
        has_unrecorded_zone: false,
    };
    let mut model = Model::new(dialect, zones);
    let mut statements = vec![fixed_objects(dialect)];
    if dialect == Dialect::Postgres {
        statements.push(extensions::SCHEMA.into());
        statements.push(format!(
            "DO $$ BEGIN EXECUTE format('ALTER DATABASE %I SET TimeZone = %L', current_database(), '{home}'); END $$"
        ));
    }
    if dialect != Dialect::Sqlite {
        statements.push(set_time_zone(dialect, home));
    }
    let additions = [ADDITIONS, particular::changes(dialect).0].concat();
    for (number, &choices) in steps.iter().enumerate() {
        statements.extend(change(
            &mut model,
            choices,
            if number < 2 {
                &[create_table]
            } else {
                &additions
            },
        ));
    }
    (model, statements.join(";\n") + ";\n")
}

fn fixed_objects(dialect: Dialect) -> String {
    let key = dialect.pick(
        "INTEGER PRIMARY KEY AUTOINCREMENT",
        "SERIAL PRIMARY KEY",
        "INT AUTO_INCREMENT PRIMARY KEY",
    );
    let counting = dialect.pick(
        "CREATE TRIGGER counting AFTER INSERT ON log BEGIN UPDATE tally SET n = n + 1; END",
        "CREATE TYPE mood AS ENUM ('calm', 'cross');
CREATE FUNCTION hour_of(timestamptz) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT extract(hour FROM $1)';
CREATE FUNCTION count_it() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN UPDATE tally SET n = n + 1; RETURN NULL; END';
CREATE FUNCTION write_log() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO log VALUES (TG_OP); RETURN NULL; END';
CREATE TRIGGER counting AFTER INSERT ON log FOR EACH ROW EXECUTE FUNCTION count_it()",
        "CREATE TRIGGER counting AFTER INSERT ON log FOR EACH ROW UPDATE tally SET n = n + 1",
    );
    // With GTIDs, Oracle's MySQL lets no statement write to both InnoDB and MyISAM.
    let is_mariadb = dialect == Dialect::MySql && !dialect.is_oracle();
    let engine = if is_mariadb { " ENGINE = MyISAM" } else { "" };
    format!(
        "CREATE TABLE guard (id {key}, twin INT);\nINSERT INTO guard (twin) VALUES (1), (1);\n\
         CREATE TABLE log (event VARCHAR(9));\nCREATE TABLE tally (n INT){engine};\nINSERT INTO tally VALUES (0);\n{counting}"
    )
}

/// The statements of one change from `menu`; none if several tries find nothing that can be done.
fn change(model: &mut Model, choices: Choices, menu: &[Change]) -> Vec<String> {
    let mut dice = choices.dice();
    for _ in 0..8 {
        let mut attempt = model.clone();
        attempt.dice = dice.fork();
        if menu[dice.usize(..menu.len())](&mut attempt).is_some() {
            *model = attempt;
            break;
        }
    }
    std::mem::take(&mut model.statements)
}

#[derive(Clone)]
pub struct Run {
    pub files: Vec<File>,
    /// The `FILE:LINE` of the failure that was put in.
    pub planted: Option<String>,
    /// Whether the database may hold stored generated values that cannot be computed again.
    pub may_be_irreproducible: bool,
    dialect: Dialect,
}

/// A migration with one statement to a line.
#[derive(Clone)]
pub struct File {
    pub name: String,
    header: Vec<String>,
    statements: Vec<String>,
}

impl Run {
    pub fn generate(mut model: Model, files: &[(Choices, Vec<Choices>)]) -> Self {
        let dialect = model.dialect;
        let (additions, others) = particular::changes(dialect);
        let menu = [ADDITIONS, additions, OTHERS, others].concat();
        let files = files.iter().enumerate().map(|(number, (form, steps))| {
            let mut changes: Vec<_> = steps
                .iter()
                .map(|&choices| change(&mut model, choices, &menu))
                .collect();
            let mut header = Vec::new();
            let (mut dice, words) = (form.dice(), |text: &str| vec![text.to_owned()]);
            // SQLite's own client would ignore the pragma inside a transaction.
            let may_wrap = !changes
                .concat()
                .iter()
                .any(|sql| sql.starts_with("PRAGMA foreign_keys"));
            match dice.u8(..10) {
                0..3 => {
                    header.push("-- no-transaction".into());
                    let outside = dialect.pick("VACUUM", "VACUUM", "OPTIMIZE TABLE guard");
                    let concurrent =
                        format!("CREATE INDEX CONCURRENTLY twins_{number} ON guard (twin)");
                    let extra = if dialect == Dialect::Postgres && dice.bool() {
                        &concurrent
                    } else {
                        outside
                    };
                    changes.extend(dice.bool().then(|| words(extra)));
                }
                3 if may_wrap => {
                    changes = [vec![words("BEGIN")], changes, vec![words("COMMIT")]].concat()
                }
                4 if may_wrap => {
                    changes.insert(
                        dice.usize(..=changes.len()),
                        vec!["COMMIT".into(), "BEGIN".into()],
                    );
                    changes = [vec![words("BEGIN")], changes, vec![words("COMMIT")]].concat();
                }
                _ => {}
            }
            // The product's sessions start in UTC, as sqlx's do, whatever the database's default.
            if model.zones.home != UTC {
                changes.insert(0, vec![set_time_zone(dialect, model.zones.home)]);
            }
            File {
                name: format!("{}_step.sql", number + 1),
                header,
                statements: changes.concat(),
            }
        });
        let files = files.collect();
        Self {
            files,
            may_be_irreproducible: model.zones.may_be_irreproducible(),
            planted: None,
            dialect,
        }
    }

    /// Puts in a failure, more often late than early, so that there is much to undo.
    pub fn failing(mut self, choices: Choices) -> Self {
        let mut dice = choices.dice();
        let mut late = |count: usize| dice.usize(..count).max(dice.usize(..count));
        let at = late(self.files.len());
        let file = &mut self.files[at];
        let place = late(file.statements.len() + 1);
        let failures = [
            FAIL,
            "INSERT INTO guard (id) VALUES (9000), (1)",
            "CREATE UNIQUE INDEX no_twins ON guard (twin)",
            // On MariaDB the first row stays, since MyISAM cannot roll back.
            self.dialect.pick(
                FAIL,
                "SELECT 1 / 0",
                "INSERT INTO tally SELECT IF(id = 1, 5, (SELECT id FROM guard)) FROM guard",
            ),
        ];
        let line = match failures.get(dice.usize(..=failures.len())) {
            Some(&failure) => {
                file.statements.insert(place, failure.into());
                file.header.len() + place + 1
            }
            None => {
                file.header
                    .push("-- verify: Never holds | SELECT id FROM guard".into());
                file.header.len()
            }
        };
        self.planted = Some(format!("{}:{line}", file.name));
        self
    }
}

impl File {
    pub fn text(&self) -> String {
        let header = self.header.iter().map(|line| format!("{line}\n"));
        header
            .chain(self.statements.iter().map(|sql| format!("{sql};\n")))
            .collect()
    }

    /// sqlx turns SQLite's foreign keys on and puts MySQL in UTC, and their own clients do not.
    pub fn for_client(&self, dialect: Dialect) -> String {
        format!(
            "{}{}",
            dialect.pick(
                "PRAGMA foreign_keys = ON;\n",
                "",
                "SET time_zone = '+00:00';\n"
            ),
            self.text()
        )
    }
}

impl fmt::Display for Run {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.files
            .iter()
            .try_for_each(|file| write!(formatter, "-- {}\n{}", file.name, file.text()))
    }
}
