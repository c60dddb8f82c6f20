//! The shell's table-valued function `generate_series(start, stop, step)`.

use std::ffi::{c_char, c_int, c_void};
use std::ptr;

use libsqlite3_sys as ffi;

use super::handle::Raw;
use crate::error::Result;

/// `start`, `stop` and `step` where a query leaves them out.
const DEFAULTS: [i64; 3] = [0, 0xffff_ffff, 1];

static MODULE: ffi::sqlite3_module = ffi::sqlite3_module {
    xConnect: Some(connect),
    xBestIndex: Some(best_index),
    xDisconnect: Some(disconnect),
    xOpen: Some(open),
    xClose: Some(close),
    xFilter: Some(filter),
    xNext: Some(next),
    xEof: Some(is_at_end),
    xColumn: Some(column),
    xRowid: Some(rowid),
    // SAFETY: the other fields are a version and optional functions, for which zero means none.
    ..unsafe { std::mem::zeroed() }
};

/// SQLite knows only the first field, and hands its address back to each function below.
#[repr(C)]
struct Cursor {
    base: ffi::sqlite3_vtab_cursor,
    /// `start`, `stop` and `step`, in the order of the table's hidden columns.
    arguments: [i64; 3],
    /// `None` after the last row.
    value: Option<i64>,
}

impl Cursor {
    fn move_to(&mut self, value: Option<i64>) {
        let [_, stop, step] = self.arguments;
        self.value = value.filter(|value| {
            if step > 0 {
                *value <= stop
            } else {
                *value >= stop
            }
        });
    }
}

impl Raw<'_> {
    pub fn add_generate_series(&mut self) -> Result<()> {
        let name = c"generate_series".as_ptr();
        // SAFETY: the handle is locked, and the module is a static.
        let code = unsafe {
            ffi::sqlite3_create_module_v2(self.handle(), name, &MODULE, ptr::null_mut(), None)
        };
        self.check(code)
    }
}

unsafe extern "C" fn connect(
    database: *mut ffi::sqlite3,
    _data: *mut c_void,
    _count: c_int,
    _arguments: *const *const c_char,
    table: *mut *mut ffi::sqlite3_vtab,
    _error: *mut *mut c_char,
) -> c_int {
    let columns = c"CREATE TABLE x (value, start HIDDEN, stop HIDDEN, step HIDDEN)";
    // SAFETY: SQLite passes its own handle and a place for the table, whose fields it wants zeroed.
    unsafe {
        let code = ffi::sqlite3_declare_vtab(database, columns.as_ptr());
        if code == ffi::SQLITE_OK {
            ffi::sqlite3_vtab_config(database, ffi::SQLITE_VTAB_INNOCUOUS);
            *table = Box::into_raw(Box::new(std::mem::zeroed()));
        }
        code
    }
}

unsafe extern "C" fn disconnect(table: *mut ffi::sqlite3_vtab) -> c_int {
    // SAFETY: `connect` made it, and this is its last use.
    drop(unsafe { Box::from_raw(table) });
    ffi::SQLITE_OK
}

/// Asks for the arguments in their order, and sets a bit of `idxNum` for each one that is given.
unsafe extern "C" fn best_index(
    _: *mut ffi::sqlite3_vtab,
    plan: *mut ffi::sqlite3_index_info,
) -> c_int {
    // SAFETY: SQLite passes a plan whose two arrays have `nConstraint` entries each.
    unsafe {
        let plan = &mut *plan;
        let mut given = 0;
        for argument in 0..3 {
            let mut offered = (0..plan.nConstraint as usize)
                .filter(|&number| {
                    let constraint = &*plan.aConstraint.add(number);
                    constraint.iColumn == argument + 1
                        && c_int::from(constraint.op) == ffi::SQLITE_INDEX_CONSTRAINT_EQ
                })
                .peekable();
            if offered.peek().is_none() && argument > 0 {
                continue;
            }
            // Either `start` is missing, or an argument comes from a table that this plan reads too
            // late.
            let Some(number) = offered.find(|&number| (*plan.aConstraint.add(number)).usable != 0)
            else {
                return ffi::SQLITE_CONSTRAINT;
            };
            given += 1;
            let usage = &mut *plan.aConstraintUsage.add(number);
            usage.argvIndex = given;
            usage.omit = 1;
            plan.idxNum |= 1 << argument;
        }
        plan.estimatedCost = 2.0;
        plan.estimatedRows = 1000;
    }
    ffi::SQLITE_OK
}

unsafe extern "C" fn open(
    _: *mut ffi::sqlite3_vtab,
    cursor: *mut *mut ffi::sqlite3_vtab_cursor,
) -> c_int {
    let new = Box::new(Cursor {
        base: ffi::sqlite3_vtab_cursor {
            pVtab: ptr::null_mut(),
        },
        arguments: DEFAULTS,
        value: None,
    });
    // SAFETY: SQLite passes a place for the cursor.
    unsafe { *cursor = Box::into_raw(new).cast() };
    ffi::SQLITE_OK
}

unsafe extern "C" fn close(cursor: *mut ffi::sqlite3_vtab_cursor) -> c_int {
    // SAFETY: `open` made it, and this is its last use.
    drop(unsafe { Box::from_raw(cursor.cast::<Cursor>()) });
    ffi::SQLITE_OK
}

unsafe extern "C" fn filter(
    cursor: *mut ffi::sqlite3_vtab_cursor,
    given: c_int,
    _: *const c_char,
    _count: c_int,
    values: *mut *mut ffi::sqlite3_value,
) -> c_int {
    // SAFETY: `open` made the cursor, and SQLite passes one value for each bit that `best_index`
    // set.
    unsafe {
        let cursor = &mut *cursor.cast::<Cursor>();
        cursor.arguments = DEFAULTS;
        cursor.value = None;
        let arguments = (0..3).filter(|argument| given & (1 << argument) != 0);
        for (position, argument) in arguments.enumerate() {
            let value = *values.add(position);
            if ffi::sqlite3_value_type(value) == ffi::SQLITE_NULL {
                return ffi::SQLITE_OK;
            }
            cursor.arguments[argument] = ffi::sqlite3_value_int64(value);
        }
        let [start, _, step] = &mut cursor.arguments;
        if *step == 0 {
            *step = 1;
        }
        let first = *start;
        cursor.move_to(Some(first));
    }
    ffi::SQLITE_OK
}

unsafe extern "C" fn next(cursor: *mut ffi::sqlite3_vtab_cursor) -> c_int {
    // SAFETY: `open` made it.
    let cursor = unsafe { &mut *cursor.cast::<Cursor>() };
    let [_, _, step] = cursor.arguments;
    cursor.move_to(cursor.value.and_then(|value| value.checked_add(step)));
    ffi::SQLITE_OK
}

unsafe extern "C" fn is_at_end(cursor: *mut ffi::sqlite3_vtab_cursor) -> c_int {
    // SAFETY: `open` made it.
    unsafe { &*cursor.cast::<Cursor>() }.value.is_none().into()
}

unsafe extern "C" fn column(
    cursor: *mut ffi::sqlite3_vtab_cursor,
    context: *mut ffi::sqlite3_context,
    column: c_int,
) -> c_int {
    // SAFETY: `open` made the cursor, and SQLite passes a live context.
    unsafe {
        let cursor = &*cursor.cast::<Cursor>();
        let value = match column {
            1..=3 => Some(cursor.arguments[column as usize - 1]),
            _ => cursor.value,
        };
        ffi::sqlite3_result_int64(context, value.unwrap_or_default());
    }
    ffi::SQLITE_OK
}

unsafe extern "C" fn rowid(cursor: *mut ffi::sqlite3_vtab_cursor, rowid: *mut i64) -> c_int {
    // SAFETY: `open` made the cursor, and SQLite passes a place for the rowid.
    unsafe { *rowid = (*cursor.cast::<Cursor>()).value.unwrap_or_default() };
    ffi::SQLITE_OK
}
