//! A database in which the account is no superuser, and other roles own objects too.

use std::fs;
use std::path::Path;

use migrate_tests::{Dialect, Expect, Project, Run};

use super::scene::{reach_failure, start};
use super::{COMMIT, FAIL, owned_project, undo};

const OURS: &str = "
    CREATE TABLE item (id serial PRIMARY KEY, code text UNIQUE, price int NOT NULL, note text);
    INSERT INTO item (code, price, note) VALUES ('a', 1, 'x'), ('b', 2, 'y'), ('c', 3, NULL);
    CREATE FUNCTION greet() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END';";

/// What the provider has, in `sql/provider.sql`, beside and on top of the application's table.
fn managed() -> (Project, String) {
    let (project, account) = owned_project(OURS);
    project.given(&include_str!("sql/provider.sql").replace("ACCOUNT", &account));
    (project, account)
}

fn restore(project: &Project, backup: &Path) -> Run {
    let restore = project.cli("restore").arg(backup).arg("--yes");
    restore.arg("--source").arg(project.folder.path()).run()
}

/// Runs `change`, commits it, and fails.
fn failing(project: &Project, change: &str, expect: Expect) -> Run {
    project.folder.clear();
    project
        .file("1_change.sql", change)
        .file("2_commit.sql", COMMIT);
    project
        .file("3_fail.sql", FAIL)
        .check_with(expect, &["--retry"])
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn what_belongs_to_others_is_left_out_and_left_alone() {
    let (project, account) = managed();
    let before = project.db.dump();
    let backup = project.cli("backup").run().exits(0).backup();
    let manifest = fs::read_to_string(backup.join("manifest.json")).unwrap();
    for omitted in [
        "vault.secret",
        "vault.secret_id_seq",
        "storage.object",
        "latin",
        "large",
    ] {
        assert!(manifest.contains(omitted), "{omitted}: {manifest}");
    }
    project.file(
        "1_a.sql",
        "ALTER TABLE item ADD z int; UPDATE item SET price = 0;",
    );
    project.check(Expect::Applied).mentions("vault.secret");
    project.given(&format!(
        "SET ROLE {account}; DELETE FROM item WHERE id = 3; CREATE TABLE extra (n serial);
         INSERT INTO item (code, price) VALUES ('d', 4); SELECT lo_unlink(7001);"
    ));
    let run = restore(&project, &backup).exits(0).mentions("vault.secret");
    assert!(!run.says("not exactly"), "{run}");
    before.assert_same(&project.db.dump());

    // The provider's newer work stays, and so does a function of ours that it has come to use.
    project.given(&format!(
        "INSERT INTO auth.person DEFAULT VALUES; CREATE TABLE auth.later (n int);
         SET ROLE {account}; CREATE FUNCTION one() RETURNS int LANGUAGE sql AS 'SELECT 1';
         ALTER TABLE item DROP price; ALTER TABLE item RENAME code TO sku;
         RESET ROLE; CREATE VIEW auth.ones AS SELECT one();"
    ));
    restore(&project, &backup)
        .exits(0)
        .mentions("auth.person")
        .mentions("public.one");
    let state = "SELECT id, code, price FROM item ORDER BY 1; TABLE auth.ones; TABLE auth.later;
        INSERT INTO auth.person DEFAULT VALUES RETURNING id; SELECT count(*) FROM vault.secret;";
    assert_eq!(
        project.db.sql(state),
        ["1|a|1", "2|b|2", "3|c|3", "1", "3", "1"]
    );

    project.given(
        "INSERT INTO item (id, price) VALUES (9, 9); INSERT INTO vault.secret (item) VALUES (9);",
    );
    let before = project.db.dump();
    restore(&project, &backup).exits(1).mentions("vault.secret");
    before.assert_same(&project.db.dump());
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_backup_restores_where_the_provider_has_nothing() {
    let (project, account) = managed();
    let backup = project.cli("backup").run().exits(0).backup();
    let mut elsewhere = Project::new(Dialect::Postgres);
    let name = elsewhere.db.name().to_owned();
    elsewhere.given(&format!("ALTER DATABASE {name} OWNER TO {account};"));
    elsewhere.dsn = project.dsn.replace(project.db.name(), &name);
    let restore = elsewhere.cli("restore").arg(&backup).arg("--yes");
    restore.run().exits(0).mentions("auth.person");
    assert_eq!(elsewhere.db.value("SELECT count(*) FROM item;"), "3");

    let (stranger, _) = owned_project("");
    let restore = stranger.cli("restore").arg(&backup).arg("--yes");
    restore.run().exits(1).mentions("public.item");
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn rows_are_undone_beside_and_in_the_tables_of_others() {
    let (project, _) = managed();
    undo(
        &project,
        &[
            "INSERT INTO item (code, price) VALUES ('d', 4); UPDATE item SET note = 'new';",
            "INSERT INTO storage.bucket VALUES ('photos'); DELETE FROM storage.bucket WHERE id = 'old';",
            "ALTER TABLE item RENAME code TO sku; ALTER TABLE item ADD z int;
             CREATE TABLE profile (person int REFERENCES auth.person);",
            "DO $$ BEGIN EXECUTE 'UPDATE item SET price = price + 1'; END $$;",
            "UPDATE auth.person SET name = 'new';",
        ],
    );
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn what_an_undo_could_not_take_back_is_refused() {
    let (project, _) = managed();
    let trigger = "CREATE TRIGGER greet AFTER INSERT ON auth.person EXECUTE FUNCTION greet()";
    for (change, why) in [
        (trigger, "auth.person"),
        ("ALTER TABLE item DROP note", "public.report"),
        ("INSERT INTO auth.person DEFAULT VALUES", "DELETE privilege"),
        ("INSERT INTO storage.object VALUES (5)", "cannot read"),
        ("UPDATE storage.bucket SET id = id", "`touch`"),
        ("DELETE FROM item WHERE id = 1", "vault.secret"),
    ] {
        failing(&project, &format!("{change};"), Expect::Refused)
            .mentions(why)
            .mentions("allow_incomplete_backup");
    }
    // What no statement shows is stopped before its commit.
    for (hidden, why) in [
        (
            format!(
                "DO $$ BEGIN EXECUTE reverse('{}'); END $$;",
                reversed(trigger)
            ),
            "greet",
        ),
        (
            format!(
                "DO $$ BEGIN EXECUTE reverse('{}'); END $$;",
                reversed("SELECT auth.forget()")
            ),
            "vault.secret",
        ),
    ] {
        failing(&project, &hidden, Expect::Undone)
            .mentions(why)
            .mentions("could not put back");
    }

    project
        .folder
        .clear()
        .settings("allow_incomplete_backup = true");
    let knowingly = format!("{trigger}; INSERT INTO storage.object VALUES (5);");
    project
        .file("1_change.sql", knowingly)
        .file("2_commit.sql", COMMIT);
    project
        .check_with(Expect::Applied, &["--retry"])
        .mentions("going on as told");
}

fn reversed(text: &str) -> String {
    text.chars().rev().collect()
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn an_undo_leaves_the_providers_work_alone() {
    let (project, _) = managed();
    project.given(
        "CREATE TABLE vault.ddl_log (tag text);
         CREATE FUNCTION vault.log() RETURNS event_trigger LANGUAGE plpgsql SECURITY DEFINER
             AS 'BEGIN INSERT INTO vault.ddl_log VALUES (tg_tag); END';
         CREATE EVENT TRIGGER log ON ddl_command_end EXECUTE FUNCTION vault.log();",
    );
    let run = reach_failure(start(&project, "ALTER TABLE item ADD z int;"), &project);
    project.given("ALTER TABLE auth.person ADD phone text; CREATE VIEW auth.fresh AS SELECT 1;");
    run.finish()
        .ends(1, "rolled-back")
        .mentions("vault.ddl_log");
    assert_eq!(
        project
            .db
            .sql("TABLE auth.fresh; SELECT count(phone) FROM auth.person;"),
        ["1", "0"]
    );
    project.db.try_sql("SELECT z FROM item;").unwrap_err();

    // Deleting the run's row would take one with it that the account cannot see.
    let run = reach_failure(
        start(&project, "INSERT INTO item VALUES (9, 'z', 9);"),
        &project,
    );
    project.given("INSERT INTO vault.secret (item) VALUES (9);");
    run.finish().exits(3).mentions("vault.secret");
    assert_eq!(project.db.value("SELECT count(*) FROM vault.secret;"), "2");
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn forced_row_security_hides_no_row_from_a_backup_or_an_undo() {
    let (project, _) = owned_project(
        "CREATE TABLE p (id serial PRIMARY KEY, tenant int, old text);
         CREATE TABLE c (id serial PRIMARY KEY, p int REFERENCES p, loose int, old text);
         INSERT INTO p (tenant) VALUES (1), (2); INSERT INTO c (p) VALUES (1), (2);
         ALTER TABLE c ADD FOREIGN KEY (loose) REFERENCES p NOT VALID;
         CREATE POLICY own ON p USING (tenant = current_setting('app.tenant')::int);
         CREATE POLICY own ON c USING (p = 1);
         ALTER TABLE p ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
         ALTER TABLE c ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;",
    );
    let before = project.db.dump();
    let backup = project
        .check(Expect::RoundTrip)
        .mentions("BYPASSRLS")
        .backup();
    project.given("DELETE FROM c;");
    restore(&project, &backup).exits(0);
    before.assert_same(&project.db.dump());
    undo(
        &project,
        &[
            "ALTER TABLE c DROP old;",
            "DELETE FROM c;",
            "ALTER TABLE p DROP old;",
        ],
    );
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn an_owner_reached_by_set_role_is_backed_up_undone_and_restored() {
    let mut project = Project::new(Dialect::Postgres);
    let owner = project.db.account("secret").name;
    let login = project.db.account("secret");
    project.given(&format!(
        "ALTER ROLE {0} NOINHERIT; GRANT {owner} TO {0}; GRANT CREATE ON SCHEMA public TO {owner};
         SET ROLE {owner}; {OURS}",
        login.name
    ));
    project.dsn = login.dsn;
    project
        .folder
        .settings(&format!("session_sql = ['SET ROLE {owner}']"));
    undo(
        &project,
        &[
            "UPDATE item SET price = 0;",
            "ALTER TABLE item DROP note;",
            "SELECT setval('item_id_seq', 1);",
        ],
    );

    project.folder.clear();
    project
        .file("1_a.sql", "ALTER TABLE item ADD y int;")
        .check(Expect::Applied);
    let before = project.db.dump();
    let run = project
        .file("2_b.sql", "DROP TABLE item;")
        .check(Expect::Applied);
    assert!(!run.says("leaves out"), "{run}");
    project.check(Expect::UpToDate);
    restore(&project, &run.backup()).exits(0);
    before.assert_same(&project.db.dump());
    assert_eq!(project.db.history(), ["1_a.sql"]);
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_table_that_the_account_could_not_make_again_is_not_rebuilt() {
    for (theirs, right) in [
        (
            "CREATE SCHEMA audit;
             CREATE FUNCTION audit.log() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
             CREATE TRIGGER audit AFTER INSERT ON item EXECUTE FUNCTION audit.log();",
            "USAGE",
        ),
        (
            "CREATE TABLE codes (code text PRIMARY KEY); INSERT INTO codes SELECT code FROM item;
             ALTER TABLE item ADD FOREIGN KEY (code) REFERENCES codes;",
            "REFERENCES",
        ),
    ] {
        let (project, _) = owned_project(OURS);
        project.given(theirs);
        failing(&project, "ALTER TABLE item DROP note;", Expect::Refused).mentions(right);
    }
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_restore_neither_misleads_nor_breaks_what_is_anothers() {
    let (project, account) = managed();
    let backup = project.cli("backup").run().exits(0).backup();
    let as_account = |sql: &str| project.given(&format!("SET ROLE {account}; {sql}"));

    as_account("ALTER TABLE item ALTER price TYPE numeric(10, 2);");
    restore(&project, &backup).exits(0);
    assert_eq!(project.db.value("SELECT max(price) FROM item;"), "3");

    as_account("ALTER TABLE item DROP note; ALTER TABLE item ADD nickname text;");
    project.given("CREATE VIEW nicknames AS SELECT nickname FROM item;");
    restore(&project, &backup).exits(1).mentions("nicknames");
    project.given("DROP VIEW nicknames;");

    as_account(
        "CREATE TABLE profile (id int);
         CREATE FUNCTION welcome() RETURNS trigger LANGUAGE plpgsql
             AS 'BEGIN INSERT INTO public.profile VALUES (NEW.id); RETURN NEW; END';
         CREATE TRIGGER welcome AFTER INSERT ON auth.person FOR EACH ROW EXECUTE FUNCTION welcome();",
    );
    restore(&project, &backup).exits(1).mentions("CASCADE");
    as_account("DROP FUNCTION welcome CASCADE;");
    restore(&project, &backup).exits(0);
}
