//! For a feature that hands out secrets of its own on the strength of a sign-in. They keep its proof, so whatever
//! revokes the account's tokens stops them too.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde::{Deserialize, Serialize};

use super::session::WebSession;
use super::sessions::{WebSessions, unless_refused};
use crate::Unavailable;
use crate::accounts::editor::Proof;
use crate::model::{Account, AccountId};

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct SignInProof(Proof);

impl SignInProof {
    pub fn of(session: &WebSession) -> Self {
        Self(session.proof)
    }

    pub fn account(&self) -> AccountId {
        self.0.account
    }
}

impl WebSessions {
    /// The account, if the proof still stands and the person is still admitted.
    pub async fn account_of(&self, proof: &SignInProof) -> Result<Option<Account>, Unavailable> {
        unless_refused(self.admitted(&proof.0).await)
    }

    /// The same, with the name and the mail address that its directory has now. The stored ones are as old as the last
    /// login, and the address may be someone else's by now.
    pub async fn profile_of(&self, proof: &SignInProof) -> Result<Option<Account>, Unavailable> {
        match self.account_of(proof).await? {
            Some(account) if account.entry_ref().is_some() => {
                let found = unless_refused(Box::pin(self.admission.look_again(&account)).await)?;
                Ok(found.map(|(_, person, _)| Account { name: person.name, email: person.email, ..account }))
            }
            other => Ok(other),
        }
    }

    /// The keyed hash under which to store such a secret.
    pub fn record_key(&self, purpose: &str, secret: &str) -> String {
        URL_SAFE_NO_PAD.encode(self.keys.digest(purpose, secret.as_bytes()).0)
    }
}
