//! What an application that keeps writing sees of an undo.

use std::thread;
use std::time::{Duration, Instant};

use migrate_tests::{Database, Dialect, Project, Run, Stepped, test_on};

use super::FAILURE;
use super::accounts::limited;

test_on!([mysql]: no_trigger_fires_for_an_undo, triggers_fire_after_a_crash_in_the_edits,
    triggers_fire_after_a_crash_before_a_swap,
    a_child_always_finds_its_parent, a_reloaded_child_is_never_missing, readers_of_a_child_go_on,
    an_owner_undoes_by_rows, an_account_without_lock_tables_loses_no_write,
    children_may_have_keys_with_different_actions,
    added_columns_and_keys_go_after_the_edits, a_parent_is_reloaded_under_a_child_in_another_database);

/// A database that a run fails on, and its twin that sees only the application.
pub(super) struct Scene {
    pub project: Project,
    twin: Database,
    probe: &'static str,
}

impl Scene {
    pub fn new(dialect: Dialect, schema: &str) -> Self {
        Self::of(Project::new(dialect), schema)
    }

    fn of(project: Project, schema: &str) -> Self {
        let twin = Database::new(Dialect::MySql);
        twin.sql(schema);
        project.given(schema);
        Self {
            project,
            twin,
            probe: "DO 1;",
        }
    }

    /// Also compares what `probe` selects, for what a dump does not show.
    pub fn probing(self, probe: &'static str) -> Self {
        Self { probe, ..self }
    }

    /// The application writes after `change` has committed, and all its writes must stay.
    #[track_caller]
    pub fn undoes(&self, change: &str, application: &str) -> Run {
        let run = self.stopped_before_undo(change);
        self.write(application);
        self.ends_like_twin(run.finish())
    }

    #[track_caller]
    pub fn stopped_before_undo(&self, change: &str) -> Stepped {
        self.project
            .file("0001_change.sql", change)
            .file("0002_fail.sql", format!("-- no-transaction\n{FAILURE}"));
        self.project.cli("up").stepped().reach("before-undo")
    }

    #[track_caller]
    fn write(&self, sql: &str) {
        self.project.given(sql);
        self.twin.sql(sql);
    }

    #[track_caller]
    fn ends_like_twin(&self, run: Run) -> Run {
        let run = run.ends(1, "rolled-back").failed_at("0002_fail.sql:2");
        assert!(run.each("conflicts", "table").is_empty(), "{run}");
        self.assert_like_twin();
        run
    }

    #[track_caller]
    fn assert_like_twin(&self) {
        let db = &self.project.db;
        self.twin.dump().assert_undone_in(&db.dump());
        assert_eq!(db.sql(self.probe), self.twin.sql(self.probe));
        assert!(db.sql("SHOW TABLES LIKE '~%';").is_empty());
    }

    /// Runs each of `statements` at each fault point of the undo, with `$n` as a new number. They
    /// may have to wait, but none may fail.
    #[track_caller]
    fn undoes_amid(&self, change: &str, statements: &[&str]) -> Run {
        let mut run = self.stopped_before_undo(change);
        let db = &self.project.db;
        thread::scope(|scope| {
            let mut writers = Vec::new();
            while let Some(point) = run.step() {
                let earlier = writers.len();
                for statement in statements {
                    let sql = statement.replace("$n", &(100 + earlier).to_string());
                    self.twin.sql(&sql);
                    writers.push((point.clone(), scope.spawn(move || db.try_sql(&sql))));
                }
                let began = Instant::now();
                while writers[earlier..].iter().any(|(_, it)| !it.is_finished())
                    && began.elapsed() < Duration::from_millis(150)
                {
                    thread::sleep(Duration::from_millis(5));
                }
            }
            for (point, writer) in writers {
                if let Err(error) = writer.join().unwrap() {
                    panic!("at {point} of undoing {change}: {error}");
                }
            }
        });
        self.ends_like_twin(run.finish())
    }
}

const AUDITED: &str = "
    CREATE TABLE t (id INT PRIMARY KEY, n INT, marks VARCHAR(9) DEFAULT '');
    CREATE TABLE log (id INT, what VARCHAR(9), PRIMARY KEY (id, what));
    INSERT INTO t (id, n) VALUES (1, 1), (2, 2), (3, 3);
    CREATE TRIGGER second BEFORE UPDATE ON t FOR EACH ROW SET NEW.marks = CONCAT(NEW.marks, 'b');
    CREATE TRIGGER `fïrst` BEFORE UPDATE ON t FOR EACH ROW PRECEDES second SET NEW.marks = CONCAT(NEW.marks, 'a');
    SET sql_mode = 'ANSI_QUOTES';
    CREATE TRIGGER added AFTER INSERT ON t FOR EACH ROW INSERT INTO \"log\" VALUES (NEW.id, 'added');
DELIMITER //
    CREATE TRIGGER gone AFTER DELETE ON t FOR EACH ROW body: BEGIN INSERT INTO log VALUES (OLD.id, 'gone'); END body//
DELIMITER ;
";
const WRITES_OF_EACH_KIND: &str =
    "UPDATE t SET n = 0 WHERE id = 1; DELETE FROM t WHERE id = 2; INSERT INTO t (id) VALUES (4);";

fn no_trigger_fires_for_an_undo(dialect: Dialect) {
    Scene::new(dialect, AUDITED)
        .undoes_amid(WRITES_OF_EACH_KIND, &["INSERT INTO t (id) VALUES ($n);"]);
}

fn triggers_fire_after_a_crash_in_the_edits(dialect: Dialect) {
    for point in ["revert-edited", "revert-edits-committed"] {
        let scene = Scene::new(dialect, AUDITED);
        scene
            .stopped_before_undo(WRITES_OF_EACH_KIND)
            .reach(point)
            .kill();
        scene.write(
            "INSERT INTO t (id) VALUES (5), (6); DELETE FROM t WHERE id = 6; UPDATE t SET n = 9 WHERE id = 3;",
        );
        scene.project.folder.clear();
        // The next attempt dies too, while it replaces the triggers.
        scene
            .project
            .cli("up")
            .stepped()
            .reach("revert-created")
            .kill();
        scene.write("INSERT INTO t (id) VALUES (7), (8); DELETE FROM t WHERE id = 8;");
        let run = scene.project.cli("up").run().exits(0);
        assert!(run.each("conflicts", "table").is_empty(), "{run}");
        scene.assert_like_twin();
    }
}

fn triggers_fire_after_a_crash_before_a_swap(dialect: Dialect) {
    for created in 1..=5 {
        let scene = Scene::new(dialect, AUDITED);
        let point = format!("revert-created:{created}");
        let undoing = scene.stopped_before_undo("ALTER TABLE t MODIFY n TINYINT;");
        undoing.reach(&point).kill();
        scene.write("INSERT INTO t (id) VALUES (5), (6); DELETE FROM t WHERE id = 6;");
        scene.project.folder.clear();
        // The next attempt dies too, while it gives the staging table its triggers.
        scene
            .project
            .cli("up")
            .stepped()
            .reach("revert-created")
            .kill();
        scene.write("INSERT INTO t (id) VALUES (7), (8); DELETE FROM t WHERE id = 8;");
        scene.project.cli("up").run().exits(0);
        scene.assert_like_twin();
    }
}

const FAMILY: &str = "
    CREATE TABLE area (id INT PRIMARY KEY);
    CREATE TABLE maker (id INT PRIMARY KEY, area INT, name VARCHAR(9) CHECK (name <> ''), spare INT,
        FOREIGN KEY (area) REFERENCES area (id));
    CREATE TABLE part (id INT PRIMARY KEY, maker INT, spare INT, FOREIGN KEY (maker) REFERENCES maker (id));
    CREATE TABLE `雪` (id INT PRIMARY KEY, spare INT);
    CREATE TABLE flake (id INT PRIMARY KEY, snow INT, FOREIGN KEY (snow) REFERENCES `雪` (id) ON DELETE CASCADE);
    INSERT INTO area VALUES (1); INSERT INTO maker VALUES (1, 1, 'one', 1), (2, 1, 'two', 2);
    INSERT INTO part VALUES (1, 1, 1); INSERT INTO `雪` VALUES (1, 1);";
const NEW_PART: &str = "INSERT INTO part (id, maker) VALUES ($n, 1);";

fn a_child_always_finds_its_parent(dialect: Dialect) {
    for change in [
        "UPDATE maker SET name = 'other';",
        "ALTER TABLE maker DROP spare;",
        "ALTER TABLE maker MODIFY name TEXT; ALTER TABLE part DROP spare;",
    ] {
        Scene::new(dialect, FAMILY).undoes_amid(change, &[NEW_PART, "SELECT COUNT(*) FROM maker;"]);
    }
    Scene::new(dialect, FAMILY).undoes_amid(
        "ALTER TABLE `雪` DROP spare;",
        &["INSERT INTO flake VALUES ($n, 1);"],
    );
}

fn a_reloaded_child_is_never_missing(dialect: Dialect) {
    Scene::new(dialect, FAMILY).undoes_amid("ALTER TABLE part DROP spare;", &[NEW_PART]);
}

fn readers_of_a_child_go_on(dialect: Dialect) {
    let scene = Scene::new(dialect, FAMILY);
    let run = scene.stopped_before_undo("DELETE FROM maker WHERE id = 2;");
    let run = run.reach("revert-edited");
    let read = "SET lock_wait_timeout = 1; SELECT COUNT(*) FROM part, area;";
    assert_eq!(scene.project.db.value(read), "1");
    scene.ends_like_twin(run.finish());
}

fn children_may_have_keys_with_different_actions(dialect: Dialect) {
    let keys_to = |parent| {
        format!(
            "a INT, b INT, FOREIGN KEY (a) REFERENCES {parent} (id) ON UPDATE CASCADE,
            FOREIGN KEY (b) REFERENCES {parent} (id) ON DELETE CASCADE ON UPDATE CASCADE"
        )
    };
    let (to_p, to_c) = (keys_to("p"), keys_to("c"));
    let schema = format!(
        "CREATE TABLE p (id INT PRIMARY KEY, place INT UNIQUE, {to_p});
        CREATE TABLE c (id INT PRIMARY KEY, {to_p}); CREATE TABLE g (id INT PRIMARY KEY, {to_c});
        INSERT INTO p (id, place) VALUES (1, 1), (2, 2); INSERT INTO c VALUES (1, 1, 1);"
    );
    Scene::new(dialect, &schema).undoes(
        "UPDATE p SET place = -place; UPDATE p SET place = 3 + place; INSERT INTO c (id) VALUES (2);",
        "INSERT INTO g VALUES (1, 1, 1);",
    );
}

fn an_owner_undoes_by_rows(dialect: Dialect) {
    for change in [
        "DELETE FROM maker WHERE id = 2;",
        "ALTER TABLE maker DROP spare;",
    ] {
        let run = Scene::of(limited(dialect, "DO 1;").0, FAMILY).undoes_amid(change, &[NEW_PART]);
        assert!(!run.says("not held off"), "{run}");
    }
}

fn an_account_without_lock_tables_loses_no_write(dialect: Dialect) {
    let (project, _) = limited(dialect, "REVOKE LOCK TABLES ON $database.* FROM $account;");
    let scene = Scene::of(project, FAMILY);
    scene.undoes_amid(
        "UPDATE maker SET name = 'other';",
        &["UPDATE maker SET spare = spare + 1;"],
    );
}

fn added_columns_and_keys_go_after_the_edits(dialect: Dialect) {
    for added in ["ADD slug TEXT, ADD KEY (spare)", "ADD UNIQUE (spare)"] {
        Scene::new(dialect, FAMILY).undoes(
            &format!(
                "-- no-transaction\nSET autocommit = 0; ALTER TABLE maker {added};
                UPDATE maker SET name = 'other' WHERE id = 1; DELETE FROM maker WHERE id = 2; COMMIT;"
            ),
            "INSERT INTO maker (id, name) VALUES (3, 'three');",
        );
    }
}

fn a_parent_is_reloaded_under_a_child_in_another_database(dialect: Dialect) {
    let scene = Scene::new(dialect, FAMILY);
    let other = Database::new(dialect);
    other.sql(&format!(
        "CREATE TABLE c (id INT, FOREIGN KEY (id) REFERENCES {}.maker (id));",
        scene.project.db.name()
    ));
    scene.undoes(
        "ALTER TABLE maker DROP spare;",
        "INSERT INTO maker (id) VALUES (3);",
    );
    other.sql("INSERT INTO c VALUES (3);");
    let refusal = other.try_sql("INSERT INTO c VALUES (4);").unwrap_err();
    assert!(refusal.contains("1452"));
}
