//! What this crate's tests share.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use crate::audit::Source;
use crate::keys::SecretKey;
use crate::model::{Account, Login, Uid};
use crate::passwords::Password;
use crate::store::Store;
use crate::store::embedded::EmbeddedStore;
use crate::time::{Clock, Timestamp};
use crate::{Accepted, Identity, LoginError, NewAccount, Secret, Settings};

pub const SOURCE: &Source = &Source { door: "test", caller: None, address: None };

pub struct ManualClock(AtomicU64);

impl ManualClock {
    pub fn advance(&self, span: Duration) {
        self.0.store(self.now().plus(span).millis(), Ordering::SeqCst);
    }
}

impl Clock for ManualClock {
    fn now(&self) -> Timestamp {
        Timestamp::from_millis(self.0.load(Ordering::SeqCst))
    }
}

pub fn login(name: &str) -> Login {
    Login::parse(name).unwrap()
}

pub fn uid(number: u64) -> Uid {
    Uid::from_bytes(number.to_be_bytes()).unwrap()
}

/// A core on a scratch store, with a cheap hash and a clock that the test moves.
pub struct Core {
    pub identity: Identity,
    pub store: Arc<dyn Store>,
    pub clock: Arc<ManualClock>,
    pub key: SecretKey,
    _folder: tempfile::TempDir,
}

impl Core {
    pub fn settings() -> Settings {
        let mut settings = Settings::default();
        settings.passwords.argon2.memory_kib = 8;
        settings
    }

    pub async fn start() -> Self {
        Self::with(Self::settings()).await
    }

    pub async fn with(settings: Settings) -> Self {
        Self::with_more(settings, crate::MoreSettings::default()).await
    }

    pub async fn with_more(settings: Settings, more: crate::MoreSettings) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let store: Arc<dyn Store> = Arc::new(EmbeddedStore::open(folder.path()).unwrap());
        let clock = Arc::new(ManualClock(AtomicU64::new(1_800_000_000_000)));
        let key = SecretKey::generate().unwrap();
        let identity = Identity::start_with(settings, more, store.clone(), &key, clock.clone()).await.unwrap();
        Self { identity, store, clock, key, _folder: folder }
    }

    /// Adds an account whose password is `right password`.
    pub async fn add(&self, name: &str, edit: impl FnOnce(&mut NewAccount)) -> Account {
        let mut new = NewAccount::new(login(name), Password::new("right password"));
        edit(&mut new);
        self.identity.accounts.create(SOURCE, new).await.unwrap()
    }

    pub async fn login(&self, name: &str, password: &str) -> Result<Accepted, LoginError> {
        let secret = Secret::Password { login: name.to_owned(), password: Password::new(password) };
        self.identity.logins.login(SOURCE, &secret).await
    }
}
