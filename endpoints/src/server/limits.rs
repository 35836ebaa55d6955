//! What one listener may use. Connections are a share of the process's open files, so that all listeners together leave
//! some for the store, the directories and the command line.

use std::num::NonZeroUsize;
use std::thread::available_parallelism;

use rustix::process::{Resource, getrlimit};

use crate::public::Network;

#[doc(hidden)]
pub struct Limits {
    pub(super) connections: usize,
    pub(crate) per_address: usize,
    /// How many large bodies are read at once.
    pub(super) large_bodies: usize,
    pub(super) threads: usize,
    pub(super) trusted_proxies: Vec<Network>,
}

impl Limits {
    /// A chat server is one address, and opens a connection for each login that is under way.
    pub fn for_servers() -> Self {
        let connections = (open_files() / 8 * 3).min(16_384);
        let per_address = connections - connections / 8;
        Self { connections, per_address, large_bodies: 32, threads: cores(), trusted_proxies: Vec::new() }
    }

    pub fn for_visitors(trusted_proxies: &[Network]) -> Self {
        let connections = (open_files() / 8).min(1024);
        Self {
            connections,
            per_address: connections / 2,
            large_bodies: 4,
            threads: cores().div_ceil(2),
            trusted_proxies: trusted_proxies.to_vec(),
        }
    }
}

fn open_files() -> usize {
    getrlimit(Resource::Nofile).current.and_then(|files| files.try_into().ok()).unwrap_or(usize::MAX)
}

fn cores() -> usize {
    available_parallelism().map_or(1, NonZeroUsize::get)
}
