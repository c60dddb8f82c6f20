//! Every black-box test, in one binary so that it is linked once. `docs/testing.md` is the guide.

mod harness;
mod library;
mod mysql;
mod postgres;
mod sqlite;
