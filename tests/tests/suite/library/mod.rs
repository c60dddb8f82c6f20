//! The library, called as an application calls it.
