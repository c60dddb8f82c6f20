//! Copies in object storage, against a real S3 server.

/// Tests on SQLite that need the S3 server.
macro_rules! with_s3 {
    ($($test:item)+) => { $(#[test] #[ignore = "needs an S3 server: run scripts/test"] $test)+ };
}

mod faults;
mod housekeeping;
mod recovery;
mod scene;
mod settings;
