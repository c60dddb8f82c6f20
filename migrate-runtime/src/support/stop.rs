//! Stopping a run from outside.

use tokio::sync::watch;

use crate::error::{ExecutionError, Result};

/// Tells a run to stop. It counts as set once its sender is gone, which is how a dropped future is
/// noticed.
#[derive(Clone)]
pub(crate) struct Stop(pub watch::Receiver<bool>);

impl Stop {
    pub fn check(&self) -> Result<()> {
        let sender_is_gone = self.0.has_changed().is_err();
        if *self.0.borrow() || sender_is_gone {
            return Err(ExecutionError::Cancelled.into());
        }
        Ok(())
    }

    /// If told to stop, has the server end `work` and waits for that, so that the connection stays
    /// fit for the undo.
    pub async fn interrupting<T>(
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

    /// Gives up on `work` at once if told to stop. That may leave its connection in the middle of a
    /// reply.
    pub async fn abandoning<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        tokio::select! {
            done = work => done,
            () = self.requested() => Err(ExecutionError::Cancelled.into()),
        }
    }

    async fn requested(&self) {
        // An error means that the sender is gone, which is a request too.
        let _ = self.0.clone().wait_for(|stop| *stop).await;
    }
}
