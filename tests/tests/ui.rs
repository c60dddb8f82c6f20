//! What the compiler says about each kind of mistake. After changing a message, run with
//! `TRYBUILD=overwrite`.

use std::fs;
use std::path::Path;

#[test]
fn each_mistake_is_one_compile_error() {
    // The macro reads its path from the manifest of the crate being built, which trybuild makes up.
    let project = Path::new(env!("CARGO_TARGET_TMPDIR"))
        .join("../tests/trybuild")
        .join(env!("CARGO_PKG_NAME"));
    fs::remove_dir_all(project.join("ui")).ok();
    copy(Path::new("tests/ui"), &project.join("ui"));
    trybuild::TestCases::new().compile_fail("tests/ui/*.rs");
}

fn copy(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        if entry.path().is_dir() {
            copy(&entry.path(), &to.join(entry.file_name()));
        } else {
            fs::copy(entry.path(), to.join(entry.file_name())).unwrap();
        }
    }
}
