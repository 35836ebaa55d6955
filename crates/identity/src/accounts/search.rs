//! Finding accounts by part of a login, a name or an address.

use std::time::{Duration, Instant};

use super::Accounts;
use crate::Unavailable;
use crate::model::{AccountId, SearchText};
use crate::store::Found;

/// With the step that is under way then, a request still meets its deadline.
const LONGEST_SEARCH: Duration = Duration::from_secs(4);

impl Accounts {
    /// One page of the accounts that match `text`, or of all, oldest first. A slow search gives a short page, so only
    /// `next` tells whether there are more.
    pub async fn search(
        &self,
        text: Option<&SearchText>,
        mut after: Option<AccountId>,
        limit: usize,
    ) -> Result<Found, Unavailable> {
        let (started, mut accounts) = (Instant::now(), Vec::new());
        loop {
            let step = match text {
                Some(text) => self.db.search(text, after, limit + 1 - accounts.len()).await?,
                None => Found { accounts: self.db.accounts(after, limit + 1).await?, next: None },
            };
            accounts.extend(step.accounts);
            after = step.next;
            if accounts.len() > limit {
                accounts.truncate(limit);
                return Ok(Found { next: accounts.last().map(|last| last.id), accounts });
            }
            if after.is_none() || started.elapsed() > LONGEST_SEARCH {
                return Ok(Found { accounts, next: after });
            }
        }
    }

    /// Does now what would make the first search slow.
    pub async fn prepare_search(&self) -> Result<(), Unavailable> {
        self.db.prepare_search().await
    }
}
