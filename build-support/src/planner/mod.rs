//! Turns a folder's migrations, one after the other, into the plan.

mod files;
mod migration;
mod notes;
mod sections;

pub(crate) use files::Files;
pub(crate) use migration::Planner;
