//! What a DSN or an option says is honoured, refused, or reported as ignored.

use migrate_runtime::{Database, ErrorKind, Outcome, connect};
use migrate_tests::{Cli, Dialect, Expect, Project, Run, test_on};

use crate::library::{block_on, runner};

test_on!(all: an_ignored_parameter_is_in_the_report, a_library_user_gets_the_warnings_too,
    another_history_table_is_refused_until_the_folder_names_it);
test_on!([postgres]: each_spelling_of_a_schema_is_honoured, a_schema_that_is_missing_is_made,
    libpqs_keywords_are_read, settings_reach_the_session, a_parameter_that_cannot_be_honoured_is_refused);
test_on!([mysql]: session_variables_are_set, a_variable_that_cannot_be_set_is_refused, login_works_without_tls);
test_on!([sqlite]: pragmas_are_set, a_key_is_refused_without_sqlcipher, a_url_is_no_backup_folder,
    a_dry_run_only_shows);
test_on!([postgres]: backup_and_restore_read_the_settings_of_a_broken_folder);

fn with_query(project: &mut Project, query: &str) {
    let dsn = project.db.dsn();
    let separator = if dsn.contains('?') { '&' } else { '?' };
    project.dsn = format!("{dsn}{separator}{query}");
}

fn warnings(run: &Run) -> String {
    run.report["warnings"].to_string()
}

fn an_ignored_parameter_is_in_the_report(dialect: Dialect) {
    let mut project = Project::new(dialect);
    with_query(&mut project, "connection_limit=5&colour=hunter2");
    project.file("1_a.sql", "CREATE TABLE t (n INT);");
    for command in ["plan", "up", "up", "status"] {
        let run = project.cli(command).run().exits(0);
        let warnings = warnings(&run);
        assert!(
            warnings.contains("`connection_limit`") && warnings.contains("`colour`"),
            "{run}"
        );
        assert!(!run.says("hunter2"), "{run}");
    }
    with_query(&mut project, "connection_limit=5&x-migrations-tabel=h");
    let run = project.cli("up").run().ends(2, "refused");
    assert!(warnings(&run).contains("`connection_limit`"), "{run}");
}

fn a_library_user_gets_the_warnings_too(dialect: Dialect) {
    let mut project = Project::new(dialect);
    with_query(&mut project, "colour=red");
    project.file("1_a.sql", "CREATE TABLE t (n INT);");
    block_on(async {
        let opened = connect(&project.dsn).await.unwrap();
        for outcome in [Outcome::Applied, Outcome::UpToDate] {
            let database = match &opened {
                Database::Sqlite(pool) => Database::from(pool),
                other => other.clone(),
            };
            let report = runner(&project).run(database).await.unwrap();
            assert_eq!(report.outcome, outcome);
            assert!(report.warnings.join("").contains("`colour`"), "{report}");
        }
    });
}

fn another_history_table_is_refused_until_the_folder_names_it(dialect: Dialect) {
    let mut project = Project::new(dialect);
    with_query(&mut project, "x-migrations-table=shop_history");
    project.file("1_a.sql", "CREATE TABLE t (n INT);");
    project.check(Expect::Invalid).mentions("migrate.toml");
    project.folder.settings("table = \"shop_history\"");
    project.check(Expect::Applied);
    assert_eq!(project.db.value("SELECT count(*) FROM shop_history"), "1");
}

fn each_spelling_of_a_schema_is_honoured(dialect: Dialect) {
    for (prefix, query) in [
        ("", "search_path=%22My%20App%22,public"),
        ("", "schema=My%20App"),
        ("", "options=-c%20search_path%3D%22My%5C%20App%22"),
        ("jdbc:", "currentSchema=%22My+App%22"),
    ] {
        let mut project = Project::new(dialect);
        project.given(
            r#"CREATE SCHEMA "My App"; CREATE TABLE item AS SELECT 1 n; CREATE TABLE "My App".item AS SELECT 1 n;"#,
        );
        with_query(&mut project, query);
        project.dsn.insert_str(0, prefix);
        project
            .file("1_a.sql", "SELECT 1;")
            .file("2_b.sql", "DELETE FROM item;");
        project.check(Expect::Applied);
        let counts = r#"SELECT concat((SELECT count(*) FROM "My App".item), (SELECT count(*) FROM public.item))"#;
        assert_eq!(project.db.value(counts), "01", "{query}");
        project.check(Expect::UpToDate);
    }
}

fn a_schema_that_is_missing_is_made(dialect: Dialect) {
    let mut project = Project::new(dialect);
    with_query(&mut project, "schema=app");
    project.file("1_a.sql", "CREATE TABLE t (n INT);");
    project.check(Expect::Applied);
    assert_eq!(project.db.value("SELECT count(*) FROM app.t"), "0");
}

fn settings_reach_the_session(dialect: Dialect) {
    for zone in ["TimeZone=Asia/Tokyo", "options=--timezone%3DAsia/Tokyo"] {
        let mut project = Project::new(dialect);
        with_query(
            &mut project,
            &format!("{zone}&work_mem=5MB&app.tenant=it%27s%20a%5Cb"),
        );
        project.file("1_a.sql", "SET timezone = 'UTC';").file(
            "2_b.sql",
            "CREATE TABLE t AS SELECT concat_ws(' ', current_setting('timezone'), current_setting('work_mem'),
                current_setting('app.tenant')) AS s;",
        );
        project.check(Expect::Applied);
        assert_eq!(
            project.db.value("SELECT s FROM t"),
            r"Asia/Tokyo 5MB it's a\b"
        );
    }
}

fn a_parameter_that_cannot_be_honoured_is_refused(dialect: Dialect) {
    let mut project = Project::new(dialect);
    project.file("1_a.sql", "CREATE TABLE t (n INT);");
    for (query, words) in [
        ("serach_path=app", "write `search_path`"),
        ("schema=a&search_path=b", "contradicts"),
        ("service=shop", "service file"),
        ("timezone=Nowhere/Land", "Nowhere"),
    ] {
        with_query(&mut project, query);
        let run = project.cli("up").run().mentions(words);
        assert_eq!(run.outcome(), "refused", "{run}");
    }
    assert!(project.db.history().is_empty());
}

fn session_variables_are_set(dialect: Dialect) {
    for (prefix, query) in [
        (
            "",
            "sql_mode=%27NO_ZERO_DATE,ALLOW_INVALID_DATES%27&foreign_key_checks=0&time_zone=%27%2B02:00%27",
        ),
        (
            "jdbc:",
            "sessionVariables=sql_mode='NO_ZERO_DATE,ALLOW_INVALID_DATES',foreign_key_checks=OFF,time_zone='+02:00'",
        ),
    ] {
        let mut project = Project::new(dialect);
        with_query(&mut project, query);
        project.dsn.insert_str(0, prefix);
        project.file(
            "1_a.sql",
            "CREATE TABLE t (s TEXT);
             INSERT INTO t SELECT CONCAT_WS(' ', @@sql_mode, @@foreign_key_checks + 0, @@time_zone);",
        );
        project.check(Expect::Applied);
        assert_eq!(
            project.db.value("SELECT s FROM t"),
            "NO_ZERO_DATE,ALLOW_INVALID_DATES 0 +02:00"
        );
    }
}

fn a_variable_that_cannot_be_set_is_refused(dialect: Dialect) {
    let mut project = Project::new(dialect);
    project.file("1_a.sql", "CREATE TABLE t (n INT);");
    for query in [
        "sql_mod=ANSI",
        "sql_mode=NO_SUCH_MODE",
        "sql_mode=x%27;CREATE%20DATABASE%20no_such;%27",
        "sessionVariables=no_such=1",
        "schema=other",
        "tls=custom",
    ] {
        with_query(&mut project, query);
        project.check(Expect::Invalid);
    }
}

/// Oracle's MySQL has not cached a new account's password, and asks for it under RSA.
fn login_works_without_tls(dialect: Dialect) {
    let mut project = Project::new(dialect);
    project.dsn = format!("{}?ssl-mode=disabled", project.db.account("secret").dsn);
    project.file("1_a.sql", "CREATE TABLE t (n INT);");
    project.check(Expect::Applied);
}

fn pragmas_are_set(dialect: Dialect) {
    for (prefix, query) in [
        ("sqlite3://", "_fk=0&_rt=true&_journal_mode=DELETE"),
        (
            "",
            "_pragma=foreign_keys(0)&_pragma=recursive_triggers%3D1&_pragma=journal_mode(delete)",
        ),
        (
            "jdbc:sqlite:",
            "foreign_keys=false&recursive_triggers=on&journal_mode=DELETE",
        ),
    ] {
        let mut project = Project::new(dialect);
        project.dsn = format!("{prefix}{}?{query}", project.db.path().display());
        project.file(
            "1_a.sql",
            "CREATE TABLE t AS SELECT foreign_keys || recursive_triggers AS s
             FROM pragma_foreign_keys, pragma_recursive_triggers;",
        );
        project.check(Expect::Applied);
        assert_eq!(project.db.value("SELECT s FROM t"), "01", "{query}");
        assert_eq!(project.db.value("PRAGMA journal_mode"), "delete", "{query}");
    }
}

fn a_key_is_refused_without_sqlcipher(dialect: Dialect) {
    let mut project = Project::new(dialect);
    let path = project.scratch().join("new.db");
    for query in [
        "key=hunter2",
        "_pragma=key('hunter2')",
        "_pragma_key=a&hunter2",
    ] {
        project.dsn = format!("file:{}?{query}", path.display());
        let run = project.cli("up").run().exits(2).mentions("SQLCipher");
        assert!(!run.says("hunter2") && !path.exists(), "{run}");
    }
    std::fs::write(&path, [7; 4096]).unwrap();
    project.dsn = path.display().to_string();
    project
        .cli("up")
        .run()
        .exits(1)
        .mentions("if it is encrypted");
}

fn a_url_is_no_backup_folder(dialect: Dialect) {
    let project = Project::new(dialect);
    project.file("1_a.sql", "CREATE TABLE t (n INT);");
    let up = || {
        let mut cli = Cli::new(["up", "--dsn", "new.db", "--source"]).arg(project.folder.path());
        cli.command.current_dir(project.scratch());
        cli
    };
    let entries = || std::fs::read_dir(project.scratch()).unwrap().count();
    let before = entries();
    for cli in [
        up().args(["--backup-dir", "s3://me:hunter2@bucket/x", "--no-backup"]),
        up().env("MIGRATE_BACKUP_DIR", "ftp://host"),
    ] {
        assert!(!cli.run().exits(2).mentions("is a URL").says("hunter2"));
    }
    assert_eq!(entries(), before);
    let error = block_on(async {
        let database = connect(&project.dsn).await.unwrap();
        let runner = runner(&project)
            .backup_dir("az://box?sig=x")
            .no_backup(true);
        runner.run(&database).await.unwrap_err()
    });
    assert_eq!(error.kind(), ErrorKind::Usage, "{error}");
}

fn a_dry_run_only_shows(dialect: Dialect) {
    let project = Project::new(dialect);
    project.file("1_a.sql", "CREATE TABLE t (n INT);");
    for (flag, words) in [
        ("--dry-run", "1_a.sql"),
        ("--help", "Usage"),
        ("--version", "cargo-migrate"),
    ] {
        project.cli("up").arg(flag).run().exits(0).mentions(words);
    }
    project
        .cli("down")
        .args(["--to", "0", "--dry-run"])
        .run()
        .exits(2);
    assert!(project.db.history().is_empty());
}

fn backup_and_restore_read_the_settings_of_a_broken_folder(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given(
        "CREATE TABLE t (n INT);
         CREATE OPERATOR FAMILY odd USING btree; CREATE ACCESS METHOD other TYPE TABLE HANDLER heap_tableam_handler;",
    );
    project.file("1_a.sql", "CREATE TABEL;");
    let command = |name| project.cli(name).arg("--source").arg(project.folder.path());
    command("backup").run().exits(1).mentions("incomplete");
    project.folder.settings("allow_incomplete_backup = true");
    let backup = command("backup").run().exits(0).backup();
    command("restore").arg(backup).arg("--yes").run().exits(0);
}

fn libpqs_keywords_are_read(dialect: Dialect) {
    let mut project = Project::new(dialect);
    let account = project.db.account(r"hunter2 it's\@/");
    let url = project.db.url();
    let login = format!(
        "host={} port = {} dbname={} user={} options='-c app.tenant=7'",
        url.host_str().unwrap(),
        url.port().unwrap_or(5432),
        project.db.name(),
        account.name
    );
    project.file(
        "1_a.sql",
        "CREATE TABLE t AS SELECT current_setting('app.tenant');",
    );
    project.dsn = format!(r"{login} password=hunter2 it's\@/");
    let refused = project.cli("up").run().exits(2).mentions("single quotes");
    project.dsn = format!(r"{login} password='hunter2 it\'s\\@/'");
    let applied = project.check(Expect::Applied);
    assert_eq!(project.db.value("TABLE t;"), "7");
    assert!(!refused.says("hunter2") && !applied.says("hunter2"));
}
