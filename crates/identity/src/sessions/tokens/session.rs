//! A request with a valid access token.

use crate::accounts::editor::Proof;
use crate::keys::Digest;
use crate::model::{Account, Device};

/// A request with a valid access token.
#[derive(Debug, Clone)]
pub struct Session {
    pub account: Account,
    pub device: Device,
    pub(crate) digest: Digest,
}

impl Session {
    pub(crate) fn proof(&self) -> Proof {
        Proof::token(self.account.id, self.digest)
    }

    /// For a session whose person has just proved themselves again.
    pub(crate) fn confirmed_proof(&self) -> Proof {
        Proof::of(&self.account).with_token(self.digest)
    }
}
