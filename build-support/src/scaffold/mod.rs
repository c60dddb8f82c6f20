//! The commands that write to a migration folder: `init`, `new` and `lock`.

mod cargo;
mod carried_session;
mod dialect;
mod files;
mod init;
mod initialised;
mod layout;
mod lock;
mod needs;
mod new;
mod numbering;
mod refusal;

pub use init::init;
pub use initialised::Initialised;
pub use lock::{Locked, lock};
pub use new::{Created, new_migration};
pub use refusal::Refusal;
