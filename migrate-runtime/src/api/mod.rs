//! The public types. Each command resolves its options here, and gets its report here.

mod backups;
mod connect;
mod development;
mod embedded_plan;
mod error;
mod launch;
mod migrations;
mod newer_database;
mod report;
mod runner;

pub use connect::{connect, connect_within};
pub use embedded_plan::EmbeddedPlan;
pub use error::Error;
pub use migrations::Migrations;
pub use report::{Failure, Outcome, Report};
pub use runner::Runner;
