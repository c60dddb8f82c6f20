//! The application's pool, and the settings that files run under.

use migrate_tests::{Database, Dialect, Expect, Project, Server, test_on};
use sqlx::Executor;
use sqlx::mysql::MySqlPoolOptions;

use crate::library::runner;

test_on!([mysql]: files_run_under_the_servers_mode, sqlx_mode_can_be_kept, no_file_sees_what_another_left,
    use_lasts_for_one_file, a_server_with_other_defaults);

#[tokio::test]
#[ignore = "needs MySQL or MariaDB: run scripts/test"]
async fn a_pool_of_one_lends_its_settings_and_gets_none_back() {
    let project = Project::new(Dialect::MySql);
    project.given("CREATE TABLE seen (what TEXT);");
    let record = "INSERT INTO seen VALUES (CONCAT_WS(' ', @tenant, @@div_precision_increment, @@foreign_key_checks + 0));";
    let meddle = "SET @tenant = 'other', div_precision_increment = 1, foreign_key_checks = 0;";
    project
        .file("0001_a.sql", format!("{record} {meddle}"))
        .file("0002_b.sql", format!("{record} {meddle}"));
    let options = MySqlPoolOptions::new().max_connections(1).after_connect(|connection, _| {
        let settings = "SET @tenant = 'ours', div_precision_increment = 9, autocommit = 0, sql_select_limit = 1";
        Box::pin(async move { connection.execute(settings).await.map(drop) })
    });
    let pool = options.connect(&project.dsn).await.unwrap();

    runner(&project).run(&pool).await.unwrap();
    assert_eq!(
        project.db.sql("SELECT * FROM seen;"),
        ["ours 9 1", "ours 9 1"]
    );
    let state = "SELECT CONCAT_WS(' ', @tenant, @@div_precision_increment, @@foreign_key_checks + 0, \
                 @@sql_mode LIKE '%PIPES_AS_CONCAT%')";
    assert_eq!(
        sqlx::query_scalar::<_, String>(state)
            .fetch_one(&pool)
            .await
            .unwrap(),
        "ours 9 1 1"
    );
    assert!(
        runner(&project)
            .run(&pool)
            .await
            .unwrap()
            .applied
            .is_empty()
    );
    pool.close().await;
}

fn files_run_under_the_servers_mode(dialect: Dialect) {
    let project = Project::new(dialect);
    project.file(
        "0001_a.sql",
        "CREATE TABLE count (n INT); INSERT INTO count VALUES (1 || 0); CREATE PROCEDURE p() DO 1;",
    );
    project.check(Expect::Applied);
    let mode = "SELECT sql_mode = @@global.sql_mode FROM information_schema.routines WHERE routine_schema = DATABASE();";
    assert_eq!(
        project.db.sql(&format!("SELECT n FROM count; {mode}")),
        ["1", "1"]
    );
}

fn sqlx_mode_can_be_kept(dialect: Dialect) {
    let project = Project::new(dialect);
    project.folder.settings(
        r#"session_sql = ["SET sql_mode = CONCAT(@@sql_mode, ',PIPES_AS_CONCAT,IGNORE_SPACE')"]"#,
    );
    project
        .file("0001_a.sql", "CREATE TABLE t (s TEXT);")
        .file("0002_b.sql", "INSERT INTO t VALUES ('a' || 'b');");
    project.check(Expect::Applied);
    assert_eq!(project.db.sql("SELECT s FROM t;"), ["ab"]);
}

fn no_file_sees_what_another_left(dialect: Dialect) {
    let project = Project::new(dialect);
    project.file(
        "0001_a.sql",
        "CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, n INT); INSERT INTO t VALUES ();",
    );
    project.file("0002_b.sql", "INSERT INTO t (n) VALUES (LAST_INSERT_ID());");
    project.file(
        "0003_c.sql",
        "CREATE TRIGGER marks BEFORE UPDATE ON t FOR EACH ROW SET SESSION auto_increment_increment = 50;",
    );
    project.file("0004_d.sql", "UPDATE t SET n = n + 1;");
    project.file(
        "0005_e.sql",
        "INSERT INTO t (n) VALUES (5); SET timestamp = 1, NAMES latin1;",
    );
    project.check(Expect::Applied);
    assert_eq!(project.db.sql("SELECT * FROM t;"), ["1|NULL", "2|1", "3|5"]);
    assert_eq!(
        project
            .db
            .value("SELECT COUNT(*) FROM schema_migrations WHERE applied_at > '2000-01-01';"),
        "5"
    );
}

fn use_lasts_for_one_file(dialect: Dialect) {
    let (project, other) = (Project::new(dialect), Database::new(dialect));
    other.sql("CREATE TABLE t (n INT);");
    project.file(
        "0001_a.sql",
        format!("USE {}; INSERT INTO t VALUES (1);", other.name()),
    );
    project
        .file(
            "0002_b.sql",
            "CREATE TABLE t (n INT); INSERT INTO t VALUES (2);",
        )
        .check(Expect::Applied);
    assert_eq!(
        [
            other.value("SELECT n FROM t;"),
            project.db.value("SELECT n FROM t;")
        ],
        ["1", "2"]
    );
    assert_eq!(project.db.history().len(), 2);
}

fn a_server_with_other_defaults(dialect: Dialect) {
    let server = Server::start(dialect);
    let project = Project::on(Database::on_server(dialect, server.url()));
    project.db.load_fixture();
    project.given(&format!(
        "CREATE TABLE wide (a TEXT, b TEXT, c BLOB);
        INSERT INTO wide SELECT REPEAT('''', seq * 300), REPEAT('é', 30000), REPEAT(X'00', 60000) FROM {};
        INSERT INTO wide SELECT seq, '', '' FROM {};",
        super::numbers(40),
        super::numbers(20_000)
    ));
    let before = project.db.dump();
    let strange = "SET GLOBAL sql_mode = 'ANSI,NO_BACKSLASH_ESCAPES,TRADITIONAL,PAD_CHAR_TO_FULL_LENGTH' /*M! ',EMPTY_STRING_IS_NULL' */,
        max_allowed_packet = 65536, sql_quote_show_create = 0, time_zone = '+03:00',
        completion_type = 'CHAIN', autocommit = 0, default_storage_engine = MyISAM, explicit_defaults_for_timestamp = 0;
        SET GLOBAL TRANSACTION ISOLATION LEVEL READ COMMITTED;";
    let usual = "SET GLOBAL sql_mode = DEFAULT, max_allowed_packet = DEFAULT, sql_quote_show_create = 1, autocommit = 1,
        time_zone = DEFAULT;";

    project.file(
        "0001_a.sql",
        "DELETE FROM customer; DROP TABLE wide, rate; DROP VIEW best_invoice; DROP EVENT yearly;",
    );
    project.file(
        "0002_b.sql",
        r"CREATE TABLE t (s TEXT); INSERT INTO t VALUES ('a\'); DROP TABLE t; -- ');",
    );
    project.given(strange);
    let run = project.cli("up").run();
    project.given(usual);
    run.exits(1)
        .mentions("NO_BACKSLASH_ESCAPES")
        .mentions("0002_b.sql");
    before.assert_undone_in(&project.db.dump());
}
