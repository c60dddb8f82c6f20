//! SQLite's math functions, which the shell has and the SQLite that sqlx bundles is compiled
//! without.

use std::ffi::{CStr, c_int};
use std::ptr;

use libsqlite3_sys as ffi;

use super::handle::Raw;
use crate::error::Result;

enum Function {
    Constant(f64),
    /// A function of one number that gives an integer back as it is.
    Rounding(fn(f64) -> f64),
    Unary(fn(f64) -> f64),
    Binary(fn(f64, f64) -> f64),
}

/// SQLite turns NaN into NULL, which is its answer outside a function's domain.
static FUNCTIONS: &[(&CStr, Function)] = &[
    (c"pi", Function::Constant(std::f64::consts::PI)),
    (c"ceil", Function::Rounding(f64::ceil)),
    (c"ceiling", Function::Rounding(f64::ceil)),
    (c"floor", Function::Rounding(f64::floor)),
    (c"trunc", Function::Rounding(f64::trunc)),
    (c"ln", Function::Unary(|x| positive(x).ln())),
    (c"log", Function::Unary(|x| positive(x).log10())),
    (c"log10", Function::Unary(|x| positive(x).log10())),
    (c"log2", Function::Unary(|x| positive(x).log2())),
    (
        c"log",
        Function::Binary(|base, x| positive(x).ln() / positive(base.ln())),
    ),
    (c"exp", Function::Unary(f64::exp)),
    (c"pow", Function::Binary(f64::powf)),
    (c"power", Function::Binary(f64::powf)),
    (c"mod", Function::Binary(|x, y| x % y)),
    (c"sqrt", Function::Unary(f64::sqrt)),
    (c"radians", Function::Unary(f64::to_radians)),
    (c"degrees", Function::Unary(f64::to_degrees)),
    (c"sin", Function::Unary(f64::sin)),
    (c"cos", Function::Unary(f64::cos)),
    (c"tan", Function::Unary(f64::tan)),
    (c"asin", Function::Unary(f64::asin)),
    (c"acos", Function::Unary(f64::acos)),
    (c"atan", Function::Unary(f64::atan)),
    (c"atan2", Function::Binary(f64::atan2)),
    (c"sinh", Function::Unary(f64::sinh)),
    (c"cosh", Function::Unary(f64::cosh)),
    (c"tanh", Function::Unary(f64::tanh)),
    (c"asinh", Function::Unary(|x| asinh(x))),
    (c"acosh", Function::Unary(|x| acosh(x))),
    (c"atanh", Function::Unary(|x| atanh(x))),
];

// Rust computes these itself, and may differ in the last digit from the C library, which SQLite
// calls. An index on such a value has to be the same under both.
unsafe extern "C" {
    safe fn asinh(x: f64) -> f64;
    safe fn acosh(x: f64) -> f64;
    safe fn atanh(x: f64) -> f64;
}

fn positive(x: f64) -> f64 {
    if x > 0.0 { x } else { f64::NAN }
}

impl Raw<'_> {
    pub fn add_math_functions(&mut self) -> Result<()> {
        for (name, function) in FUNCTIONS {
            let arguments = match function {
                Function::Constant(_) => 0,
                Function::Rounding(_) | Function::Unary(_) => 1,
                Function::Binary(_) => 2,
            };
            // SAFETY: the handle is locked, and the user data is a static that `call` only reads.
            let code = unsafe {
                ffi::sqlite3_create_function_v2(
                    self.handle(),
                    name.as_ptr(),
                    arguments,
                    ffi::SQLITE_UTF8 | ffi::SQLITE_DETERMINISTIC | ffi::SQLITE_INNOCUOUS,
                    ptr::from_ref(function).cast_mut().cast(),
                    Some(call),
                    None,
                    None,
                    None,
                )
            };
            self.check(code)?;
        }
        Ok(())
    }
}

unsafe extern "C" fn call(
    context: *mut ffi::sqlite3_context,
    _count: c_int,
    arguments: *mut *mut ffi::sqlite3_value,
) {
    // SAFETY: SQLite passes the user data from above, and as many arguments as the function was
    // registered with.
    unsafe {
        let number = |position: usize| {
            let value = *arguments.add(position);
            match ffi::sqlite3_value_numeric_type(value) {
                ffi::SQLITE_INTEGER | ffi::SQLITE_FLOAT => Some(ffi::sqlite3_value_double(value)),
                _ => None,
            }
        };
        let result = match &*ffi::sqlite3_user_data(context).cast::<Function>() {
            Function::Constant(value) => Some(*value),
            Function::Rounding(_)
                if ffi::sqlite3_value_numeric_type(*arguments) == ffi::SQLITE_INTEGER =>
            {
                return ffi::sqlite3_result_int64(context, ffi::sqlite3_value_int64(*arguments));
            }
            Function::Rounding(function) | Function::Unary(function) => number(0).map(function),
            Function::Binary(function) => number(0).zip(number(1)).map(|(x, y)| function(x, y)),
        };
        if let Some(result) = result {
            ffi::sqlite3_result_double(context, result);
        }
    }
}
