//! Running a file so that it means what it means in the `sqlite3` shell, and leaves nothing behind
//! on the application's connection.

mod file_session;
mod foreign_keys;
mod last_write;
mod rebuilds;
mod runner;
mod settings;
mod violations;

pub(super) use runner::ScriptRunner;
pub(super) use settings::Settings;
