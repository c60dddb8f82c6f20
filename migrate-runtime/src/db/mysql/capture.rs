//! The backend as a [`Capture`].

use super::backend::MySql;
use crate::db::traits::Capture;

impl Capture for MySql {}
