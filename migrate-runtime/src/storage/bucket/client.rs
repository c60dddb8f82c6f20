//! Blocking calls to a store.
//!
//! The requests run on a thread of their own. The application's runtime could not drive them if it
//! has only one thread, and that thread is the caller.

use std::error::Error;
use std::io;
use std::ops::Range;
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures_util::future::BoxFuture;
use futures_util::{StreamExt, TryStreamExt, stream};
use object_store::multipart::PartId;
use object_store::path::Path as Key;
use object_store::{
    GetOptions, ListResult, ObjectMeta, ObjectStore, ObjectStoreExt, PutMode, PutPayload,
};
use once_cell::sync::OnceCell;
use tokio::runtime::Handle;
use tokio::task::AbortHandle;

use super::provider::{Provider, variables};
use crate::storage::url::BucketUrl;

/// How long tidying up after a failure may take. The store may be what has failed.
const TIME_TO_TIDY: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub(super) struct Client {
    provider: Provider,
    runtime: Handle,
    deadline: Option<Instant>,
}

/// Some bytes of an object, and the size of all of it.
#[derive(Default)]
pub(super) struct Piece {
    pub bytes: Bytes,
    pub object_size: u64,
}

impl Client {
    /// The last client is used again while nothing has changed, for its connections and its
    /// temporary credentials.
    pub fn of(url: &BucketUrl) -> io::Result<Self> {
        type Settings = (BucketUrl, Vec<(String, String)>);
        static LAST: Mutex<Option<(Settings, Provider)>> = Mutex::new(None);

        let mut bucket = url.clone();
        bucket.segments.clear();
        let settings = (bucket, variables(url.service));
        let mut last = LAST.lock().unwrap_or_else(PoisonError::into_inner);
        let provider = match &*last {
            Some((same, provider)) if *same == settings => provider.clone(),
            _ => Provider::from_environment(url)?,
        };
        *last = Some((settings, provider.clone()));
        Ok(Self {
            provider,
            runtime: runtime()?,
            deadline: None,
        })
    }

    /// A client that gives up soon, on all its requests together.
    pub fn for_tidying(&self) -> Self {
        Self {
            deadline: Some(Instant::now() + TIME_TO_TIDY),
            ..self.clone()
        }
    }

    pub fn put(&self, key: &Key, bytes: impl Into<PutPayload>, mode: PutMode) -> io::Result<()> {
        let (store, key, bytes) = (self.provider.objects.clone(), key.clone(), bytes.into());
        let putting = async move { store.put_opts(&key, bytes, mode.into()).await.map(drop) };
        self.start(Box::pin(putting)).wait()
    }

    /// Writes an object again at every `interval`, for as long as it stays the same.
    pub fn keep_fresh(&self, key: &Key, bytes: Bytes, interval: Duration) -> Request<()> {
        let (store, key) = (self.provider.objects.clone(), key.clone());
        self.start(Box::pin(async move {
            loop {
                tokio::time::sleep(interval).await;
                if let Ok(found) = store.get(&key).await
                    && found.bytes().await.is_ok_and(|found| found == bytes)
                {
                    let _ = store.put(&key, bytes.clone().into()).await;
                }
            }
        }))
    }

    /// The whole of a small object.
    pub fn get(&self, key: &Key) -> io::Result<Bytes> {
        let (store, key) = (self.provider.objects.clone(), key.clone());
        let getting = async move { store.get(&key).await?.bytes().await };
        self.start(Box::pin(getting)).wait()
    }

    /// `range` may end after the object does.
    pub fn get_range(&self, key: &Key, range: Range<u64>) -> Request<Piece> {
        let (store, key) = (self.provider.objects.clone(), key.clone());
        self.start(Box::pin(async move {
            let options = GetOptions::new().with_range(Some(range));
            let found = match store.get_opts(&key, options).await {
                Ok(found) => found,
                // An empty object has no range, and that is no failure of the store.
                Err(object_store::Error::Generic { .. }) if is_empty(&*store, &key).await => {
                    return Ok(Piece::default());
                }
                Err(error) => return Err(error),
            };
            Ok(Piece {
                object_size: found.meta.size,
                bytes: found.bytes().await?,
            })
        }))
    }

    pub fn exists(&self, key: &Key) -> io::Result<bool> {
        let (store, key) = (self.provider.objects.clone(), key.clone());
        let asking = async move { store.head(&key).await };
        Ok(if_found(self.start(Box::pin(asking)).wait())?.is_some())
    }

    /// The objects and the folders directly inside `folder`, from every page of the listing.
    pub fn list(&self, folder: &Key) -> io::Result<ListResult> {
        let (store, folder) = (self.provider.objects.clone(), folder.clone());
        let listing = async move { store.list_with_delimiter(Some(&folder)).await };
        self.start(Box::pin(listing)).wait()
    }

    /// The objects at any depth inside `folder`.
    pub fn list_all(&self, folder: &Key) -> io::Result<Vec<ObjectMeta>> {
        let (store, folder) = (self.provider.objects.clone(), folder.clone());
        let listing = async move { store.list(Some(&folder)).try_collect().await };
        self.start(Box::pin(listing)).wait()
    }

    /// Deletes those of `keys` that exist, in no particular order.
    pub fn delete(&self, keys: Vec<Key>) -> io::Result<()> {
        let store = self.provider.objects.clone();
        let deleting = async move {
            let mut results = store.delete_stream(stream::iter(keys).map(Ok).boxed());
            while let Some(result) = results.next().await {
                match result {
                    Ok(_) | Err(object_store::Error::NotFound { .. }) => {}
                    Err(error) => return Err(error),
                }
            }
            Ok(())
        };
        self.start(Box::pin(deleting)).wait()
    }

    /// Returns the upload's id.
    pub fn begin_upload(&self, key: &Key) -> io::Result<String> {
        let (store, key) = (self.provider.uploads.clone(), key.clone());
        let beginning = async move { store.create_multipart(&key).await };
        self.start(Box::pin(beginning)).wait()
    }

    pub fn put_part(&self, key: &Key, id: &str, index: usize, part: Vec<u8>) -> Request<PartId> {
        let (store, key, id) = (self.provider.uploads.clone(), key.clone(), id.to_owned());
        let putting = async move { store.put_part(&key, &id, index, part.into()).await };
        self.start(Box::pin(putting))
    }

    pub fn complete_upload(&self, key: &Key, id: &str, parts: Vec<PartId>) -> io::Result<()> {
        let (store, key, id) = (self.provider.uploads.clone(), key.clone(), id.to_owned());
        let completing = async move { store.complete_multipart(&key, &id, parts).await.map(drop) };
        self.start(Box::pin(completing)).wait()
    }

    /// It is no error if the upload is gone already.
    pub fn abort_upload(&self, key: &Key, id: &str) -> io::Result<()> {
        let (store, key, id) = (self.provider.uploads.clone(), key.clone(), id.to_owned());
        let aborting = async move { store.abort_multipart(&key, &id).await };
        if_found(self.start(Box::pin(aborting)).wait()).map(drop)
    }

    fn start<T: Send + 'static>(
        &self,
        work: BoxFuture<'static, object_store::Result<T>>,
    ) -> Request<T> {
        let (sender, answer) = sync_channel(1);
        let task: BoxFuture<'static, ()> = Box::pin(async move {
            let _ = sender.send(work.await.map_err(|error| explain(&error)));
        });
        Request {
            answer: Mutex::new(answer),
            task: self.runtime.spawn(task).abort_handle(),
            deadline: self.deadline,
        }
    }
}

/// A request that is under way. Dropping it gives it up.
pub(super) struct Request<T> {
    /// The lock only makes the request `Sync`.
    answer: Mutex<Receiver<io::Result<T>>>,
    task: AbortHandle,
    deadline: Option<Instant>,
}

impl<T> Request<T> {
    pub fn wait(self) -> io::Result<T> {
        let receiver = self.answer.lock().unwrap_or_else(PoisonError::into_inner);
        let answer = match self.deadline {
            Some(end) => receiver.recv_timeout(end.saturating_duration_since(Instant::now())),
            None => receiver.recv().map_err(RecvTimeoutError::from),
        };
        match answer {
            Ok(result) => result,
            Err(RecvTimeoutError::Timeout) => Err(io::ErrorKind::TimedOut.into()),
            Err(RecvTimeoutError::Disconnected) => {
                Err(io::Error::other("the request could not be made"))
            }
        }
    }
}

impl<T> Drop for Request<T> {
    fn drop(&mut self) {
        self.task.abort();
    }
}

pub(super) fn if_found<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Ok(found) => Ok(Some(found)),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        Err(error) => Err(error),
    }
}

/// It waits only briefly, because the store has just failed.
async fn is_empty(store: &dyn ObjectStore, key: &Key) -> bool {
    let found = tokio::time::timeout(Duration::from_secs(2), store.head(key)).await;
    matches!(found, Ok(Ok(object)) if object.size == 0)
}

fn runtime() -> io::Result<Handle> {
    static RUNTIME: OnceCell<Handle> = OnceCell::new();
    let started = RUNTIME.get_or_try_init(|| {
        let (sender, handle) = sync_channel(1);
        // It is built on its thread, because a runtime must not be dropped inside another.
        let serve = move || match tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
        {
            Ok(runtime) => {
                let _ = sender.send(Ok(runtime.handle().clone()));
                runtime.block_on(std::future::pending::<()>());
            }
            Err(error) => drop(sender.send(Err(error))),
        };
        let thread = std::thread::Builder::new().name("migrate-bucket".into());
        thread.spawn(serve)?;
        handle.recv().map_err(io::Error::other)?
    });
    started.cloned()
}

fn explain(error: &object_store::Error) -> io::Error {
    use object_store::Error as Store;

    let kind = match error {
        Store::NotFound { .. } => io::ErrorKind::NotFound,
        Store::AlreadyExists { .. } => io::ErrorKind::AlreadyExists,
        Store::PermissionDenied { .. } => io::ErrorKind::PermissionDenied,
        Store::NotImplemented { .. } => io::ErrorKind::Unsupported,
        _ => io::ErrorKind::Other,
    };
    let mut cause: &dyn Error = error;
    while let Some(deeper) = cause.source() {
        cause = deeper;
    }
    io::Error::new(kind, without_request(&cause.to_string()))
}

/// Of a store's XML answer, keeps only the code and the message. S3 repeats a request whose
/// signature it rejects, with the session token.
fn without_request(text: &str) -> String {
    let Some((status, document)) = text.split_once('<') else {
        return text.trim_end_matches([':', ' ']).to_owned();
    };
    let mut shown = status.trim_end_matches([':', ' ']).to_owned();
    for tag in ["Code", "Message"] {
        if let Some((_, rest)) = document.split_once(&format!("<{tag}>")) {
            shown.push_str(": ");
            shown.push_str(rest.split(['<', '\n']).next().unwrap_or_default());
        }
    }
    shown
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_error_does_not_repeat_the_request() {
        let answer = "403 Forbidden: <?xml version=\"1.0\"?>\n<Error><Code>SignatureDoesNotMatch\
            </Code><Message>Check your key.</Message><CanonicalRequest>\
            x-amz-security-token:hunter2</CanonicalRequest></Error>";
        assert_eq!(
            without_request(answer),
            "403 Forbidden: SignatureDoesNotMatch: Check your key."
        );
    }
}
