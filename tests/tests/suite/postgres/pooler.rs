//! Behind a real PgBouncer.

use std::fs;
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Stdio};

use migrate_runtime::Outcome;
use migrate_tests::{Dialect, Expect, Project, Running, test_on, tool, wait_until};

use super::{FAIL, project};
use crate::library::{block_on, runner};

test_on!([postgres]: transactions_and_backups_work_and_leave_nothing_behind,
    starts_at_once_apply_each_file_once, a_commit_that_fails_leaves_no_lock_behind,
    what_needs_no_transaction_is_refused, a_setting_that_would_be_lost_is_refused,
    an_applications_pool_is_told_what_to_set, session_mode_runs_everything);

const ONE_CONNECTION: &str = "pool_mode = transaction\ndefault_pool_size = 1";
const TABLE: &str = "CREATE TABLE t (id int PRIMARY KEY, n int); INSERT INTO t VALUES (1, 1);";

/// A PgBouncer in front of the project's database, with its stock settings but for those given.
struct Pooler {
    process: Child,
    dsn: String,
}

impl Pooler {
    fn start(project: &mut Project, settings: &str) -> Self {
        let free = TcpListener::bind("127.0.0.1:0").unwrap().local_addr();
        let port = free.unwrap().port();
        let mut url = project.db.url();
        let password = url
            .password()
            .map(|password| format!("password={password}"));
        let text = format!(
            "[databases]\n* = host={} port={} user={} {}\n[pgbouncer]\nlisten_addr = 127.0.0.1\n\
             listen_port = {port}\nunix_socket_dir =\nauth_type = any\n{settings}\n",
            url.host_str().unwrap(),
            url.port().unwrap_or(5432),
            url.username(),
            password.unwrap_or_default()
        );
        let file = project.scratch().join("pgbouncer.ini");
        fs::write(&file, text).unwrap();
        let mut command = tool("pgbouncer");
        if tool("id").arg("-u").output().unwrap().stdout == b"0\n" {
            command.args(["-u", "nobody"]);
        }
        let process = command.arg(file).stderr(Stdio::null()).spawn();
        url.set_host(Some("127.0.0.1")).unwrap();
        url.set_port(Some(port)).unwrap();
        project.dsn = url.into();
        let pooler = Self {
            process: process.expect("pgbouncer is not installed"),
            dsn: project.dsn.clone(),
        };
        wait_until("PgBouncer listens", || {
            TcpStream::connect(("127.0.0.1", port)).is_ok()
        });
        pooler
    }

    /// What the next client finds on its server connection, and the database's advisory locks.
    fn leftovers(&self) -> String {
        let sql = "SELECT name FROM pg_settings WHERE source = 'session' \
                AND name NOT IN ('application_name', 'client_encoding', 'TimeZone', 'DateStyle') \
            UNION ALL SELECT name FROM pg_prepared_statements \
            UNION ALL SELECT relname FROM pg_class WHERE relnamespace = pg_my_temp_schema() \
            UNION ALL SELECT 'a lock' FROM pg_locks JOIN pg_database d ON d.oid = database \
                WHERE locktype = 'advisory' AND datname = current_database()";
        let output = tool("psql")
            .args(["-XAtc", sql, &self.dsn])
            .output()
            .unwrap();
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stdout).unwrap()
    }
}

impl Drop for Pooler {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

fn transactions_and_backups_work_and_leave_nothing_behind(_: Dialect) {
    let mut project = project(&format!("{TABLE} CREATE TYPE e AS ENUM ('a');"));
    let pooler = Pooler::start(&mut project, ONE_CONNECTION);
    let before = project.db.dump();
    let backup = project.check(Expect::RoundTrip).backup();
    project
        .file(
            "1_a.sql",
            "SET work_mem = '9MB'; CREATE TEMP TABLE notes (n int); PREPARE p AS SELECT 1; \
             SELECT pg_advisory_lock(7); UPDATE t SET n = n + 1;",
        )
        // The new value makes the run commit here.
        .file("2_b.sql", "ALTER TYPE e ADD VALUE 'b';")
        .file("3_c.sql", FAIL);
    project.cli("plan").run().exits(0);
    project.check(Expect::Undone);
    assert_eq!(pooler.leftovers(), "");

    project.file("3_c.sql", "ALTER TABLE t ADD m e DEFAULT 'b';");
    project.cli("up").stepped().reach("after-commit").kill();
    wait_until("nothing is left", || pooler.leftovers().is_empty());
    project.check(Expect::Applied);
    assert_eq!(project.db.value("TABLE t;"), "1|2|b");
    project.check(Expect::UpToDate);
    project
        .cli("restore")
        .arg(backup)
        .arg("--yes")
        .run()
        .exits(0);
    before.assert_same(&project.db.dump());
    assert_eq!(pooler.leftovers(), "");
}

fn starts_at_once_apply_each_file_once(_: Dialect) {
    let mut project = project(TABLE);
    let pooler = Pooler::start(
        &mut project,
        "pool_mode = transaction\ndefault_pool_size = 2",
    );
    project.file("1_a.sql", "UPDATE t SET n = n + 1; SELECT pg_sleep(0.3);");
    let mut starts: Vec<_> = (0..4).map(|_| project.cli("up").spawn()).collect();
    project.dsn = project.db.dsn();
    starts.push(project.cli("up").spawn());
    let runs = starts
        .into_iter()
        .map(Running::wait)
        .map(|run| run.exits(0));
    assert_eq!(runs.filter(|run| run.outcome() == "applied").count(), 1);
    assert_eq!(project.db.value("SELECT n FROM t;"), "2");
    assert_eq!(pooler.leftovers(), "");
}

/// A commit that fails is the one moment at which the pooler takes the connection back.
fn a_commit_that_fails_leaves_no_lock_behind(_: Dialect) {
    let mut project = project(TABLE);
    let pooler = Pooler::start(&mut project, "pool_mode = transaction");
    project
        .file("0_first.sql", "SELECT 1;")
        .check(Expect::Applied);
    project.given(
        "CREATE FUNCTION fail() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE ''late''; END';
         CREATE CONSTRAINT TRIGGER late AFTER INSERT ON schema_migrations INITIALLY DEFERRED
             FOR EACH ROW EXECUTE FUNCTION fail();",
    );
    project.file("1_a.sql", "UPDATE t SET n = n + 1;");
    project.check(Expect::Undone).mentions("late");
    assert_eq!(pooler.leftovers(), "");
}

fn what_needs_no_transaction_is_refused(_: Dialect) {
    let mut project = project(TABLE);
    let _pooler = Pooler::start(&mut project, ONE_CONNECTION);
    project.file("1_a.sql", "DELETE FROM t;").file(
        "2_b_notx.sql",
        "CREATE INDEX CONCURRENTLY IF NOT EXISTS i ON t (n);",
    );
    project
        .cli("plan")
        .run()
        .exits(0)
        .mentions("would be refused");
    let run = project.check(Expect::Refused).mentions("2_b_notx.sql");
    run.mentions("PgBouncer").mentions("direct connection");
    assert!(project.backups().is_empty());
}

fn a_setting_that_would_be_lost_is_refused(_: Dialect) {
    let mut project = project("CREATE SCHEMA app;");
    let settings = format!("{ONE_CONNECTION}\nignore_startup_parameters = options");
    let pooler = Pooler::start(&mut project, &settings);
    project.file(
        "1_a.sql",
        "CREATE TABLE t AS SELECT current_setting('timezone');",
    );
    for parameter in ["schema=app", "search_path=app", "work_mem=9MB"] {
        project.dsn = format!("{}?{parameter}", pooler.dsn);
        project.check(Expect::Invalid).mentions("ALTER ROLE");
    }
    project.dsn = format!("{}?schema=public&timezone=Asia/Tokyo", pooler.dsn);
    project.check(Expect::Applied);
    assert_eq!(project.db.value("TABLE public.t;"), "Asia/Tokyo");
    assert_eq!(pooler.leftovers(), "");
}

fn an_applications_pool_is_told_what_to_set(_: Dialect) {
    let mut project = project("");
    let pooler = Pooler::start(&mut project, ONE_CONNECTION);
    project.file("1_a.sql", TABLE);
    block_on(async {
        let options: sqlx::postgres::PgConnectOptions = pooler.dsn.parse().unwrap();
        let pool = sqlx::PgPool::connect_lazy_with(options.clone());
        let error = runner(&project).run(&pool).await.unwrap_err();
        assert!(
            error.to_string().contains("ignore_startup_parameters"),
            "{error}"
        );
        let pool = sqlx::PgPool::connect_lazy_with(options.extra_float_digits(None));
        let report = runner(&project).run(&pool).await.unwrap();
        assert_eq!(report.outcome, Outcome::Applied);
        sqlx::raw_sql("TABLE t").execute(&pool).await.unwrap();
    });
    assert_eq!(pooler.leftovers(), "");
}

fn session_mode_runs_everything(_: Dialect) {
    let mut project = project(TABLE);
    let _pooler = Pooler::start(&mut project, "pool_mode = session");
    super::undo(&project, &["DROP TABLE t;"]);
    project
        .file("99_fail.sql", "SELECT 1;")
        .check(Expect::Applied);
}
