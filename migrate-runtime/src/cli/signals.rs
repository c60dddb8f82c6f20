//! Stopping a command at Ctrl-C or SIGTERM.

use tokio::sync::watch;

use super::terminal::{self, Terminal};

/// The first Ctrl-C or SIGTERM stops the run in good order. The second leaves the undo to the next
/// start.
pub(super) async fn stop_on_signal<Never>(
    stop: &watch::Sender<bool>,
    terminal: &Terminal,
) -> Never {
    #[cfg(unix)]
    let mut terminate =
        tokio::signal::unix::signal(tokio::signal::unix::SignalKind::terminate()).ok();
    loop {
        #[cfg(unix)]
        tokio::select! {
            Ok(()) = tokio::signal::ctrl_c() => {}
            Some(()) = async { terminate.as_mut()?.recv().await } => {}
            else => std::future::pending().await,
        }
        #[cfg(not(unix))]
        if tokio::signal::ctrl_c().await.is_err() {
            std::future::pending::<()>().await;
        }
        if stop.send_replace(true) {
            terminal.clear();
            terminal::print_error("stopped at once; the next start undoes what is left");
            std::process::exit(3);
        }
        terminal.line(
            "stopping, and undoing what was done; a second signal leaves that to the next start",
        );
    }
}
