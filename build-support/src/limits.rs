//! Limits on input, well above real use. `docs/file-format.md` states them.

/// The size of one file.
pub(crate) const FILE_BYTES: u64 = 64 << 20;
/// The files and folders in one migration folder.
pub(crate) const FILES: usize = 50_000;
/// Parentheses inside each other.
pub(crate) const NESTING: usize = 500;
/// Folders inside each other.
pub(crate) const FOLDER_DEPTH: usize = 8;
/// The longest statement that a dialect's parser is given. They are slow when unoptimised.
pub(crate) const PARSED_STATEMENT_BYTES: usize = 256 << 10;
/// The most operators in a statement that a parser is given. PostgreSQL's takes quadratic time over
/// a chain of them.
pub(crate) const PARSED_OPERATORS: usize = 2_000;
/// How much of a file's `INSERT` statements the parser is given; the rest is bulk data.
pub(crate) const PARSED_INSERT_BYTES: usize = 64 << 10;
/// The columns, and the constraints, that the replay follows for one table.
pub(crate) const MODELLED_PARTS: usize = 2_000;
/// The tables that one statement may join and still be understood. No server takes many more.
pub(crate) const JOINED_TABLES: usize = 64;
/// How many unknown names get a "did you mean", which compares each with all known ones.
pub(crate) const SUGGESTIONS: usize = 100;
/// The diagnostics shown for one file.
pub(crate) const DIAGNOSTICS_PER_FILE: usize = 100;
