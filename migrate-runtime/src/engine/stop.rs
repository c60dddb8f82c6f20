//! Stopping a run from outside.

use tokio::sync::watch;

use crate::ErrorKind;
use crate::problem::{Problem, Result};

/// Tells a run to stop. It counts as set once its sender is gone, which is how a dropped future is noticed.
#[derive(Clone)]
pub(crate) struct Stop(pub watch::Receiver<bool>);

impl Stop {
    pub(super) fn check(&self) -> Result<()> {
        if *self.0.borrow() || self.0.has_changed().is_err() {
            Err(Self::problem())
        } else {
            Ok(())
        }
    }

    pub(super) async fn requested(&self) {
        let _ = self.0.clone().wait_for(|stop| *stop).await;
    }

    fn problem() -> Problem {
        Problem::new(ErrorKind::Cancelled, "the run was told to stop")
    }

    /// If told to stop, has the server end `work` and waits for that, so that the connection stays fit for the undo.
    pub(super) async fn interrupting<T>(
        &self,
        interrupter: impl Future<Output = ()>,
        work: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let interrupt = async {
            self.requested().await;
            interrupter.await;
            std::future::pending().await
        };
        let done = tokio::select! { biased; done = work => done, never = interrupt => never };
        // MySQL reports success for some statements that it has cut short.
        self.check().and(done)
    }

    /// Gives up on `work` at once if told to stop. That may leave its connection in the middle of a reply.
    pub async fn abandoning<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        tokio::select! {
            done = work => done,
            () = self.requested() => Err(Self::problem()),
        }
    }
}
