//! What the store holds, for a plan and for `doctor`.

use std::collections::{BTreeMap, HashMap};

use serde::{Deserialize, Serialize};

use super::{Known, SetAside};
use crate::Unavailable;
use crate::accounts::Accounts;
use crate::model::{Account, AccountId, EntryRef, Medium};
use crate::time::Timestamp;

const PAGE: usize = 1000;
const SAMPLE: usize = 10;

/// The open accounts of one directory.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Census {
    pub accounts: usize,
    /// The entries of a few, spread over all of them.
    pub sample: Vec<EntryRef>,
}

#[doc(hidden)]
impl Accounts {
    /// `leavers` has the time at which sync shut each out.
    pub async fn known(&self, leavers: &HashMap<AccountId, Timestamp>) -> Result<Vec<Known>, Unavailable> {
        let (mut set_aside, mut known) = (HashMap::new(), Vec::new());
        self.admission
            .records
            .each("", |_, note: SetAside| set_aside.extend([(note.account, note.is_suspended)]))
            .await?;
        let take = |account: Account| {
            let addresses = account.trusted_addresses().into_iter().filter(|it| it.medium() == Medium::Email);
            known.push(Known {
                id: account.id,
                is_displaced: account.displaced,
                uid: account.uid,
                entry: account.entry_ref().cloned(),
                emails: addresses.map(|address| address.value().to_lowercase()).collect(),
                created_at: account.created_at,
                is_suspended: account.suspended,
                was_set_aside: set_aside.get(&account.id) == Some(&true),
                was_unmatched: set_aside.contains_key(&account.id),
                left_at: leavers.get(&account.id).copied(),
                login: account.login,
                name: account.name,
            });
        };
        self.each_account(take).await.map(|()| known)
    }

    /// By the directory's name.
    pub async fn census(
        &self,
        leavers: &HashMap<AccountId, Timestamp>,
    ) -> Result<BTreeMap<String, Census>, Unavailable> {
        let mut all = BTreeMap::<String, Census>::new();
        let take = |account: Account| {
            let is_open = account.usable(self.db.now()).is_ok() && !leavers.contains_key(&account.id);
            let Some(entry) = account.entry_ref().filter(|_| is_open) else { return };
            let census = all.entry(entry.directory.clone()).or_default();
            census.accounts += 1;
            if census.accounts <= SAMPLE || census.accounts.is_power_of_two() {
                census.sample.push(entry.clone());
            }
        };
        self.each_account(take).await.map(|()| all)
    }

    async fn each_account(&self, mut take: impl FnMut(Account)) -> Result<(), Unavailable> {
        let mut after = None;
        loop {
            let page = self.db.accounts(after, PAGE).await?;
            let Some(last) = page.last() else { return Ok(()) };
            after = Some(last.id);
            page.into_iter().for_each(&mut take);
            // The embedded store never makes us wait.
            tokio::task::yield_now().await;
        }
    }
}
