//! Taking back what a stage has committed.

mod preflight;
mod rename;
mod rename_relations;
mod rights;
mod staging_tables;
mod trait_impl;
