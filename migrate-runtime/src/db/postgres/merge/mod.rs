//! What undo by rows needs beside staging tables: the SQL that differs, and copies of staged rows.

mod copies;
mod syntax;
mod trait_impl;
