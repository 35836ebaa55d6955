//! What sync needs to know of an account.

use std::sync::Arc;

use chatauth_identity::model::{Account, AccountId, AccountKey, Credential, EntryId, EntryRef, Level, Login, Uid};
use chatauth_identity::time::Timestamp;

use crate::target::Kind;

/// A run holds one of these for each account, so it is small.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Summary {
    pub id: AccountId,
    pub login: Login,
    pub is_displaced: bool,
    pub uid: Option<Uid>,
    pub entry: Option<Entry>,
    /// The display name at the last login.
    pub name: Option<String>,
    pub is_root: bool,
    /// Why chatauth itself refuses the account, such as a suspension.
    pub closed: Option<&'static str>,
    pub expires_at: Option<Timestamp>,
    /// For a bot, its owner.
    pub owner: Option<AccountId>,
}

/// A directory entry, without the DN at which it was last seen.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Entry {
    pub directory: Arc<str>,
    pub id: EntryId,
}

impl From<EntryRef> for Entry {
    fn from(entry: EntryRef) -> Self {
        Self { directory: entry.directory.into(), id: entry.entry }
    }
}

impl Entry {
    pub fn to_ref(&self) -> EntryRef {
        EntryRef { directory: self.directory.to_string(), entry: self.id.clone(), dn: String::new() }
    }
}

impl Summary {
    /// `None` for chatauth's own account, which sync leaves alone.
    pub fn of(account: Account) -> Option<Self> {
        let deactivated = account.deactivated.then_some("the account was deactivated");
        (account.id != AccountId::SERVICE).then_some(Self {
            id: account.id,
            login: account.login,
            is_displaced: account.displaced,
            uid: account.uid,
            entry: if let Credential::Directory(entry) = account.credential { Some(entry.into()) } else { None },
            name: account.name,
            is_root: account.level == Level::Root,
            closed: deactivated.or(account.suspended.then_some("the account is suspended")),
            expires_at: account.expires_at,
            owner: account.owner,
        })
    }

    pub fn why_closed(&self, now: Timestamp) -> Option<&'static str> {
        self.closed.or(self.expires_at.filter(|end| *end <= now).map(|_| "the account has expired"))
    }

    /// The name by which a chat server of this kind knows the account now.
    pub fn user_on(&self, kind: Kind) -> Option<String> {
        if kind.by_name {
            (!self.is_displaced).then(|| self.login.to_string())
        } else if kind.by_account {
            Some(self.id.to_string())
        } else {
            self.uid.map(|uid| uid.to_string())
        }
    }
}

/// The reverse of [`Summary::user_on`].
pub(crate) fn key_of(kind: Kind, user: &str) -> Option<AccountKey> {
    if kind.by_name {
        Login::parse(user).map(AccountKey::Login)
    } else if kind.by_account {
        user.parse().ok().map(AccountKey::Id)
    } else {
        user.parse().ok().map(AccountKey::Uid)
    }
}
