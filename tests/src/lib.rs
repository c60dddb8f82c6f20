//! The harness of the black-box suites. It drives `cargo-migrate` as a user would, and reaches and
//! judges databases only through their vendors' own tools, so that the product never vouches for
//! itself.
//!
//! A test makes a [`Project`], gives it files and calls [`Project::check`]; [`test_on!`] repeats it
//! per dialect.
#![cfg(feature = "suite")]
#![deny(missing_docs)]

mod bucket;
mod cli;
mod database;
mod dialect;
mod dump;
mod folder;
mod project;
mod proxy;
mod server;
mod stepped;
mod tool;
mod vendor;

pub use bucket::Bucket;
pub use cli::{Cli, Run, Running};
pub use database::{Account, Database, Session};
pub use dialect::Dialect;
pub use dump::Dump;
pub use folder::Folder;
pub use project::{Expect, Project};
pub use proxy::{Cut, HttpFault, Proxy};
pub use server::Server;
pub use stepped::Stepped;
pub use tool::{tool, wait_until};
pub use vendor::Vendor;
