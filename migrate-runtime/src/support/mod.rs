//! Small tools that every layer uses, and that know nothing of migrations.

pub(crate) mod fault;
pub(crate) mod near_miss;
pub(crate) mod progress;
pub(crate) mod sql;
pub(crate) mod stop;
pub(crate) mod task;
pub(crate) mod temporary;
pub(crate) mod warnings;
pub(crate) mod wording;
