//! URLs and variables that are right, and that are wrong.

use migrate_tests::{Bucket, Dialect};

use super::scene::Scene;

with_s3! {
    fn the_variable_names_a_bucket_with_or_without_a_prefix() {
        let scene = Scene::new(Dialect::Sqlite);
        for (named, root) in [("s3://copies", "s3://copies"), ("s3://copies/a/", "s3://copies/a")] {
            let cli = |command| scene.without_backup_dir(command).env("MIGRATE_BACKUP_DIR", named);
            let url = cli("backup").run().exits(0).backup();
            assert_eq!(url.parent().unwrap().to_str(), Some(root));
            let listed = cli("backups").run().exits(0);
            assert_eq!(listed.each("backups", "backup"), [url.to_str().unwrap()]);
        }
    }

    fn a_wrong_setting_is_refused_and_no_secret_is_shown() {
        let scene = Scene::new(Dialect::Sqlite);
        scene.project.file("1_a.sql", "DELETE FROM t;");
        let endpoint = scene.bucket.proxy.dsn();
        let with_password = endpoint.replace("//", "//me:hunter2@");
        for (name, value, code, message) in [
            ("AWS_SECRET_ACCESS_KEY", "hunter2", 1, "SignatureDoesNotMatch"),
            ("AWS_ENDPOINT_URL", &with_password, 2, "AWS_ENDPOINT_URL must be"),
            ("AWS_ENDPOINT_URL", &endpoint["http://".len()..], 2, "AWS_ENDPOINT_URL must be"),
            ("AWS_SESSION_TOKEN", "hunter2\n", 2, "a line break"),
            ("AWS_REGION", "eu west", 2, "a name such as"),
            ("AWS_TIMEOUT", "soon", 2, "a time such as"),
            ("AWS_CA_BUNDLE", "absent.pem", 2, "AWS_CA_BUNDLE cannot be read"),
            ("AWS_ALLOW_HTTP", "false", 1, "scheme is not allowed"),
        ] {
            let run = scene.project.cli("up").env(name, value).run();
            assert!(!run.exits(code).mentions(message).says("hunter2"));
        }
        assert_eq!(scene.project.db.value("SELECT count(*) FROM t;"), "2");
    }

    fn a_bucket_that_does_not_exist_is_refused_at_the_first_run() {
        let mut project = migrate_tests::Project::new(Dialect::Sqlite);
        let _bucket = Bucket::for_project(&mut project);
        project.backup_dir = "s3://absent/x".into();
        project.file("1_a.sql", "CREATE TABLE t (n INT);");
        let run = project.cli("up").run();
        run.ends(1, "refused").mentions("NoSuchBucket");
    }
}
