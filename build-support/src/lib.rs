//! Checks a folder of SQL migrations and turns it into a plan.
