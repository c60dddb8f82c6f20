//! Running async work from `main`.

use std::process::ExitCode;

pub fn block_on<T>(work: impl Future<Output = T>) -> Result<T, ExitCode> {
    let mut builder = tokio::runtime::Builder::new_current_thread();
    match builder.enable_all().build() {
        Ok(runtime) => Ok(runtime.block_on(work)),
        Err(error) => {
            eprintln!("error: cannot start: {error}");
            Err(ExitCode::FAILURE)
        }
    }
}
