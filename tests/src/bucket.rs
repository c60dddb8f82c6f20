//! An S3 server that one test has to itself.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, SystemTime};

use tempfile::TempDir;
use url::Url;

use crate::tool::pipe;
use crate::{Project, Proxy, wait_until};

const ACCESS_KEY: &str = "test-access-key";
/// How long the server remembers a folder. With no time at all, it spins.
const CACHE_TIME: Duration = Duration::from_millis(300);

/// `rclone serve s3` on loopback, with one bucket. Its objects are files, so a test can look at
/// them without a client. Commands reach it through [`Self::proxy`]. It is ended on drop.
pub struct Bucket {
    /// Stands between the commands and the server.
    pub proxy: Proxy,
    server: Child,
    home: TempDir,
}

impl Bucket {
    /// Where copies go.
    pub const URL: &str = "s3://copies/my app/prod";
    /// The secret key, which no output may show.
    pub const SECRET: &str = "hunter2-secret-key";

    /// Starts the server, and [admits](Self::admit) the project.
    pub fn for_project(project: &mut Project) -> Self {
        let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../scripts/rclone");
        let rclone = pipe(&mut Command::new(script), b"").unwrap().remove(0);
        let home = TempDir::new().unwrap();
        fs::create_dir_all(home.path().join("data/copies")).unwrap();
        let log = home.path().join("log");
        let mut server = Command::new(rclone)
            .args(["serve", "s3", "data", "--addr", "127.0.0.1:0"])
            .arg(format!("--dir-cache-time={}ms", CACHE_TIME.as_millis()))
            .arg("--auth-key")
            .arg(format!("{ACCESS_KEY},{}", Self::SECRET))
            .env_clear()
            .env("HOME", home.path())
            .current_dir(home.path())
            .stdin(Stdio::null())
            .stderr(File::create(&log).unwrap())
            .spawn()
            .unwrap();
        let mut endpoint = None;
        wait_until("the S3 server listens", || {
            let said = fs::read_to_string(&log).unwrap();
            assert!(server.try_wait().unwrap().is_none(), "rclone: {said}");
            let rest = said.split_once("http://127.0.0.1:");
            let port = rest.and_then(|(_, rest)| rest.split_once('/'));
            endpoint = port.map(|(port, _)| format!("http://127.0.0.1:{port}"));
            endpoint.is_some()
        });
        let bucket = Self {
            proxy: Proxy::to_url(Url::parse(&endpoint.unwrap()).unwrap(), 80),
            server,
            home,
        };
        bucket.admit(project);
        bucket
    }

    /// Makes the bucket a project's `--backup-dir`. Never give a command a bucket's URL in another
    /// way: without an endpoint and keys, it would look for Amazon's.
    pub fn admit(&self, project: &mut Project) {
        project.backup_dir = Self::URL.into();
        project.variables.extend([
            ("AWS_ENDPOINT_URL", self.proxy.dsn()),
            ("AWS_METADATA_ENDPOINT", self.proxy.dsn()),
            ("AWS_ACCESS_KEY_ID", ACCESS_KEY.into()),
            ("AWS_SECRET_ACCESS_KEY", Self::SECRET.into()),
        ]);
    }

    /// The server's file or folder for a URL.
    #[track_caller]
    pub fn path_of(&self, url: impl AsRef<Path>) -> PathBuf {
        let key = url.as_ref().strip_prefix("s3://").expect("an s3:// URL");
        self.home.path().join("data").join(key)
    }

    /// The keys below [`Self::URL`], sorted. Unfinished uploads are among them, under names that
    /// begin with `.rclone`.
    pub fn keys(&self) -> Vec<String> {
        let root = self.path_of(Self::URL);
        let (mut keys, mut folders) = (Vec::new(), vec![root.clone()]);
        while let Some(folder) = folders.pop() {
            for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
                let path = entry.path();
                if path.is_dir() {
                    folders.push(path);
                } else {
                    keys.push(path.strip_prefix(&root).unwrap().display().to_string());
                }
            }
        }
        keys.sort();
        keys
    }

    /// Makes every object look as if it was written this many minutes ago.
    pub fn age(&self, minutes: u64) {
        let then = SystemTime::now() - Duration::from_secs(minutes * 60);
        for key in self.keys() {
            let file = File::open(self.path_of(Self::URL).join(key)).unwrap();
            file.set_modified(then).unwrap();
        }
        self.notice_changes();
    }

    /// Waits until the server sees what a test has done to its files.
    pub fn notice_changes(&self) {
        std::thread::sleep(CACHE_TIME * 2);
    }
}

impl Drop for Bucket {
    fn drop(&mut self) {
        let _ = self.server.kill();
        let _ = self.server.wait();
    }
}
