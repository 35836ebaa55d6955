//! A core for the targets that need one.

#![expect(clippy::unwrap_used, clippy::missing_panics_doc, reason = "a panic is how a fuzzer reports")]

use std::sync::Arc;

use actix_web::rt::{System, SystemRunner};
use chatauth_identity::audit::Source;
use chatauth_identity::keys::SecretKey;
use chatauth_identity::store::embedded::EmbeddedStore;
use chatauth_identity::time::SystemClock;
use chatauth_identity::{Identity, Registration, Settings};
use tempfile::TempDir;

pub const SOURCE: &Source = &Source { door: "fuzz", caller: None, address: None };

/// It has a scratch store, a cheap hash, and no other service to call.
pub struct Core {
    pub identity: Arc<Identity>,
    pub runtime: SystemRunner,
    _folder: TempDir,
}

impl Core {
    pub fn start() -> Self {
        let mut settings = Settings::default();
        settings.passwords.argon2.memory_kib = 8;
        settings.throttle.enabled = false;
        settings.clients.registration = Registration::Open;
        "example.org".clone_into(&mut settings.clients.server_name);
        let (folder, runtime) = (tempfile::tempdir().unwrap(), System::new());
        let (store, key) = (Arc::new(EmbeddedStore::open(folder.path()).unwrap()), SecretKey::generate().unwrap());
        let identity = runtime.block_on(Identity::start(settings, store, &key, Arc::new(SystemClock))).unwrap();
        Self { identity: Arc::new(identity), runtime, _folder: folder }
    }
}
