//! The backend as a [`Capture`].

use super::backend::Sqlite;
use crate::db::traits::Capture;

impl Capture for Sqlite {}
