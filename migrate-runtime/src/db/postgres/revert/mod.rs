//! Taking back what a stage has committed.

mod preflight;
mod rename;
mod rename_relations;
mod trait_impl;
