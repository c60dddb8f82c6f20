//! Runs embedded SQL migrations.
