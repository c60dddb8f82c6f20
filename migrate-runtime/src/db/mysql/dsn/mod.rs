//! Reading `mysql://` and `mariadb://` URLs, and the DSNs of Go's driver.

mod connect;
mod parse;
mod settings;
mod tls;

pub(crate) use connect::connect;
pub(super) use connect::login;
