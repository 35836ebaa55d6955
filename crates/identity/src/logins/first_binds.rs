//! Tinode sends the secret of a first login twice: in `auth`, and again in `link`. A second bind would fail if the
//! password ends in a one-time code, and would prompt the user again. So the first stands for both.

use std::collections::HashMap;

use data_encoding::HEXLOWER;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::Logins;
use crate::Unavailable;
use crate::accounts::editor::RevocationMark;
use crate::keys::Digest;
use crate::model::{Account, AccountKey};
use crate::passwords::Password;
use crate::second_factors::LINK_WITHIN;
use crate::storage::tickets::{Content, Held};
use crate::time::Timestamp;

const MOST_KEPT: usize = 10_000;

/// A bind by someone who has no Tinode user yet.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct FirstBind {
    pub account: Account,
    /// As it was before the bind. Any revocation changes it.
    pub mark: Option<RevocationMark>,
}

impl Content for FirstBind {
    const KIND: &str = "first bind";
}

/// By a keyed hash of the login and the password. That stays off the disk where the key may lie beside it: only a
/// store that other replicas read gets a ticket too.
#[derive(Default)]
pub(crate) struct FirstBinds(Mutex<HashMap<Digest, (Timestamp, FirstBind)>>);

impl Logins {
    /// If this fails, `link` binds again.
    pub(super) async fn remember_bind(&self, typed: &str, password: &Password, bind: FirstBind) {
        let (name, now) = (self.bind_name(typed, password), self.db.now());
        let until = now.plus(LINK_WITHIN);
        {
            let mut kept = self.first_binds.0.lock();
            // A caller that never links must not cause a write at each login.
            let is_fresh = |end: Timestamp| now.until(end) > LINK_WITHIN / 2;
            if kept.get(&name).is_some_and(|(end, earlier)| is_fresh(*end) && earlier.is_like(&bind)) {
                return;
            }
            if kept.len() >= MOST_KEPT {
                kept.clear();
            }
            kept.insert(name, (until, bind.clone()));
        }
        if self.db.is_shared()
            && let Err(cause) = self.share_bind(&name, &bind, until).await
        {
            tracing::warn!(cause = cause.to_string(), "other replicas will not know of a first login");
        }
    }

    async fn share_bind(&self, name: &Digest, bind: &FirstBind, until: Timestamp) -> Result<(), Unavailable> {
        let mut held: Held<FirstBind> = self.tickets.ticket(&HEXLOWER.encode(&name.0)).await?;
        held.expires_at = until;
        self.db.commit(vec![self.tickets.replacement(&held, bind)?]).await.map_err(Unavailable::new)
    }

    /// The account that this secret has just opened, if it is still unlinked and nothing has been revoked since.
    pub(super) async fn recall_bind(&self, typed: &str, password: &Password) -> Result<Option<Account>, Unavailable> {
        let (name, now) = (self.bind_name(typed, password), self.db.now());
        let mut bind = self.first_binds.0.lock().remove(&name).filter(|(end, _)| now < *end).map(|(_, bind)| bind);
        if bind.is_none() && self.db.is_shared() {
            bind = self.tickets.ticket(&HEXLOWER.encode(&name.0)).await?.content;
        }
        let Some(FirstBind { account, mark }) = bind else { return Ok(None) };
        let Some(entry) = account.entry_ref().map(|entry_ref| entry_ref.entry.clone()) else { return Ok(None) };
        let current = self.db.account(&AccountKey::Entry(entry.clone())).await?.unwrap_or(account);
        let stands =
            current.uid.is_none() && current.usable(now).is_ok() && self.editor.mark_of_entry(&entry).await? == mark;
        Ok(stands.then_some(current))
    }

    fn bind_name(&self, typed: &str, password: &Password) -> Digest {
        let login = self.keys.digest(FirstBind::KIND, typed.as_bytes());
        self.keys.digest(&HEXLOWER.encode(&login.0), password.expose().as_bytes())
    }

    pub(crate) fn sweep(&self) {
        let now = self.db.now();
        self.first_binds.0.lock().retain(|_, (end, _)| now < *end);
    }
}

impl FirstBind {
    fn is_like(&self, other: &Self) -> bool {
        (self.account.entry_ref(), self.mark) == (other.account.entry_ref(), other.mark)
    }
}
