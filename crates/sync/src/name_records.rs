//! What sync stores about a name on a chat server, beside its user's record and under the same key.

use chatauth_identity::records::Record;
use serde::{Deserialize, Serialize};

/// The server has this user, and no account was found to have used it. The name alone gives it to nobody.
#[derive(Serialize, Deserialize)]
pub(crate) struct Stranger {
    /// Whether the status warns of this user. It does if they are unlocked and no bot, since they may be a leaver.
    pub is_reported: bool,
}

impl Record for Stranger {
    const KIND: &str = "sync.stranger";
}

/// The user has gone to another person, and the earlier holder's sessions are yet to end. Until then the user is not
/// unlocked, and nobody logs in as it.
#[derive(Serialize, Deserialize)]
pub(crate) struct HandedOver {}

impl Record for HandedOver {
    const KIND: &str = "sync.handed_over";
}
