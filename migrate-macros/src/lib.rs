//! The `embed_migrations!` macro. Use it through `migrate-runtime`, which re-exports it.

mod expand;

use proc_macro::TokenStream;

/// Checks a folder of SQL migrations at compile time, and embeds it as a `Migrations` constant.
///
/// The path is relative to the crate's `Cargo.toml`, and is `"migrations"` if left out. A malformed
/// file is a compile error. So that cargo notices a new file, call `build_support::watch` with the
/// same path from `build.rs`.
///
/// The expansion names `::migrate_runtime`, so that dependency cannot be renamed.
#[proc_macro]
pub fn embed_migrations(input: TokenStream) -> TokenStream {
    expand::expand(input.into()).into()
}
