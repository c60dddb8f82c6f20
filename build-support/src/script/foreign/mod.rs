//! Other tools' formats that are cut up line by line, before any SQL is read.
//!
//! Each half of such a file is a copy of its text with blanks in place of whatever does not belong
//! to that half. The SQL keeps its offsets, so the usual parser reads it and diagnostics point into
//! the real file.

mod atlas;
mod draft;
mod format;
mod headings;
mod liquibase;
mod mybatis;
mod play;

pub(crate) use format::{Format, Halves};
