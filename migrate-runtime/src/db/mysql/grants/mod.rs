//! What this account may see and put back. The server hides objects from an account silently.

mod account;
mod privileges;

pub(super) use account::Grants;
