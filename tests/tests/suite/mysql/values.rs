//! Values that do not come back from their printed form alone.

use migrate_tests::{Database, Dialect, Expect, Project, Server, Vendor, test_on};

use super::backups::survives;
use super::{FAILURE, undone};

test_on!([mysql]: generated_columns_keep_the_zone_they_were_written_in, an_empty_label_is_not_the_error_value,
    a_generated_value_that_does_not_come_back_is_reported, a_server_with_a_zone_and_a_low_packet_limit,
    a_check_comes_back_in_a_zone_that_its_rows_pass, rows_unique_only_in_their_zone_stop_the_run);
test_on!([mariadb]: generated_times_and_history_keep_their_zone);

fn generated_columns_keep_the_zone_they_were_written_in(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given(
        "CREATE TABLE t (id INT, at TIMESTAMP(3) NULL, day DATE AS (at) STORED, clock TIME AS (TIME(at)) VIRTUAL,
            label VARCHAR(30) AS (CONCAT('at ', clock)) STORED, UNIQUE (day), CONSTRAINT early CHECK (HOUR(at) < 12));
        SET time_zone = '+09:00'; INSERT INTO t (id, at) VALUES (1, '2024-03-01 05:00:00.123'), (2, NULL);
        SET time_zone = '+00:00'; INSERT INTO t (id, at) VALUES (3, '2024-02-29 11:00:00');
        SET time_zone = '+05:45'; INSERT INTO t (id, at) VALUES (4, '2024-03-03 01:00:00');
        SET time_zone = '-08:00'; INSERT INTO t (id, at) VALUES (5, '2024-03-04 11:00:00');",
    );
    survives(
        &project,
        "SELECT id, UNIX_TIMESTAMP(at), day, label FROM t ORDER BY id;",
    );
    undone(&project, &["DELETE FROM t"]);

    let project = Project::new(dialect);
    project.given(
        "SET time_zone = '+09:00'; CREATE TABLE t (at TIMESTAMP NULL, day DATE AS (DATE(at)) STORED);
        INSERT INTO t (at) VALUES ('2024-03-01 05:00:00');",
    );
    // Adding a check copies the table, in the zone of the file's session.
    undone(&project, &["ALTER TABLE t ADD CHECK (at IS NOT NULL)"]);
}

fn a_check_comes_back_in_a_zone_that_its_rows_pass(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given(
        "SET time_zone = '+09:00';
        CREATE TABLE t (id INT PRIMARY KEY, at TIMESTAMP NULL, CONSTRAINT k CHECK (HOUR(at) = 9));
        INSERT INTO t VALUES (1, '2020-01-01 09:00:00'), (2, NULL);",
    );
    let run = undone(&project, &["ALTER TABLE t DROP CONSTRAINT k"]);
    assert_eq!(run.each("undone", "by")[1], "inverse");
}

fn rows_unique_only_in_their_zone_stop_the_run(dialect: Dialect) {
    let keys = Vendor::current().pick(
        &["(day)", "(n, label(10) DESC)", "(n, (DATE(at)))"][..],
        &["(day)", "(n, label(10) DESC)"][..],
    );
    for key in keys {
        let project = Project::new(dialect);
        project.given(&format!(
            "CREATE TABLE t (n INT DEFAULT 1, at TIMESTAMP NULL, day DATE AS (at) VIRTUAL,
                label VARCHAR(30) AS (CONCAT(at)) VIRTUAL, UNIQUE KEY daily {key});
            SET time_zone = '+09:00';
            INSERT INTO t (at) VALUES ('2020-01-01 23:00:00'), (NULL), (NULL);"
        ));
        undone(&project, &["TRUNCATE t"]);

        project.given("SET time_zone = '+09:00'; INSERT INTO t (at) VALUES ('2020-01-02 01:00');");
        project
            .check_with(Expect::Refused, &["--retry"])
            .mentions("`daily`")
            .mentions("allow_incomplete_backup");
        project.cli("backup").run().exits(1).mentions("`daily`");

        project
            .file("0000_step.sql", "CREATE TABLE unrelated (n INT);")
            .file("0001_step.sql", "DO 1;")
            .check_with(Expect::Applied, &["--retry"]);
        project
            .file("0002_step.sql", "TRUNCATE t;")
            .check_with(Expect::Applied, &["--allow-incomplete-backup"]);
    }
}

fn generated_times_and_history_keep_their_zone(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given(
        "CREATE TABLE seconds (local DATETIME, epoch BIGINT AS (UNIX_TIMESTAMP(local)) STORED) WITH SYSTEM VERSIONING;
        CREATE TABLE stamps (local DATETIME, at TIMESTAMP AS (local) STORED);
        SET time_zone = '+09:00';
        INSERT INTO seconds (local) VALUES ('2024-03-01 05:00:00'); UPDATE seconds SET local = '2024-03-02';
        INSERT INTO stamps (local) VALUES ('2024-03-01 05:00:00');",
    );
    survives(
        &project,
        "SELECT epoch, row_start, row_end, at FROM seconds FOR SYSTEM_TIME ALL, stamps ORDER BY 1;",
    );
}

fn an_empty_label_is_not_the_error_value(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given(
        "SET sql_mode = ''; CREATE TABLE t (id INT, e ENUM('a', ''), s SET('', 'b'));
        INSERT INTO t VALUES (1, 'no such', 0), (2, '', 1), (3, 'a', 3), (4, NULL, NULL);",
    );
    survives(&project, "SELECT id, e + 0, s + 0 FROM t;");
}

/// The value was computed under a setting that nothing records.
fn a_generated_value_that_does_not_come_back_is_reported(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given(
        "SET div_precision_increment = 12;
        CREATE TABLE t (n INT, third DECIMAL(20, 18) AS (n / 3) STORED); INSERT INTO t (n) VALUES (1);",
    );
    let before = project.db.dump();
    let backup = project.cli("backup").run().exits(0).backup();
    project
        .cli("restore")
        .arg(&backup)
        .arg("--yes")
        .run()
        .exits(1)
        .mentions("generated");
    before.assert_same(&project.db.dump());

    project
        .file("0001_a.sql", "DELETE FROM t;")
        .file("0002_b.sql", FAILURE);
    project
        .cli("up")
        .run()
        .ends(3, "needs-operator")
        .mentions("generated");
    let knowingly = project
        .cli("restore")
        .arg(&backup)
        .args(["--yes", "--allow-incomplete-backup"]);
    knowingly.run().exits(0).mentions("generated");
    assert_eq!(project.db.sql("SELECT n FROM t;"), ["1"]);
}

fn a_server_with_a_zone_and_a_low_packet_limit(dialect: Dialect) {
    let server = Server::start(dialect);
    let on_the_server = || Project::on(Database::on_server(dialect, server.url()));
    let project = on_the_server();
    let index = Vendor::current().pick("KEY by_day ((DATE(at)))", "KEY by_time (at)");
    project.given(&format!(
        "SET GLOBAL time_zone = '+09:00'; SET time_zone = '+09:00';
        CREATE TABLE t (id INT PRIMARY KEY, at TIMESTAMP NULL, hour INT AS (HOUR(at)) STORED, {index},
            CONSTRAINT early CHECK (HOUR(at) < 12));
        INSERT INTO t (id, at) VALUES (1, '2024-03-01 05:00:00');
        CREATE TABLE u (doc JSON, body LONGBLOB); INSERT INTO u VALUES ('[1]', REPEAT('x', 3000000));"
    ));
    undone(
        &project,
        &["DELETE FROM t", "ALTER TABLE t DROP CONSTRAINT early"],
    );
    assert_eq!(
        project
            .db
            .sql("SELECT id FROM t WHERE DATE(at) = '2024-03-01';"),
        ["1"]
    );

    let backup = project.check(Expect::Undone).backup();
    project.given("SET GLOBAL max_allowed_packet = 2097152;");
    let other = on_the_server();
    let run = other.cli("restore").arg(backup).arg("--yes").run();
    run.exits(1).mentions("max_allowed_packet");
}
