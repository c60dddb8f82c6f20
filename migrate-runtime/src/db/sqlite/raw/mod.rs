//! The few things that only SQLite's C API can do. This is the crate's only `unsafe` code.
#![allow(unsafe_code)]

mod collations;
mod handle;
mod interrupter;
mod math;
mod pages;
mod rows;
mod series;

pub(super) use handle::{Raw, Switch};
pub(super) use interrupter::{Interrupter, OwnedConnection};
pub(super) use rows::{TextEncoding, leading_integer};
