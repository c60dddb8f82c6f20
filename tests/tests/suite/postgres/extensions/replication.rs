//! What a logical subscriber holds after an undo. The server needs `wal_level = logical`.

use migrate_tests::{Database, Project, wait_until};

use crate::postgres::project;
use crate::postgres::scene::{reach_failure, start};

const SCHEMA: &str = "CREATE TABLE p (id int PRIMARY KEY, n int, code text UNIQUE);
    CREATE TABLE c (id int PRIMARY KEY, p int REFERENCES p ON DELETE CASCADE);
    CREATE TABLE keyless (n int);";

const ROWS: &str = "SELECT * FROM p ORDER BY id; SELECT * FROM c ORDER BY id;";

/// A second database on the same server, which follows all of the first one's tables.
struct Subscriber(Database);

impl Subscriber {
    fn of(project: &Project) -> Self {
        let subscriber = Database::new(project.db.dialect());
        let slot = subscriber.name();
        project.given("CREATE PUBLICATION feed FOR TABLES IN SCHEMA public;");
        // On one server, a subscription that makes its own slot would wait for itself.
        project.given(&format!(
            "SELECT FROM pg_create_logical_replication_slot('{slot}', 'pgoutput');"
        ));
        subscriber.sql(&format!(
            "{SCHEMA} CREATE SUBSCRIPTION follow CONNECTION '{}' PUBLICATION feed
             WITH (create_slot = false, slot_name = '{slot}', copy_data = false);",
            project.db.dsn()
        ));
        Self(subscriber)
    }
}

impl Drop for Subscriber {
    fn drop(&mut self) {
        let _ = self.0.try_sql("DROP SUBSCRIPTION follow;");
    }
}

/// The history is kept out of the published schema.
fn published_project() -> Project {
    let project = project(&format!("{SCHEMA} CREATE SCHEMA own;"));
    project.folder.settings("table = \"own.history\"");
    project
}

#[test]
#[ignore = "needs PostgreSQL 18 with its extensions: see docs/testing.md"]
fn a_subscriber_ends_with_the_same_rows() {
    let project = published_project();
    let subscriber = Subscriber::of(&project);
    project.given(
        "INSERT INTO p VALUES (1, 1, 'a'), (2, 2, 'b'), (3, 3, 'c');
         INSERT INTO c VALUES (1, 1), (2, 2), (3, 3);",
    );
    let change = "DELETE FROM p WHERE id = 3; INSERT INTO p VALUES (4, 4, 'd');
        UPDATE p SET code = NULL WHERE id = 1; UPDATE p SET code = 'a' WHERE id = 2;
        UPDATE p SET code = 'b' WHERE id = 1;";
    let run = start(&project, change).reach("after-commit");
    project.given("UPDATE p SET n = 0 WHERE id = 1;");
    let run = run.finish().ends(1, "rolled-back");
    assert!(!run.says("subscribers"), "{run}");

    project.given("INSERT INTO c VALUES (9, 3);");
    let rows = ["1|0|a", "2|2|b", "3|3|c", "1|1", "2|2", "3|3", "9|3"];
    assert_eq!(project.db.sql(ROWS), rows);
    wait_until("the subscriber has caught up", || {
        subscriber.0.sql(ROWS) == rows
    });
}

#[test]
#[ignore = "needs PostgreSQL 18 with its extensions: see docs/testing.md"]
fn a_published_table_that_goes_back_whole_gets_a_warning() {
    let project = project(&format!(
        "{SCHEMA} INSERT INTO p VALUES (1, 1, 'a'); CREATE PUBLICATION feed FOR TABLE p, keyless;"
    ));
    let change = "ALTER TABLE p DROP n; INSERT INTO keyless VALUES (1);";
    reach_failure(start(&project, change), &project)
        .finish()
        .ends(1, "rolled-back")
        .mentions("`public.p` was made again, and subscribers of `feed`")
        .mentions("`public.keyless` was emptied and loaded again");
}
