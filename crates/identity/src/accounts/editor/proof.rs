//! What a change to an account relies on, and what it ends.

use serde::{Deserialize, Serialize};

use crate::keys::Digest;
use crate::model::{Account, AccountId, AccountKey};
use crate::sessions::cut_offs::Cause;

/// That someone has shown their right to an account.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Proof {
    pub account: AccountId,
    /// The revision against which a password, a code or a provider's word was checked.
    pub revision: Option<u64>,
    /// The token that was shown.
    #[serde(default)]
    pub token: Option<Digest>,
}

impl Proof {
    pub fn checked(account: AccountId, revision: u64) -> Self {
        Self { account, revision: Some(revision), token: None }
    }

    pub fn of(account: &Account) -> Self {
        Self::checked(account.id, account.revision)
    }

    pub fn token(account: AccountId, digest: Digest) -> Self {
        Self { account, revision: None, token: Some(digest) }
    }

    /// The same proof, good only while this token is.
    #[must_use]
    pub fn with_token(self, digest: Digest) -> Self {
        Self { token: Some(digest), ..self }
    }

    /// A chat server asks on its own authority.
    pub fn callers_word(account: AccountId) -> Self {
        Self { account, revision: None, token: None }
    }

    pub fn key(&self) -> AccountKey {
        AccountKey::Id(self.account)
    }
}

/// What a change to an account ends.
#[derive(Debug, Clone, Default)]
pub(crate) enum Revokes {
    #[default]
    Nothing,
    /// The sign-ins that are under way.
    Proofs,
    /// Those, and all tokens. The cut-off moves. A shut-out does the same to the account's bots.
    Sessions(Cause),
    /// The same for a new password, but for the devices to keep. If all are kept, the cut-off stays.
    Password(KeepDevices),
}

/// Which devices stay signed in when a password changes.
#[derive(Debug, Clone, Default)]
pub enum KeepDevices {
    #[default]
    None,
    Only(String),
    All,
}

/// What a change to an account relies on, and what it ends.
#[derive(Default)]
pub(crate) struct Terms {
    pub proof: Option<Proof>,
    pub revokes: Revokes,
}

impl Terms {
    pub const NONE: &Self = &Self { proof: None, revokes: Revokes::Nothing };

    pub fn relying_on(proof: Proof) -> Self {
        Self { proof: Some(proof), ..Self::default() }
    }

    pub fn revoking(revokes: Revokes) -> Self {
        Self { revokes, ..Self::default() }
    }
}
