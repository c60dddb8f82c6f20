//! What neither MySQL nor MariaDB would take. Anything doubtful passes.

mod foreign;
mod gaps;
mod statement;
mod table;
mod typos;
mod words;

pub(super) use statement::check;
