//! A command from its flags to its exit code. The application's flags and `cargo migrate` both come
//! here.

mod application;
mod backups;
mod command;
mod command_line;
mod connector;
mod database;
mod error;
mod flags;
mod foreign_arguments;
mod output;
mod signals;
mod terminal;

pub use command::{Action, Command};
pub use database::holds_another_set;
#[cfg(feature = "clap")]
pub use flags::MigrateArgs;
pub use terminal::wants_colour;
