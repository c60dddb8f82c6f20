//! The commands that write to a migration folder: `init`, `new`, `lock` and `check --fix`.

mod cargo;
mod carried_session;
mod dialect;
mod files;
mod fix;
mod init;
mod initialised;
mod layout;
mod lock;
mod needs;
mod new;
mod numbering;
mod project;
mod refusal;
mod second_set;

pub use fix::fix;
pub use init::{init, init_with_table};
pub use initialised::Initialised;
pub use lock::{Locked, lock};
pub use new::{Created, NewOptions, new_migration, new_migration_with};
pub use numbering::Numbering;
pub use project::{find_folder, folder_for_init};
pub use refusal::Refusal;
pub use second_set::table_for;
