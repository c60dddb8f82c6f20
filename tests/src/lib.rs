//! Scratch databases and helpers for the suites.
