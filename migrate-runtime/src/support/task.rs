//! Work that goes on beside the caller. Its type is hidden from tokio, whose machinery would
//! otherwise be compiled once for each piece of work, in every application's build.

use std::any::Any;
use std::marker::PhantomData;

use futures_util::future::BoxFuture;
use tokio::task::{JoinError, JoinHandle};

use crate::error::{ExecutionError, Result};

type Answer = Box<dyn Any + Send>;

/// Work that gives a `T`. Dropping the task does not stop the work.
pub(crate) struct Task<T>(JoinHandle<Answer>, PhantomData<fn() -> T>);

impl<T: Send + 'static> Task<T> {
    pub fn spawn(work: impl Future<Output = T> + Send + 'static) -> Self {
        let work: BoxFuture<'static, Answer> = Box::pin(async { Box::new(work.await) as Answer });
        Self(tokio::spawn(work), PhantomData)
    }

    /// Runs `work` off the async threads.
    pub fn blocking(work: impl FnOnce() -> T + Send + 'static) -> Self {
        let work: Box<dyn FnOnce() -> Answer + Send> = Box::new(|| Box::new(work()));
        Self(tokio::task::spawn_blocking(work), PhantomData)
    }

    /// Waits for the work. It must not be called again once it has returned.
    pub async fn ended(&mut self) -> Result<T, JoinError> {
        let answer = (&mut self.0).await?;
        let answer = answer
            .downcast()
            .expect("a task gives what its work returned");
        Ok(*answer)
    }
}

impl<T: Send + 'static> Task<Result<T>> {
    pub async fn result(&mut self) -> Result<T> {
        self.ended().await.map_err(ExecutionError::WorkerStopped)?
    }
}

/// Runs blocking work off the async threads, and waits for it.
pub(crate) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    Task::blocking(work).result().await
}
