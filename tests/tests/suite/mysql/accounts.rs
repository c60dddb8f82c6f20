//! Accounts with rights on one database, or less.

use migrate_tests::{Dialect, Expect, Project, Vendor, test_on};

use super::undone;

test_on!([mysql]: an_owner_backs_up_undoes_and_restores, what_is_hidden_stops_the_backup,
    what_could_not_be_put_back_stops_the_run, undo_works_without_lock_tables, a_go_dsn_connects,
    rights_may_come_from_a_role_and_a_pattern, a_foreign_key_to_another_database_needs_its_privilege,
    emoji_labels_need_no_temporary_table, grants_on_a_routine_are_kept_or_named,
    a_missing_privilege_for_an_inverse_is_a_warning, other_definers_objects_are_left_alone);

/// A project that runs as a new account, and that account's name.
pub(super) fn limited(dialect: Dialect, schema: &str) -> (Project, String) {
    let mut project = Project::new(dialect);
    let account = project.db.account("secret");
    project.dsn = account.dsn;
    project.given(
        &schema
            .replace("$account", &account.name)
            .replace("$database", project.db.name()),
    );
    (project, account.name)
}

/// With its binary log on, as it is by default, MySQL lets no such account create a trigger or a function.
fn own_objects() -> String {
    let programs = Vendor::current().pick(
        "CREATE DEFINER = $account VIEW v AS SELECT n FROM t;",
        "CREATE DEFINER = $account TRIGGER added AFTER INSERT ON t FOR EACH ROW INSERT INTO log VALUES (NEW.n);
        CREATE DEFINER = $account FUNCTION f() RETURNS INT RETURN 1;
        CREATE DEFINER = $account VIEW v AS SELECT f() + n AS n FROM t;",
    );
    format!(
        "CREATE TABLE t (n INT PRIMARY KEY); CREATE TABLE log (n INT) ENGINE = MyISAM; INSERT INTO t VALUES (1);
        {programs}
        CREATE DEFINER = $account PROCEDURE p() DO 1;
        CREATE DEFINER = $account EVENT e ON SCHEDULE AT '2037-01-01' DO DO 1;"
    )
}

fn an_owner_backs_up_undoes_and_restores(dialect: Dialect) {
    let (project, _) = limited(dialect, &own_objects());
    let before = project.db.dump();
    let run = undone(
        &project,
        &[
            "INSERT INTO t VALUES (2)",
            "DROP VIEW v; DROP FUNCTION IF EXISTS f; DROP PROCEDURE p; DROP EVENT e; DROP TABLE t",
        ],
    );
    project
        .given("DROP TRIGGER IF EXISTS added; DROP PROCEDURE p; DELETE FROM t; CREATE TABLE later (n INT);");
    project
        .cli("restore")
        .arg(run.backup())
        .arg("--yes")
        .run()
        .exits(0);
    before.assert_same(&project.db.dump());
}

fn what_is_hidden_stops_the_backup(dialect: Dialect) {
    for (hiding, named) in [
        ("REVOKE TRIGGER ON $database.* FROM $account;", "TRIGGER"),
        ("REVOKE EVENT ON $database.* FROM $account;", "EVENT"),
        (
            "CREATE VIEW theirs AS SELECT 1; REVOKE SHOW VIEW ON $database.* FROM $account;",
            "view `theirs`",
        ),
    ] {
        let (project, _) = limited(dialect, &format!("{} {hiding}", own_objects()));
        project
            .file("0001_a.sql", "CREATE TABLE extra (n INT);")
            .check(Expect::Refused)
            .mentions(named);
        project.check_with(Expect::Applied, &["--allow-incomplete-backup"]);
    }
}

fn what_could_not_be_put_back_stops_the_run(dialect: Dialect) {
    let obstacle = Vendor::current().pick("binary log", "DEFINER");
    let schema =
        "CREATE TABLE t (n INT, m INT); CREATE TRIGGER theirs AFTER DELETE ON t FOR EACH ROW DO 1;";
    let (project, _) = limited(dialect, schema);
    project
        .file("0001_a.sql", "ALTER TABLE t DROP m;")
        .check(Expect::Refused)
        .mentions("theirs")
        .mentions(obstacle);
    let backup = project
        .file("0001_a.sql", "CREATE TABLE u (n INT);")
        .check(Expect::Applied)
        .backup();
    project.given("INSERT INTO t VALUES (1, 1);");
    let before = project.db.dump();
    project
        .cli("restore")
        .arg(backup)
        .arg("--yes")
        .run()
        .exits(1)
        .mentions(obstacle);
    before.assert_same(&project.db.dump());

    let (project, _) = limited(
        dialect,
        "CREATE TABLE t (n INT, m INT); REVOKE DROP ON $database.* FROM $account;",
    );
    project
        .file("0001_a.sql", "ALTER TABLE t DROP m;")
        .check(Expect::Refused)
        .mentions("DROP");
}

fn grants_on_a_routine_are_kept_or_named(dialect: Dialect) {
    let project = Project::new(dialect);
    let caller = project.db.account("secret").name;
    project.given(&format!(
        "CREATE PROCEDURE p() DO 1; GRANT EXECUTE ON PROCEDURE p TO {caller} WITH GRANT OPTION;"
    ));
    let grants = || project.db.sql(&format!("SHOW GRANTS FOR {caller};"));
    let before = grants();
    undone(&project, &["ALTER PROCEDURE p COMMENT 'changed';"]);
    assert_eq!(grants(), before);
    undone(&project, &["DROP PROCEDURE p; CREATE PROCEDURE p() DO 2;"])
        .mentions("does not bring back the grants");
}

fn a_missing_privilege_for_an_inverse_is_a_warning(dialect: Dialect) {
    for (revoked, file) in [
        ("DROP", "CREATE TABLE u (n INT);"),
        ("ALTER", "CREATE INDEX j ON t (m);"),
        ("ALTER", "DROP INDEX i ON t;"),
    ] {
        let (project, _) = limited(
            dialect,
            &format!(
                "CREATE TABLE t (n INT, m INT, KEY i (n));
                REVOKE {revoked} ON $database.* FROM $account;"
            ),
        );
        project
            .file("0001_a.sql", file)
            .check(Expect::Applied)
            .mentions(&format!("undo takes {revoked}"));
    }
}

fn undo_works_without_lock_tables(dialect: Dialect) {
    let (project, _) = limited(
        dialect,
        &format!(
            "{} REVOKE LOCK TABLES ON $database.* FROM $account;",
            own_objects()
        ),
    );
    undone(
        &project,
        &[
            "ALTER TABLE t ADD m INT DEFAULT 1",
            "INSERT INTO t VALUES (2, 2)",
        ],
    )
    .mentions("writers are not held off");
}

fn rights_may_come_from_a_role_and_a_pattern(dialect: Dialect) {
    let (project, account) = limited(
        dialect,
        "CREATE TABLE t (n INT); REVOKE ALL ON $database.* FROM $account;",
    );
    let (role, pattern) = (
        format!("role_of_{account}"),
        format!("{:.12}%", project.db.name()).replace('_', "\\_"),
    );
    let (to, definer) = Vendor::current().pick(("TO", &account), ("FOR", &role));
    project.given(&format!(
        "CREATE ROLE {role}; GRANT ALL ON `{pattern}`.* TO {role}; GRANT {role} TO {account};
        SET DEFAULT ROLE {role} {to} {account}; CREATE DEFINER = {definer} VIEW v AS SELECT n FROM t;"
    ));
    undone(&project, &["DROP VIEW v; DROP TABLE t"]);
    project.given(&format!("DROP ROLE {role};"));
}

fn a_go_dsn_connects(dialect: Dialect) {
    let mut project = Project::new(dialect);
    let collation = Vendor::current().pick("utf8mb4_0900_as_cs", "utf8mb4_uca1400_ai_ci");
    let (account, url) = (project.db.account("p@ss/w%41rd"), project.db.url());
    project.dsn = format!(
        "{}:p@ss/w%41rd@tcp({}:{})/{}?parseTime=true&collation={collation}&multiStatements=true",
        account.name,
        url.host_str().unwrap(),
        url.port().unwrap_or(3306),
        project.db.name()
    );
    project
        .file(
            "0001_a.sql",
            "CREATE TABLE t AS SELECT @@collation_connection AS c;",
        )
        .check(Expect::Applied);
    assert_eq!(project.db.value("SELECT c FROM t;"), collation);
}

fn a_foreign_key_to_another_database_needs_its_privilege(dialect: Dialect) {
    let other = Project::new(dialect);
    other.given("CREATE TABLE parent (id INT PRIMARY KEY); INSERT INTO parent VALUES (1);");
    let parent = format!("{}.parent", other.db.name());
    let (project, account) = limited(
        dialect,
        &format!(
            "CREATE TABLE t (id INT, n INT, CONSTRAINT far FOREIGN KEY (id) REFERENCES {parent} (id));
            INSERT INTO t VALUES (1, 1); GRANT SELECT ON {parent} TO $account;"
        ),
    );
    project
        .file("0000_step.sql", "ALTER TABLE t DROP n;")
        .check(Expect::Refused)
        .mentions("REFERENCES");
    project
        .file("0000_step.sql", "ALTER TABLE t DROP FOREIGN KEY far;")
        .check(Expect::Undone)
        .mentions("REFERENCES");
    project.given(&format!("GRANT REFERENCES ON {parent} TO {account};"));
    undone(
        &project,
        &["ALTER TABLE t DROP n", "ALTER TABLE t DROP FOREIGN KEY far"],
    );
}

fn emoji_labels_need_no_temporary_table(dialect: Dialect) {
    let (project, _) = limited(
        dialect,
        "CREATE TABLE t (n INT, mood ENUM('up 👍', 'up 🦀') COLLATE utf8mb4_bin, mark CHAR(1) NOT NULL DEFAULT '🐘', doc JSON);
        INSERT INTO t (n, mood) VALUES (1, 1), (2, 2);
        REVOKE CREATE TEMPORARY TABLES ON $database.* FROM $account;",
    );
    undone(&project, &["UPDATE t SET n = 0"]);
    assert_eq!(
        project
            .db
            .sql("INSERT INTO t (n) VALUES (3); SELECT mood, mark FROM t;"),
        ["up 👍|🐘", "up 🦀|🐘", "NULL|🐘"]
    );
}

/// As on RDS, where an administrator or a tool has left views, triggers and routines.
fn other_definers_objects_are_left_alone(dialect: Dialect) {
    let (project, _) = limited(
        dialect,
        "CREATE TABLE t (id INT PRIMARY KEY, old INT); INSERT INTO t VALUES (1, 1);
        CREATE TABLE watched (id INT PRIMARY KEY, t INT, FOREIGN KEY (t) REFERENCES t (id));
        INSERT INTO watched VALUES (1, 1);
        CREATE TRIGGER watch AFTER INSERT ON watched FOR EACH ROW DO 1;
        CREATE VIEW report AS SELECT id FROM t; CREATE PROCEDURE theirs() DO 1;
        /*M!110301 REVOKE SHOW CREATE ROUTINE ON $database.* FROM $account */;",
    );
    let files = ["INSERT INTO t VALUES (2, 2)", "ALTER TABLE t DROP old"];
    undone(&project, &files).mentions("routine `theirs`");
    project.folder.clear();
    project.file("1_a.sql", "DROP PROCEDURE theirs;");
    project.check(Expect::Refused).mentions("routine `theirs`");

    let backup = project.cli("backup").run().exits(0).backup();
    let restore = || project.cli("restore").arg(&backup).arg("--yes");
    project.given("CREATE VIEW later AS SELECT 1; CREATE OR REPLACE VIEW report AS SELECT 2;");
    let before = project.db.dump();
    project.given("UPDATE t SET old = 7;");
    restore().run().exits(0).mentions("view `report`");
    before.assert_same(&project.db.dump());

    project.given("DELETE FROM watched;");
    restore().run().exits(1).mentions("trigger `watch`");
    let accepted = restore().arg("--allow-incomplete-backup").run();
    accepted.exits(0).mentions("trigger `watch`");
    assert_eq!(project.db.sql("SELECT * FROM watched;"), ["1|1"]);
}
