//! Foreign keys that carry a write into another database.

use migrate_tests::{Dialect, Project, test_on};

use super::accounts::limited;
use super::{FAILURE, undone};

test_on!([mysql]: into_another_database_need_an_operator, that_cannot_fire_are_undone,
    are_seen_without_the_process_privilege);

const SCHEMA: &str = "
    CREATE TABLE top (id INT PRIMARY KEY);
    CREATE TABLE `p-é` (id INT PRIMARY KEY, top INT,
        FOREIGN KEY (top) REFERENCES top (id) ON DELETE CASCADE);
    INSERT INTO top VALUES (1); INSERT INTO `p-é` VALUES (1, 1);";

/// Another database, with a table that refers to one of `project`.
fn with_child(dialect: Dialect, project: &Project, action: &str) -> Project {
    let other = Project::new(dialect);
    other.given(&format!(
        "CREATE TABLE `k-1` (p INT, FOREIGN KEY (p) REFERENCES {}.`p-é` (id) {action});
        INSERT INTO `k-1` VALUES (1);",
        project.db.name()
    ));
    other
}

#[track_caller]
fn needs_an_operator(project: &Project, other: &Project, files: &[&str]) {
    for (number, file) in files.iter().chain([&FAILURE]).enumerate() {
        project.file(&format!("{number:04}_step.sql"), file);
    }
    project
        .cli("up")
        .run()
        .ends(3, "needs-operator")
        .mentions(&format!("`{}.k-1` is in another database", other.db.name()));
}

fn into_another_database_need_an_operator(dialect: Dialect) {
    let cases: [(&str, &[&str]); 4] = [
        ("ON DELETE CASCADE", &["DELETE FROM `p-é`"]),
        ("ON UPDATE CASCADE", &["UPDATE `p-é` SET id = 2"]),
        ("ON DELETE SET NULL", &["DELETE FROM top"]),
        (
            "ON DELETE CASCADE",
            &["RENAME TABLE `p-é` TO q", "DELETE FROM q"],
        ),
    ];
    for (action, files) in cases {
        let project = Project::new(dialect);
        let other = with_child(dialect, project.given(SCHEMA), action);
        needs_an_operator(&project, &other, files);
    }
}

fn that_cannot_fire_are_undone(dialect: Dialect) {
    let project = Project::new(dialect);
    let other = with_child(dialect, project.given(SCHEMA), "ON DELETE CASCADE");
    let before = other.db.dump();
    let files = [
        "INSERT INTO `p-é` VALUES (2, 1)",
        "UPDATE `p-é` SET top = NULL",
    ];
    let backup = undone(&project, &files).backup();
    before.assert_same(&other.db.dump());
    project
        .db
        .dump()
        .assert_same(&project.restore_elsewhere(&backup).dump());
}

fn are_seen_without_the_process_privilege(dialect: Dialect) {
    let (project, account) = limited(dialect, SCHEMA);
    let other = with_child(dialect, &project, "ON DELETE CASCADE");
    other.given(&format!("GRANT ALL ON {}.* TO {account};", other.db.name()));
    needs_an_operator(&project, &other, &["DELETE FROM `p-é`"]);
}
