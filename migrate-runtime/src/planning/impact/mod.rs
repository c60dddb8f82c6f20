//! What statements can change: their own effects, followed through the live catalog.
//!
//! The answer decides which tables are copied before a stage and which an undo reloads, so every
//! doubt is settled by finding too much. Read the files in this order:
//!
//! - `analyzer` is the entry point.
//! - `tracer` walks the statements, and `effects` and `columns` judge what each one does directly.
//! - `propagation` follows each `access` through foreign keys, triggers, views and routines.
//! - `builder` collects the result.
//!
//! The rest answer their questions: what exists (`index`, `lookup`, `run_schema`), what a name
//! stands for (`resolver`, `search_path`), and what a text may do (`words`, `opaque`, `statement`).

mod access;
mod analyzer;
mod builder;
mod columns;
mod effects;
mod implicit_calls;
mod index;
mod lookup;
mod opaque;
mod other_databases;
mod propagation;
mod resolver;
mod run_schema;
mod search_path;
mod statement;
mod tracer;
mod words;

pub(crate) use analyzer::ImpactAnalyzer;
pub(crate) use index::CatalogIndex;
