//! Writing backups, snapshots and rescue copies: a script for `psql`, with each table's rows in a
//! file of their own.

mod dumper;
mod new_database;
mod omissions;
mod script;
mod trait_impl;

pub(super) use dumper::Dumper;
pub(super) use script::write_definitions;
