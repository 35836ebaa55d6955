//! The one loop behind every change that depends on what it read.

use crate::store::{Change, Store, StoreError};

/// How often a change is tried when others keep changing the same record.
pub(super) const ATTEMPTS: usize = 64;

/// What it means when a commit finds a unique value taken.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum OnTaken {
    Fail,
    /// The plan would have seen the other record, had it come later.
    Retry,
}

/// Commits the changes that `plan` names, and returns its result. If someone else changed what the plan read, it
/// plans again.
pub(super) async fn commit_planned<T, E, F>(
    store: &dyn Store,
    on_taken: OnTaken,
    mut plan: impl FnMut() -> F,
) -> Result<T, E>
where
    E: From<StoreError>,
    F: Future<Output = Result<(Vec<Change>, T), E>>,
{
    for _ in 0..ATTEMPTS {
        let (changes, result) = plan().await?;
        if changes.is_empty() {
            return Ok(result);
        }
        match store.commit(changes).await {
            Ok(()) => return Ok(result),
            Err(StoreError::Stale) => {}
            Err(StoreError::Taken(_)) if on_taken == OnTaken::Retry => {}
            Err(error) => return Err(error.into()),
        }
    }
    Err(StoreError::Stale.into())
}
