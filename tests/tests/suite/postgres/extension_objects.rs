//! Changes to extensions that come with the server, and to the objects that belong to them.

use migrate_tests::Expect;

use super::{COMMIT, FAIL, owned_project};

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
