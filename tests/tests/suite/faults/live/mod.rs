//! The application's old version writes during a failing run. Undo must take back the run, and
//! nothing of the application's.

mod columns;
mod constraints;
mod crashes;
mod reports;
mod rows;
pub mod scene;
mod steady_writer;
