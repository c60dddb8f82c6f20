//! A command from its flags to its exit code. The application's flags and `cargo migrate` both come
//! here.

mod application;
mod command;
mod command_line;
mod error;
mod flags;
mod foreign_arguments;
mod output;
mod signals;
mod terminal;

pub use command::{Action, Command};
#[cfg(feature = "clap")]
pub use flags::MigrateArgs;
pub use terminal::wants_colour;
