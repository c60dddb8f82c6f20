//! A replica can be looked at and backed up, and is never changed.

use migrate_tests::{Database, Dialect, Expect, Project, Server, test_on};

test_on!([postgres, mysql]: a_replica_is_only_read);
test_on!([postgres]: a_read_only_default_is_honoured);

fn migrated(db: Database) -> Project {
    let project = Project::on(db);
    project.db.load_fixture();
    project.file("1_a.sql", "CREATE TABLE t (n INT);");
    project.check_with(Expect::Applied, &["--no-backup"]);
    project
}

#[track_caller]
fn check_only_read(project: &Project, reason: &str) {
    project.check(Expect::UpToDate);
    project.file("2_b.sql", "DROP TABLE t;");
    project.cli("status").run().exits(0).mentions("2_b");
    project.cli("plan").run().exits(0).mentions(reason);
    project
        .check(Expect::Refused)
        .mentions(reason)
        .mentions("primary");
    assert!(project.backups().is_empty());
    let backup = project.check(Expect::RoundTrip).backup();
    let restore = project.cli("restore").arg(backup).arg("--yes");
    restore.run().exits(1).mentions(reason);
}

fn a_replica_is_only_read(dialect: Dialect) {
    let server = Server::start(dialect);
    let project = migrated(Database::on_server(dialect, server.url()));
    if dialect == Dialect::Postgres {
        project.given(r#"ALTER TABLE "Back; Office"."odd ""name""; --" SET LOGGED;"#);
        let unlogged = Project::on(project.db.sibling());
        unlogged.given("CREATE UNLOGGED TABLE cache (id serial);");
        let data = project.db.value("SHOW data_directory;");
        project.given(&format!(
            "CHECKPOINT; COPY (SELECT) TO '{data}/standby.signal';"
        ));
        server.crash_and_restart();
        check_only_read(&project, "standby");
        unlogged.cli("backup").run().exits(1).mentions("unlogged");
        let accepted = unlogged.cli("backup").arg("--allow-incomplete-backup");
        accepted.run().exits(0).mentions("only the primary");
        project.given("SELECT pg_promote();");
    } else {
        // The administrator's account, which the run has, could write all the same.
        project.given("SET GLOBAL read_only = 1;");
        check_only_read(&project, "`read_only`");
    }
}

fn a_read_only_default_is_honoured(dialect: Dialect) {
    let mut project = migrated(Database::new(dialect));
    let separator = if project.dsn.contains('?') { '&' } else { '?' };
    project.dsn += &format!("{separator}default_transaction_read_only=on");
    check_only_read(&project, "default_transaction_read_only");
}
