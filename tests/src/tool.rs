//! Other people's programs.

use std::io::Write;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

/// Generous, since it only ends a test that has already failed, perhaps on a busy machine.
pub(crate) const PATIENCE: Duration = Duration::from_secs(180);

/// A command for `program`, which is also looked for where Debian keeps servers and in
/// `POSTGRES_BIN`.
pub fn tool(program: &str) -> Command {
    let mut versions: Vec<PathBuf> = fs::read_dir("/usr/lib/postgresql")
        .into_iter()
        .flatten()
        .flatten()
        .map(|it| it.path().join("bin"))
        .collect();
    versions.sort();
    let folders = env::var_os("POSTGRES_BIN")
        .map(PathBuf::from)
        .into_iter()
        .chain(versions.into_iter().rev());
    let found = folders
        .chain(["/usr/sbin".into()])
        .map(|folder| folder.join(program))
        .find(|path| path.is_file());
    Command::new(found.unwrap_or_else(|| program.into()))
}

/// The program that the environment's `variable` names, or else [`tool`]`(default)`.
pub(crate) fn chosen_tool(variable: &str, default: &str) -> Command {
    env::var_os(variable).map_or_else(|| tool(default), Command::new)
}

/// Polls until `holds`, and panics if that takes minutes.
#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < PATIENCE, "gave up waiting until {what}");
        thread::sleep(
            (start.elapsed() / 20).clamp(Duration::from_millis(1), Duration::from_millis(50)),
        );
    }
}

/// Feeds `input` to a command, and returns the lines it prints or else its complaint.
pub(crate) fn pipe(command: &mut Command, input: &[u8]) -> Result<Vec<String>, String> {
    let program = command.get_program().display().to_string();
    let mut child = (command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn())
    .unwrap_or_else(|error| panic!("cannot start {program} (scripts/test installs it): {error}"));
    let mut stdin = child.stdin.take().unwrap();
    let output = thread::scope(|scope| {
        // A program that stops reading has failed, and says so itself.
        scope.spawn(move || stdin.write_all(input));
        child.wait_with_output().unwrap()
    });
    if !output.status.success() {
        return Err(format!(
            "{program}: {}",
            String::from_utf8_lossy(&output.stderr).trim()
        ));
    }
    Ok(escape_invalid(&output.stdout)
        .split_terminator('\n')
        .map(str::to_owned)
        .collect())
}

/// Unlike a lossy conversion, this keeps different bytes different.
fn escape_invalid(bytes: &[u8]) -> String {
    bytes
        .utf8_chunks()
        .map(|chunk| format!("{}{}", chunk.valid(), chunk.invalid().escape_ascii()))
        .collect()
}
