//! The week that `docs/guide.md` describes, with the commands as they are typed there.

use std::fs;

use migrate_tests::{Database, Dialect, test_on};
use tempfile::TempDir;

use super::{run_in, write};

test_on!(all: a_week);

fn a_week(dialect: Dialect) {
    let (db, home) = (Database::new(dialect), TempDir::new().unwrap());
    let (root, backups) = (home.path().join("shop"), home.path().join("backups"));
    write(root.join("Cargo.toml"), "[package]\nname = \"shop\"\n");
    write(root.join("src/main.rs"), "");
    let (dsn, backups) = (db.dsn(), backups.display());
    let variables = format!("DATABASE_URL='{dsn}'\nMIGRATE_BACKUP_DIR='{backups}'\n");
    write(root.join(".env"), variables);
    let run = |line: &str| run_in(&root.join("src"), line);
    let path = |name: &str| root.join("migrations").join(name);
    let edit = |name: &str, old: &str, new: &str| {
        let text = fs::read_to_string(path(name)).unwrap();
        assert!(text.contains(old), "{text}");
        write(path(name), text.replace(old, new));
    };
    let append = |name: &str, sql: &str| {
        write(path(name), fs::read_to_string(path(name)).unwrap() + sql);
    };

    // Monday: the first migration.
    run("init").exits(0);
    run("database create").exits(0);
    run("new create book").exits(0);
    run("up").exits(1).mentions("still the template");
    let first = "0001_create_book.sql";
    append(
        first,
        "CREATE TABLE book (id INTEGER PRIMARY KEY, titel TEXT);\n",
    );
    run("up").exits(0);

    // Tuesday: it has a mistake, and no down script.
    edit(first, "titel", "title");
    run("up").exits(1).mentions("cargo migrate redo");
    run("redo").exits(1).mentions("--yes");
    run("redo --yes").exits(0);
    db.sql("INSERT INTO book (id, title) VALUES (1, 'Emma');");

    // Wednesday: a branch, with a migration that can be taken back.
    run("new -r add slug").exits(0);
    let (up, down) = ("0002_add_slug.up.sql", "0002_add_slug.down.sql");
    append(up, "ALTER TABLE boook ADD COLUMN slug TEXT;\n");
    run("check")
        .exits(2)
        .mentions("did you mean `book`")
        .mentions("1 error");
    edit(up, "boook", "book");
    run("check").exits(2).mentions("check --fix");
    run("check --fix").exits(0).mentions(up);
    run("up").exits(0);
    run("down").exits(1).mentions("template");
    write(path(down), "ALTER TABLE book DROP COLUMN slug;\n");
    append(up, "UPDATE book SET slug = lower(title);\n");
    run("redo")
        .exits(0)
        .mentions(down)
        .mentions("unbounded-update");
    assert_eq!(db.value("SELECT slug FROM book"), "emma");
    run("down").exits(0).mentions(&format!("by {down}"));
    run("status --check").exits(1).mentions("1 pending");
    run("up").exits(0);

    // Thursday: the main branch lacks that migration.
    let branch = [up, down].map(|name| (path(name), fs::read(path(name)).unwrap()));
    for (file, _) in &branch {
        fs::remove_file(file).unwrap();
    }
    run("up")
        .exits(1)
        .mentions("branch")
        .mentions("database reset");
    let before_reset = db.dump();
    run("database reset").exits(1).mentions(db.name());
    run("database reset --yes").exits(0);
    assert_eq!(db.history(), [first]);
    assert_eq!(db.value("SELECT count(*) FROM book"), "0");

    // Friday: back on the branch, with Wednesday's rows, and ready to merge.
    for (file, text) in &branch {
        write(file, text);
    }
    run("backups").exits(0).mentions(&format!("before {up}"));
    run("restore latest").exits(2).mentions(db.name());
    run("restore latest --yes").exits(0);
    before_reset.assert_same(&db.dump());
    run("status --check").exits(0);
    run("check --deny-warnings").exits(2);
    run("lock").exits(0).mentions("unbounded-update");
    run("check --deny-warnings").exits(0);
    edit(up, "lower", "upper");
    run("redo --yes").exits(2).mentions("migrate.lock");
    before_reset.assert_same(&db.dump());
}
