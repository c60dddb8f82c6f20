//! Stand-ins for the collations that only the application has.

use std::ffi::{c_char, c_int, c_void};
use std::ptr;

use libsqlite3_sys as ffi;

use super::handle::Raw;
use crate::error::Result;

impl Raw<'_> {
    /// Lets a copy be scanned although its tables name such collations. No row is ever compared by
    /// a stand-in.
    pub fn accept_any_collation(&mut self) -> Result<()> {
        // SAFETY: the handle is locked, and the callback uses no user data.
        let code =
            unsafe { ffi::sqlite3_collation_needed(self.handle(), ptr::null_mut(), Some(provide)) };
        self.check(code)
    }
}

unsafe extern "C" fn provide(
    _data: *mut c_void,
    database: *mut ffi::sqlite3,
    encoding: c_int,
    name: *const c_char,
) {
    let data = ptr::null_mut();
    // SAFETY: SQLite passes its own handle and a name that lives for the call.
    unsafe { ffi::sqlite3_create_collation_v2(database, name, encoding, data, Some(equal), None) };
}

unsafe extern "C" fn equal(
    _data: *mut c_void,
    _left_length: c_int,
    _left: *const c_void,
    _right_length: c_int,
    _right: *const c_void,
) -> c_int {
    0
}
