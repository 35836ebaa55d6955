//! Reading a request within bounds of size and time.

use std::time::Duration;

use actix_web::web::{Bytes, BytesMut, Payload};
use chatauth_identity::{Identity, Unavailable};
use futures_util::{FutureExt, StreamExt};
use tokio::time::timeout;

/// Far above Tinode's requests, which are a few hundred bytes and never hold more than its message limit.
pub const MAX_BYTES: usize = 1 << 20;
const READ_DEADLINE: Duration = Duration::from_secs(5);
/// Tinode sets no timeout of its own, so every request is answered by this one.
pub const WORK_DEADLINE: Duration = Duration::from_secs(8);
/// For the photo and the store, once a directory has used all its time.
const AFTER_DIRECTORY: Duration = Duration::from_secs(3);

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum BodyError {
    #[error("the body is larger than 1 MiB")]
    TooLarge,
    #[error("the body did not arrive whole within 5 seconds")]
    Incomplete,
}

pub async fn read(mut payload: Payload) -> Result<Bytes, BodyError> {
    // Not `to_bytes_limited`, which allocates 32 KiB for the smallest body.
    let read = async {
        let mut body = BytesMut::new();
        while let Some(chunk) = payload.next().await {
            let chunk = chunk.map_err(|_| BodyError::Incomplete)?;
            if body.len() + chunk.len() > MAX_BYTES {
                return Err(BodyError::TooLarge);
            }
            body.extend_from_slice(&chunk);
        }
        Ok(body.freeze())
    };
    timeout(READ_DEADLINE, read).await.unwrap_or(Err(BodyError::Incomplete))
}

pub fn within_deadline<T, E: From<Unavailable>>(
    work: impl Future<Output = Result<T, E>>,
) -> impl Future<Output = Result<T, E>> {
    within(WORK_DEADLINE, work)
}

/// The deadline of a request that may check a password. A directory can be given longer, for a push prompt.
pub fn login_deadline(identity: &Identity) -> Duration {
    WORK_DEADLINE.max(identity.logins.directory_timeout().unwrap_or_default() + AFTER_DIRECTORY)
}

/// No `async fn`, which would hold room for `work` twice.
pub fn within<T, E: From<Unavailable>>(
    limit: Duration,
    work: impl Future<Output = Result<T, E>>,
) -> impl Future<Output = Result<T, E>> {
    timeout(limit, work).map(move |outcome| outcome.unwrap_or_else(|_| Err(late(limit).into())))
}

fn late(limit: Duration) -> Unavailable {
    Unavailable::new(format_args!("no answer within {} seconds", limit.as_secs()))
}
