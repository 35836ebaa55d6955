//! The operations that every protocol is built from.

mod accounts;
mod by_name;
mod clients;
mod consumers;
mod directory;
mod login;
mod namesakes;
mod password_login;
mod proofs;
mod retry;
mod second_factor;
#[cfg(test)]
mod tests;
mod throttle;
mod tokens;
pub mod transfer;
mod update;

use std::sync::Arc;
use std::time::Duration;

pub use accounts::NewAccount;
pub use clients::*;
pub use consumers::{Caller, CallerProof, ConsumerSettings};
pub use directory::Namesake;
pub use login::{Accepted, Secret};
pub use throttle::ThrottleSettings;
pub use tokens::{Issued, TokenSettings};
pub use update::{Rename, Update};

use crate::directory::{Directories, DirectorySettings};
use crate::keys::{Keyring, SecretKey};
use crate::model::{Account, AccountKey};
use crate::passwords::{HashLoad, PasswordSettings, Passwords};
use crate::store::counters::Counters;
use crate::store::{Change, Store, StoreError};
use crate::time::{Clock, Timestamp};
use crate::{AccountError, StartError, Unavailable};
use proofs::{Proof, Revokes};
use retry::{ATTEMPTS, OnTaken, commit_planned};

/// For this long an expired token is told apart from an unknown one.
const EXPIRED_ROWS_KEPT: Duration = Duration::from_hours(24);
const SWEEP_BATCH: usize = 500;

#[derive(Debug, Clone)]
pub struct Settings {
    pub local_accounts: bool,
    pub directories: Vec<DirectorySettings>,
    pub passwords: PasswordSettings,
    pub tokens: TokenSettings,
    pub throttle: ThrottleSettings,
    pub consumers: ConsumerSettings,
    pub clients: ClientSettings,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            local_accounts: true,
            directories: Vec::new(),
            passwords: PasswordSettings::default(),
            tokens: TokenSettings::default(),
            throttle: ThrottleSettings::default(),
            consumers: ConsumerSettings::default(),
            clients: ClientSettings::default(),
        }
    }
}

pub struct Identity {
    store: Arc<dyn Store>,
    clock: Arc<dyn Clock>,
    keys: Keyring,
    passwords: Passwords,
    directories: Directories,
    vouched: directory::Vouched,
    gates: throttle::Gates,
    turns: tokens::Turns,
    local_counters: Counters,
    outgoing: Outgoing,
    callers: consumers::KnownCallers,
    settings: Settings,
}

impl Identity {
    pub async fn start(
        settings: Settings,
        store: Arc<dyn Store>,
        key: &SecretKey,
        clock: Arc<dyn Clock>,
    ) -> Result<Self, StartError> {
        let keys = Keyring::new(key)?;
        store.tie_to_key(keys.fingerprint()).await?;
        Ok(Self {
            store,
            clock,
            keys,
            passwords: Passwords::start(&settings.passwords)?,
            directories: Directories::new(&settings.directories, settings.local_accounts)
                .map_err(StartError::Settings)?,
            vouched: directory::Vouched::default(),
            gates: throttle::Gates::default(),
            turns: tokens::Turns::default(),
            local_counters: Counters::default(),
            outgoing: Outgoing::new(&settings.clients, settings.local_accounts).map_err(StartError::Settings)?,
            callers: consumers::KnownCallers::default(),
            settings,
        })
    }

    pub fn directories(&self) -> &Directories {
        &self.directories
    }

    pub fn key_fingerprint(&self) -> &str {
        self.keys.fingerprint()
    }

    pub fn hash_load(&self) -> HashLoad {
        self.passwords.load()
    }

    pub fn now(&self) -> Timestamp {
        self.clock.now()
    }

    /// Whether logins and changes can be served now.
    pub async fn check_ready(&self) -> Result<(), Unavailable> {
        self.store.check().await
    }

    /// Removes what has expired, in small steps so that other writes get their turn.
    pub async fn sweep(&self) -> Result<(), Unavailable> {
        self.local_counters.sweep(self.now());
        while self.store.sweep_tickets(self.now(), SWEEP_BATCH).await? >= SWEEP_BATCH {}
        let before = self.now().minus(EXPIRED_ROWS_KEPT);
        while self.store.sweep(before, SWEEP_BATCH).await? >= SWEEP_BATCH {}
        Ok(())
    }

    /// Reads an account, lets `edit` change it and name further changes, and saves all of that at
    /// once. If someone else saved the account in between, it starts again.
    async fn modify(
        &self,
        key: &AccountKey,
        terms: &Terms,
        edit: impl Fn(&mut Account) -> Result<Vec<Change>, AccountError>,
    ) -> Result<Account, AccountError> {
        commit_planned(&*self.store, OnTaken::Fail, || async {
            let mut account = self.account(key).await?;
            if let Some(proof) = &terms.proof {
                self.check_proof(proof, &account).await?;
            }
            let revocation = self.revocation(&account, &terms.revokes).await?;
            let further = edit(&mut account)?;
            Ok(saving(account, revocation.into_iter().chain(further)))
        })
        .await
    }

    async fn save(&self, account: Account) -> Result<Account, StoreError> {
        let (changes, saved) = saving(account, []);
        self.store.commit(changes).await.map(|()| saved)
    }
}

/// What a change to an account relies on, and what it ends.
#[derive(Default)]
struct Terms {
    proof: Option<Proof>,
    revokes: Revokes,
}

impl Terms {
    const NONE: &Self = &Self { proof: None, revokes: Revokes::Nothing };

    fn relying_on(proof: Proof) -> Self {
        Self { proof: Some(proof), ..Self::default() }
    }

    fn revoking(revokes: Revokes) -> Self {
        Self { revokes, ..Self::default() }
    }
}

/// The changes that save `account` and then make the `further` ones, and the account as it will be then.
fn saving(account: Account, further: impl IntoIterator<Item = Change>) -> (Vec<Change>, Account) {
    let changes = std::iter::once(account.clone().into()).chain(further).collect();
    (changes, Account { revision: account.revision + 1, ..account })
}
