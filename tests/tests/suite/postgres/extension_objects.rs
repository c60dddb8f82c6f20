//! Changes to extensions that come with the server, and to the objects that belong to them.

use migrate_tests::Expect;

use super::{COMMIT, FAIL, owned_project, project};

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn dropping_an_extension_that_the_account_could_not_create_again_is_refused() {
    let (project, owner) = owned_project("CREATE EXTENSION unaccent;");
    project.given(&format!(
        "ALTER ROLE {owner} SUPERUSER; SET ROLE {owner}; CREATE EXTENSION moddatetime;
         RESET ROLE; ALTER ROLE {owner} NOSUPERUSER;"
    ));
    project.file("2_b.sql", COMMIT).file("3_c.sql", FAIL);
    project
        .file("1_a.sql", "DROP EXTENSION moddatetime;")
        .check(Expect::Refused)
        .mentions("may drop but not create");
    let harmless = "CREATE EXTENSION IF NOT EXISTS moddatetime; DROP EXTENSION unaccent;";
    project.file("1_a.sql", harmless).check(Expect::Undone);
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_change_to_an_extensions_own_object_is_not_called_undone() {
    const WARNING: &str = "objects that belong to extension `unaccent` were changed";
    let project = project("CREATE EXTENSION unaccent;");
    project.file("2_b.sql", COMMIT).file("3_c.sql", FAIL);
    for (change, is_warned_of) in [
        ("CREATE VIEW v AS SELECT unaccent('a');", false),
        ("GRANT ALL ON FUNCTION unaccent(text) TO pg_monitor;", false),
        ("ALTER FUNCTION unaccent(text) IMMUTABLE;", true),
        (
            "ALTER TEXT SEARCH DICTIONARY unaccent RENAME TO plain;",
            true,
        ),
        (
            "ALTER EXTENSION unaccent DROP FUNCTION unaccent(text); DROP FUNCTION unaccent(text);",
            true,
        ),
    ] {
        let up = project.file("1_a.sql", change).cli("up").arg("--retry");
        let run = if is_warned_of {
            up.run()
                .ends(3, "needs-operator")
                .mentions("extension `unaccent` are not as before")
        } else {
            up.run().ends(1, "rolled-back")
        };
        let warnings = run.report["warnings"].to_string();
        assert_eq!(warnings.contains(WARNING), is_warned_of, "{change}\n{run}");
    }
}
