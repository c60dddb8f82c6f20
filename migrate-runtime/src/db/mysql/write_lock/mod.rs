//! Keeping the application's writers off tables, outside a transaction.
//!
//! There the server offers only `LOCK TABLES`, under which a session can use nothing but the tables
//! it has locked. So the lock is suspended for a statement that needs more. Until a file first
//! changes its tables, guards on other connections stand in for it, and no writer gets through.

mod file_locking;
mod guards;
mod statements;
mod table_lock;

pub(super) use file_locking::FileLocking;
pub(super) use table_lock::WriteLock;
