//! What the runtime needs to know about a statement's text, so that it never has to search it.

mod finder;
mod opening;
mod settings;
#[cfg(test)]
mod tests;
mod types;

pub use types::{CopyDirection, Fact, Facts, IsolationLevel, Pragma, Verb};
