//! The one SQL lexer, for a migration's text at build time and a server's text at run time.
//!
//! Start from [`SqlText`]. Nothing here fails on odd input.

mod cursor;
mod lexer;
mod quoting;
mod span;
mod text;
mod token;

pub use cursor::{Cursor, Ident, Object};
pub use lexer::Lexer;
pub use quoting::Quoting;
pub use span::Span;
pub use text::SqlText;
pub use token::{Brackets, Kind, Token, find_phrase, pair_brackets};
