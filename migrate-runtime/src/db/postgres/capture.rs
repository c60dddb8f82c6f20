//! The backend as a [`Capture`].

use super::backend::Postgres;
use crate::db::traits::Capture;

impl Capture for Postgres {}
