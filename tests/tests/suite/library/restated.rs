//! MySQL's `MODIFY` and `CHANGE` are undone in place only where the live column shows that no value
//! changed.

use migrate_tests::{Dialect, Expect, Project, test_on};

test_on!([mysql]: a_change_is_undone_in_place_only_if_it_kept_the_values);

fn a_change_is_undone_in_place_only_if_it_kept_the_values(dialect: Dialect) {
    for (column, value, restated, by) in [
        (
            "VARCHAR(9)",
            "'long text'",
            "VARCHAR(9) DEFAULT 'x'",
            "inverse",
        ),
        (
            "INT UNSIGNED NOT NULL",
            "7",
            "INTEGER UNSIGNED NOT NULL COMMENT 'x' FIRST",
            "inverse",
        ),
        ("VARCHAR(20)", "'long text'", "VARCHAR(4)", "snapshot"),
        ("VARCHAR(9)", "NULL", "VARCHAR(9) NOT NULL", "snapshot"),
        ("VARBINARY(9)", "x'ff'", "VARCHAR(9)", "snapshot"),
        (
            "VARCHAR(9) CHARACTER SET utf16",
            "'é'",
            "VARCHAR(9)",
            "snapshot",
        ),
    ] {
        let project = Project::new(dialect);
        project
            .given(&format!("CREATE TABLE t (id INT PRIMARY KEY, a {column}); INSERT INTO t VALUES (1, {value});"))
            .file("1_change.sql", format!("SET sql_mode = ''; ALTER TABLE t CHANGE a b {restated};"))
            .file("2_fail.sql", "INSERT INTO missing VALUES (1);");
        let report = project.check(Expect::Undone);
        assert_eq!(report.each("undone", "by")[1], by, "{column} to {restated}");
    }
}
