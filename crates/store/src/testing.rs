//! What this crate's tests share.

use chatauth_model::{Login, Uid};

use crate::embedded::{EmbeddedStore, OpenError};

pub fn login(name: &str) -> Login {
    Login::parse(name).unwrap()
}

pub fn uid(number: u64) -> Uid {
    Uid::from_bytes(number.to_be_bytes()).unwrap()
}

/// Why a store that was just closed does not open again.
pub fn refusal_to_open(folder: &std::path::Path) -> Option<OpenError> {
    loop {
        match EmbeddedStore::open(folder) {
            // sled's lock can outlive its handle for a moment.
            Err(OpenError::InUse(_)) => std::thread::yield_now(),
            opened => return opened.err(),
        }
    }
}
