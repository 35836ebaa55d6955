//! Reading a request within bounds of size and time.

use std::time::Duration;

use actix_web::web::{Bytes, Payload};
use chatauth_identity::{Identity, Unavailable};
use tokio::time::timeout;

/// Far above Tinode's requests, which are a few hundred bytes and never hold more than its message limit.
pub const MAX_BYTES: usize = 1 << 20;
/// Parsed, each of these takes hundreds of times the bytes that it was sent in.
const MOST_JSON_CONTAINERS: usize = 256;
const MOST_JSON_VALUES: usize = 4096;
const READ_DEADLINE: Duration = Duration::from_secs(5);
/// Tinode sets no timeout of its own, so every request is answered by this one.
pub const WORK_DEADLINE: Duration = Duration::from_secs(8);
/// For the photo and the store, once a directory has used all its time.
const AFTER_DIRECTORY: Duration = Duration::from_secs(3);

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum BodyError {
    #[error("the body is larger than 1 MiB, or holds too many values")]
    TooLarge,
    #[error("the body did not arrive whole within 5 seconds")]
    Incomplete,
}

pub async fn read(payload: Payload) -> Result<Bytes, BodyError> {
    match timeout(READ_DEADLINE, payload.to_bytes_limited(MAX_BYTES)).await {
        Ok(Ok(Ok(bytes))) => Ok(bytes),
        Ok(Err(_)) => Err(BodyError::TooLarge),
        Ok(Ok(Err(_))) | Err(_) => Err(BodyError::Incomplete),
    }
}

/// For JSON from a visitor. Marks inside its strings are counted too.
pub async fn read_json(payload: Payload) -> Result<Bytes, BodyError> {
    let bytes = read(payload).await?;
    let count = |marks: &[u8]| bytes.iter().filter(|byte| marks.contains(byte)).count();
    if count(b"{[") > MOST_JSON_CONTAINERS || count(b",") > MOST_JSON_VALUES {
        return Err(BodyError::TooLarge);
    }
    Ok(bytes)
}

pub async fn within_deadline<T, E: From<Unavailable>>(work: impl Future<Output = Result<T, E>>) -> Result<T, E> {
    within(WORK_DEADLINE, work).await
}

/// The deadline of a request that may check a password. A directory can be given longer, for a push prompt.
pub fn login_deadline(identity: &Identity) -> Duration {
    WORK_DEADLINE.max(identity.logins.directory_timeout().unwrap_or_default() + AFTER_DIRECTORY)
}

pub async fn within<T, E: From<Unavailable>>(
    limit: Duration,
    work: impl Future<Output = Result<T, E>>,
) -> Result<T, E> {
    let late = |_| Err(Unavailable::new(format_args!("no answer within {} seconds", limit.as_secs())).into());
    timeout(limit, work).await.unwrap_or_else(late)
}
