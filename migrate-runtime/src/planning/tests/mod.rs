//! Tables of cases for each decision. The SQL is planned by the real build; the catalogs are made
//! up.

mod adoption;
mod attribution;
mod checkpoint_group;
mod fixtures;
mod impact;
mod merge;
mod retries;
mod stage;
mod undo_plan;
mod unfinished_run;
mod work;
