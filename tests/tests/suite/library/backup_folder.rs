//! The backup folder on a host with no usable home directory, or with git around it.

use std::fs;
use std::path::Path;

use migrate_tests::{Cli, Dialect, Project, Run, tool};

const NEXT_RUN: &str = "the next run with work to do will be refused";

/// Adds a migration, and applies it with the default backup folder.
fn release(project: &Project, number: u32, cli: Cli) -> Run {
    project.file(
        &format!("{number}_a.sql"),
        format!("CREATE TABLE t{number} (n INT);"),
    );
    cli.args(["up", "--format", "json", "--dsn", &project.dsn, "--source"])
        .arg(project.folder.path())
        .run()
}

fn at_home(home: &Path) -> Cli {
    Cli::of(Cli::binary(), [""; 0]).env("HOME", home)
}

/// Runs the product in a user namespace, where even root is bound by permissions. `None` if the
/// kernel allows none.
fn in_namespace(arguments: &[&str]) -> Option<Cli> {
    let trial = tool("unshare").args(arguments).arg("true").output();
    if !trial.is_ok_and(|trial| trial.status.success()) {
        return None;
    }
    let cli = Cli::of("unshare", arguments).arg(Cli::binary());
    Some(cli.env("PATH", std::env::var_os("PATH").unwrap()))
}

fn git(home: &Path, folder: &Path, arguments: &str) -> String {
    let mut git = tool("git");
    git.env_clear().env("HOME", home).current_dir(folder);
    git.env("PATH", std::env::var_os("PATH").unwrap());
    let output = git.args(arguments.split(' ')).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

fn warns_and_then_refuses(cli: impl Fn() -> Cli, reason: &str) {
    let project = Project::new(Dialect::Sqlite);
    let first = release(&project, 1, cli()).ends(0, "applied");
    let warning = first.report["warnings"][0].as_str().unwrap_or_default();
    for words in [NEXT_RUN, reason, "MIGRATE_BACKUP_DIR"] {
        assert!(warning.contains(words), "{words}: {first}");
    }
    release(&project, 2, cli()).ends(1, "refused");
    let named = cli().env("MIGRATE_BACKUP_DIR", &project.backup_dir);
    release(&project, 2, named).ends(0, "applied");
}

#[test]
fn the_first_run_warns_of_a_default_folder_that_cannot_be_used() {
    let scratch = tempfile::tempdir().unwrap();
    let [file, read_only, clone] = ["file", "read-only", "clone"].map(|it| scratch.path().join(it));
    fs::write(&file, "").unwrap();
    warns_and_then_refuses(
        || at_home(&file).env("MIGRATE_BACKUP_DIR", ""),
        "cannot be used",
    );

    fs::create_dir_all(clone.join(".git")).unwrap();
    let state_in_clone = || at_home(scratch.path()).env("XDG_STATE_HOME", &clone);
    warns_and_then_refuses(state_in_clone, "git worktree");

    // Neither the variable nor the list of accounts gives this one a home.
    let stranger = || in_namespace(&["--map-user=54321"]);
    if stranger().is_some() {
        let homeless = || {
            let mut cli = stranger().unwrap();
            cli.command.env_remove("HOME");
            cli
        };
        warns_and_then_refuses(homeless, "no home directory");

        fs::create_dir(&read_only).unwrap();
        let mode = std::os::unix::fs::PermissionsExt::from_mode(0o500);
        fs::set_permissions(&read_only, mode).unwrap();
        warns_and_then_refuses(|| stranger().unwrap().env("HOME", &read_only), "denied");
    }
}

#[test]
fn the_first_run_leaves_a_sound_home_as_it_is() {
    let (project, home) = (Project::new(Dialect::Sqlite), tempfile::tempdir().unwrap());
    let run = release(&project, 1, at_home(home.path())).ends(0, "applied");
    assert!(!run.says(NEXT_RUN), "{run}");
    assert_eq!(fs::read_dir(home.path()).unwrap().count(), 0);
}

#[test]
fn the_default_folder_works_among_dotfiles_and_stays_out_of_them() {
    let (project, home) = (Project::new(Dialect::Sqlite), tempfile::tempdir().unwrap());
    let home = home.path();
    git(home, home, "init -q");
    assert!(
        !release(&project, 1, at_home(home))
            .ends(0, "applied")
            .says(NEXT_RUN)
    );
    for number in [2, 3] {
        let backup = release(&project, number, at_home(home))
            .ends(0, "applied")
            .backup();
        assert!(backup.join("manifest.json").exists());
    }
    assert_eq!(git(home, home, "status --porcelain -uall"), "");

    let elsewhere = at_home(home).env("MIGRATE_BACKUP_DIR", home.join("backups"));
    release(&project, 4, elsewhere)
        .ends(1, "refused")
        .mentions(".gitignore");
}

#[test]
fn a_folder_is_accepted_just_where_git_ignores_its_copies() {
    const TOP: &str = "clone/.gitignore";
    const PERSONAL: (&str, &str) = (".config/git/ignore", "backups");
    let cases: [(&[(&str, &str)], bool); 20] = [
        (&[(TOP, "backups/")], true),
        (&[(TOP, "\u{feff}/var  \r\n")], true),
        (&[(TOP, "**/[Bb]ack*s")], true),
        (&[(TOP, "var/**")], true),
        (&[(TOP, "var/backups/*\n!var/backups/.gitkeep")], true),
        (&[(TOP, "var/\n!var/backups")], true),
        (&[("clone/var/backups/.gitignore", "*\n!.gitignore")], true),
        (&[("clone/.git/info/exclude", "var")], true),
        (&[PERSONAL], true),
        (
            &[
                (".gitconfig", "[core]\n\texcludesFile = ~/mine"),
                ("mine", "var"),
            ],
            true,
        ),
        (&[(TOP, "/backups")], false),
        (&[(TOP, "#backups\n backups\nBackups")], false),
        (&[(TOP, "*.zst")], false),
        (&[(TOP, "backups\n!back*")], false),
        (&[(TOP, "backups\n![[:alpha:]]ackups")], false),
        (&[(TOP, "*\n!*/\n!*.json")], false),
        (
            &[(TOP, "backups"), ("clone/var/.gitignore", "!backups")],
            false,
        ),
        (&[(".gitignore", "*")], false),
        (&[PERSONAL, (TOP, "!backups")], false),
        (
            &[PERSONAL, (".gitconfig", "[core]\nexcludesfile = ~/other")],
            false,
        ),
    ];
    let project = Project::new(Dialect::Sqlite);
    project.given("CREATE TABLE t (n INT);");
    for (files, is_ignored) in cases {
        let home = tempfile::tempdir().unwrap();
        let (home, clone) = (home.path(), home.path().join("clone"));
        git(home, home, "init -q clone");
        for (name, text) in files {
            fs::create_dir_all(home.join(name).parent().unwrap()).unwrap();
            fs::write(home.join(name), text).unwrap();
        }
        let folder = clone.join("var/backups");
        let cli = at_home(home).args(["backup", "--dsn", &project.dsn, "--backup-dir"]);
        let run = cli.arg(&folder).run();
        assert_eq!(run.code, Some((!is_ignored).into()), "{files:?}: {run}");
        if !is_ignored {
            run.mentions("git worktree");
            fs::create_dir_all(folder.join("copy")).unwrap();
            fs::write(folder.join("copy/manifest.json"), "").unwrap();
        }
        let untracked = git(home, &clone, "status --porcelain -uall");
        assert_eq!(
            !untracked.contains("manifest.json"),
            is_ignored,
            "{files:?}"
        );
    }
}

#[test]
fn only_a_default_folder_that_goes_with_the_container_gets_a_warning() {
    const WARNING: &str = "goes with the container";
    let (project, home) = (Project::new(Dialect::Sqlite), tempfile::tempdir().unwrap());
    let mount = format!(
        r#"mount -t tmpfs none '{}' && exec "$@""#,
        home.path().display()
    );
    let in_pod = || {
        let cli = in_namespace(&["--map-root-user", "--mount", "sh", "-c", &mount, "sh"])?;
        Some(
            cli.env("HOME", home.path())
                .env("KUBERNETES_SERVICE_HOST", "unused.invalid"),
        )
    };
    if in_pod().is_none() {
        return;
    }
    for number in [1, 2] {
        let run = release(&project, number, in_pod().unwrap()).ends(0, "applied");
        assert!(
            run.report["warnings"].to_string().contains(WARNING),
            "{run}"
        );
    }
    let named = in_pod().unwrap().env("MIGRATE_BACKUP_DIR", home.path());
    assert!(!release(&project, 3, named).ends(0, "applied").says(WARNING));
}
