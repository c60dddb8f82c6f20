//! A function and a virtual table module of the kind that an application registers through SQLite's
//! C API.

use std::ffi::{c_char, c_int, c_void};
use std::ptr::null_mut;
use std::sync::atomic::{AtomicI64, Ordering::SeqCst};

use libsqlite3_sys as ffi;

/// How many rows the module `outside` holds.
pub static ROWS_OUTSIDE: AtomicI64 = AtomicI64::new(0);

/// What `setting()` answers, although it claims to be deterministic.
pub static SETTING: AtomicI64 = AtomicI64::new(1);

/// Adds sqlite-vec, `run(sql)`, `setting()` and the module `outside`.
pub async fn register(connection: &mut sqlx::SqliteConnection) -> sqlx::Result<()> {
    type Init = unsafe extern "C" fn(*mut ffi::sqlite3, *mut *mut c_char, *const c_void) -> c_int;
    let mut locked = connection.lock_handle().await?;
    let handle = locked.as_raw_handle().as_ptr();
    let flags = ffi::SQLITE_UTF8 | ffi::SQLITE_DETERMINISTIC;
    // SAFETY: the handle is locked, and the crate declares its entry point without the arguments
    // that it has.
    unsafe {
        let init: Init = std::mem::transmute(sqlite_vec::sqlite3_vec_init as *const ());
        let codes = [
            init(handle, &mut null_mut(), std::ptr::null()),
            ffi::sqlite3_create_function_v2(
                handle,
                c"run".as_ptr(),
                1,
                flags,
                null_mut(),
                Some(run),
                None,
                None,
                None,
            ),
            ffi::sqlite3_create_function_v2(
                handle,
                c"setting".as_ptr(),
                0,
                flags,
                null_mut(),
                Some(setting),
                None,
                None,
                None,
            ),
            ffi::sqlite3_create_module_v2(handle, c"outside".as_ptr(), &OUTSIDE, null_mut(), None),
        ];
        assert_eq!(codes, [ffi::SQLITE_OK; 4]);
    }
    Ok(())
}

unsafe extern "C" fn run(
    context: *mut ffi::sqlite3_context,
    _: c_int,
    values: *mut *mut ffi::sqlite3_value,
) {
    unsafe {
        let handle = ffi::sqlite3_context_db_handle(context);
        let sql = ffi::sqlite3_value_text(*values).cast();
        ffi::sqlite3_result_int(
            context,
            ffi::sqlite3_exec(handle, sql, None, null_mut(), null_mut()),
        );
    }
}

unsafe extern "C" fn setting(
    context: *mut ffi::sqlite3_context,
    _: c_int,
    _: *mut *mut ffi::sqlite3_value,
) {
    unsafe { ffi::sqlite3_result_int64(context, SETTING.load(SeqCst)) }
}

/// Its rows are the numbers below [`ROWS_OUTSIDE`], and it knows nothing of transactions.
static OUTSIDE: ffi::sqlite3_module = ffi::sqlite3_module {
    xCreate: Some(connect),
    xConnect: Some(connect),
    xBestIndex: Some(best_index),
    xDisconnect: Some(disconnect),
    xDestroy: Some(disconnect),
    xOpen: Some(open),
    xClose: Some(close),
    xFilter: Some(filter),
    xNext: Some(next),
    xEof: Some(is_at_end),
    xColumn: Some(column),
    xRowid: Some(rowid),
    xUpdate: Some(update),
    ..unsafe { std::mem::zeroed() }
};

#[repr(C)]
struct Cursor(ffi::sqlite3_vtab_cursor, i64);

unsafe extern "C" fn connect(
    handle: *mut ffi::sqlite3,
    _: *mut c_void,
    _: c_int,
    _: *const *const c_char,
    table: *mut *mut ffi::sqlite3_vtab,
    _: *mut *mut c_char,
) -> c_int {
    unsafe {
        *table = Box::into_raw(Box::new(std::mem::zeroed()));
        ffi::sqlite3_declare_vtab(handle, c"CREATE TABLE x (n)".as_ptr())
    }
}

unsafe extern "C" fn best_index(
    _: *mut ffi::sqlite3_vtab,
    _: *mut ffi::sqlite3_index_info,
) -> c_int {
    ffi::SQLITE_OK
}

unsafe extern "C" fn disconnect(table: *mut ffi::sqlite3_vtab) -> c_int {
    drop(unsafe { Box::from_raw(table) });
    ffi::SQLITE_OK
}

unsafe extern "C" fn open(
    _: *mut ffi::sqlite3_vtab,
    cursor: *mut *mut ffi::sqlite3_vtab_cursor,
) -> c_int {
    unsafe { *cursor = Box::into_raw(Box::new(Cursor(std::mem::zeroed(), 0))).cast() };
    ffi::SQLITE_OK
}

unsafe extern "C" fn close(cursor: *mut ffi::sqlite3_vtab_cursor) -> c_int {
    drop(unsafe { Box::from_raw(cursor.cast::<Cursor>()) });
    ffi::SQLITE_OK
}

unsafe extern "C" fn filter(
    cursor: *mut ffi::sqlite3_vtab_cursor,
    _: c_int,
    _: *const c_char,
    _: c_int,
    _: *mut *mut ffi::sqlite3_value,
) -> c_int {
    unsafe { (*cursor.cast::<Cursor>()).1 = 0 };
    ffi::SQLITE_OK
}

unsafe extern "C" fn next(cursor: *mut ffi::sqlite3_vtab_cursor) -> c_int {
    unsafe { (*cursor.cast::<Cursor>()).1 += 1 };
    ffi::SQLITE_OK
}

unsafe extern "C" fn is_at_end(cursor: *mut ffi::sqlite3_vtab_cursor) -> c_int {
    (unsafe { (*cursor.cast::<Cursor>()).1 } >= ROWS_OUTSIDE.load(SeqCst)).into()
}

unsafe extern "C" fn column(
    cursor: *mut ffi::sqlite3_vtab_cursor,
    context: *mut ffi::sqlite3_context,
    _: c_int,
) -> c_int {
    unsafe { ffi::sqlite3_result_int64(context, (*cursor.cast::<Cursor>()).1) };
    ffi::SQLITE_OK
}

unsafe extern "C" fn rowid(cursor: *mut ffi::sqlite3_vtab_cursor, rowid: *mut i64) -> c_int {
    unsafe { *rowid = (*cursor.cast::<Cursor>()).1 };
    ffi::SQLITE_OK
}

/// SQLite passes one value to delete a row, and more to write one.
unsafe extern "C" fn update(
    _: *mut ffi::sqlite3_vtab,
    count: c_int,
    _: *mut *mut ffi::sqlite3_value,
    _: *mut i64,
) -> c_int {
    ROWS_OUTSIDE.fetch_add(if count == 1 { -1 } else { 1 }, SeqCst);
    ffi::SQLITE_OK
}
