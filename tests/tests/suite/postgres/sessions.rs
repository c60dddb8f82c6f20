//! Each file behaves as if it ran alone, on the session that the pool gave.

use migrate_tests::{Expect, Project};
use sqlx::postgres::PgPoolOptions;
use sqlx::{AssertSqlSafe, Executor};

use crate::library::runner;

use super::{owned_project, project, require_version};

/// Applies `files`, and returns what they put into the table `seen`.
#[track_caller]
fn seen(project: &Project, files: &[&str]) -> Vec<String> {
    project.given(
        "CREATE TABLE public.seen (id serial, what text); \
        GRANT ALL ON seen, seen_id_seq TO PUBLIC;",
    );
    for (number, file) in files.iter().enumerate() {
        project.file(&format!("{}_file.sql", number + 1), file);
    }
    project.check(Expect::Applied);
    project.db.sql("SELECT what FROM public.seen ORDER BY id;")
}

fn see(what: &str) -> String {
    format!("INSERT INTO public.seen (what) SELECT {what};")
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn files_share_a_transaction_until_one_needs_a_commit() {
    let project = project("CREATE TYPE e AS ENUM ('a'); CREATE TABLE t (n int);");
    let id = see("pg_current_xact_id()");
    let ids = seen(
        &project,
        &[
            &id,
            &format!("{id} DO $$ BEGIN ALTER TYPE e ADD VALUE 'b'; END $$;"),
            &format!("SELECT 'b'::e; ALTER TABLE t ADD CONSTRAINT c CHECK (n > 0) NOT VALID; {id}"),
            &format!("ALTER TABLE t VALIDATE CONSTRAINT c; {id}"),
        ],
    );
    assert!(
        ids[0] == ids[1] && ids[1] != ids[2] && ids[2] != ids[3],
        "{ids:?}"
    );
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn an_enum_value_added_by_a_function_is_usable_in_the_next_file() {
    let project = project(
        "CREATE TYPE e AS ENUM ('a');
         CREATE FUNCTION grow() RETURNS void LANGUAGE plpgsql \
             AS $$ BEGIN ALTER TYPE e ADD VALUE 'b'; END $$;",
    );
    assert_eq!(seen(&project, &["SELECT grow();", &see("'b'::e")]), ["b"]);
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn roles_cursors_prepared_statements_and_custom_settings_end_with_their_file() {
    let project = project(
        "CREATE FUNCTION sneak() RETURNS text LANGUAGE sql AS $$ SELECT set_config('app.hidden', \
         'x', false) $$;",
    );
    let other = project.db.account("secret").name;
    let file =
        format!(
        "{} PREPARE p AS SELECT 1; DECLARE c CURSOR WITH HOLD FOR SELECT 1; SET app.shown = 'x'; \
         SELECT sneak();
         SET LOCAL work_mem = '99MB'; SET ROLE {other};",
        see("concat(current_user = session_user, current_setting('app.shown', true), \
             current_setting('app.hidden', true), current_setting('work_mem') = '99MB')")
    );
    let outside = format!("-- no-transaction\n{}", file.replace("LOCAL", ""));
    assert_eq!(seen(&project, &[&file, &file, &outside, &file]), ["tf"; 4]);
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn the_role_and_path_of_the_connection_stay() {
    let (mut project, owner) = owned_project("CREATE SCHEMA app;");
    project.dsn = format!(
        "{}?options[role]={owner}&options[search_path]=app&options[app.tenant]=7",
        project.db.dsn()
    );
    let look = see("concat_ws(' ', current_user, current_schema, current_setting('app.tenant'))");
    let file = format!("{look} SET ROLE NONE; SET search_path = public; SET app.tenant = 8;");
    assert_eq!(
        seen(&project, &[&file, &file]),
        [format!("{owner} app 7"), format!("{owner} app 7")]
    );
    assert_eq!(
        project
            .db
            .value("SELECT count(*) FROM app.schema_migrations;"),
        "2"
    );
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn what_is_local_to_a_file_outlasts_a_commit_that_the_run_adds() {
    let project = project("CREATE TYPE e AS ENUM ('a'); CREATE SCHEMA side;");
    let look = see("current_schema");
    let file = format!(
        "SET LOCAL search_path = side; CREATE TEMP TABLE w (n int) ON COMMIT DROP;
         ALTER TYPE public.e ADD VALUE 'b'; INSERT INTO w VALUES (1); {look}"
    );
    assert_eq!(seen(&project, &[&file, &look]), ["side", "public"]);
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn set_constraints_ends_with_its_file() {
    let project = project(
        "CREATE TABLE p (id int PRIMARY KEY); \
         CREATE TABLE lazy (p int REFERENCES p INITIALLY DEFERRED);
         CREATE TABLE eager (p int REFERENCES p DEFERRABLE);",
    );
    project.file("1_a.sql", "SET CONSTRAINTS ALL IMMEDIATE;");
    project.file(
        "2_b.sql",
        "INSERT INTO lazy VALUES (1); INSERT INTO p VALUES (1); SET CONSTRAINTS ALL DEFERRED;",
    );
    project.file(
        "3_c.sql",
        "INSERT INTO eager VALUES (2);\nINSERT INTO p VALUES (2);",
    );
    project.check(Expect::Undone).failed_at("3_c.sql:1");
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_file_may_choose_its_isolation_level() {
    for choice in [
        "SET TRANSACTION ISOLATION LEVEL SERIALIZABLE",
        "SET LOCAL TRANSACTION ISOLATION LEVEL SERIALIZABLE",
        "SET transaction_isolation = 'serializable'",
    ] {
        let file = format!(
            "{choice}; {}",
            see("current_setting('transaction_isolation')")
        );
        assert_eq!(
            seen(&project(""), &[&see("1"), &file])[1],
            "serializable",
            "{choice}"
        );
    }
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_begin_that_fails_inside_a_files_own_transaction_is_undone() {
    let project = project("CREATE TABLE t (n int);");
    let file = "-- no-transaction\nBEGIN; \
        INSERT INTO t VALUES (1);\nBEGIN ISOLATION LEVEL SERIALIZABLE;\nROLLBACK;";
    project
        .file("1_a.sql", file)
        .check(Expect::Undone)
        .failed_at("1_a.sql:3");
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_file_may_deallocate_what_the_run_has_prepared() {
    let project = project("CREATE TABLE t (n int); INSERT INTO t VALUES (1);");
    super::undo(
        &project,
        &[
            "DEALLOCATE ALL; DELETE FROM t;",
            "DEALLOCATE ALL; DROP TABLE t;",
        ],
    );
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_column_may_be_called_stdin() {
    let project = project("CREATE TABLE job (stdin text);");
    project
        .file("1_a.sql", "COPY (SELECT stdin FROM job) TO STDOUT;")
        .check(Expect::Applied);
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_limit_on_idle_sessions_does_not_end_a_run_that_pauses_since_14() {
    let mut project = project("CREATE TABLE t (n int);");
    require_version(&project.db, 14);
    let mut reader = project.db.session();
    reader.sql("BEGIN; SELECT FROM t;");
    project.dsn = format!("{}?options[idle_session_timeout]=3s", project.db.dsn());
    project.file(
        "1_a.sql",
        "SET lock_timeout = '10ms'; ALTER TABLE t ADD m int;",
    );
    project.check(Expect::Undone).mentions("55P03");
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn odd_statements_leave_the_connection_fit_and_locked() {
    let project = project("");
    let locks =
        see("count(*) FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()");
    let odd = format!(
        "-- no-transaction\nDISCARD ALL; SET temp_buffers = '9MB'; CREATE TEMP TABLE w AS SELECT 1;
         COPY (SELECT 1) TO STDOUT; SET client_encoding = 'LATIN1'; {} {locks}",
        see("'雪'")
    );
    assert_eq!(seen(&project, &[&odd]), ["雪", "1"]);
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn the_history_is_found_after_a_file_changes_the_path_for_good() {
    let project = project("");
    let name = project.db.name();
    project
        .file(
            "1_a.sql",
            format!("CREATE SCHEMA app; ALTER DATABASE {name} SET search_path = app;"),
        )
        .check(Expect::Applied);
    project.cli("up").run().ends(0, "up-to-date");
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn the_history_is_found_after_a_file_makes_the_first_schema_of_the_path() {
    let project = project("");
    project
        .file("1_a.sql", "CREATE SCHEMA AUTHORIZATION CURRENT_USER;")
        .check(Expect::Applied);
    project.cli("up").run().ends(0, "up-to-date");
}

#[tokio::test]
#[ignore = "needs PostgreSQL: run scripts/test"]
async fn a_pool_of_one_lends_its_session_and_gets_none_back() {
    const STATE: &str = "concat_ws(' ', current_user = session_user, current_schema, \
        current_setting('app.tenant'), \
        current_setting('app.unnamed' || '_in_any_file'), current_setting('lock_timeout'), \
            (TABLE pools_own))";
    let (project, owner) = owned_project("CREATE SCHEMA app; CREATE TABLE seen (what text);");
    let meddle = "CREATE TEMP TABLE own (n int); RESET ROLE; RESET search_path; \
        SET app.tenant = 8; SET lock_timeout = 1;";
    let file = format!("{} {meddle}", see(STATE));
    project
        .file("1_a.sql", &file)
        .file("2_b.sql", format!("-- no-transaction\n{file}"))
        .file("3_c.sql", &file);
    let options = PgPoolOptions::new()
        .max_connections(1)
        .after_connect(move |connection, _| {
            let session = format!(
                "SET ROLE {owner}; SET search_path = app; SET app.tenant = 7; \
             SET app.unnamed_in_any_file = x;
             SET lock_timeout = '9s'; CREATE TEMP TABLE pools_own AS SELECT 1"
            );
            Box::pin(async move { connection.execute(AssertSqlSafe(session)).await.map(drop) })
        });
    let pool = options.connect(&project.db.dsn()).await.unwrap();

    runner(&project).run(&pool).await.unwrap();
    assert_eq!(project.db.sql("TABLE seen;"), ["f app 7 x 9s 1"; 3]);
    let state = sqlx::query_scalar::<_, String>(AssertSqlSafe(format!("SELECT {STATE}")));
    assert_eq!(state.fetch_one(&pool).await.unwrap(), "f app 7 x 9s 1");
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
