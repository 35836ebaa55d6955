use std::num::NonZeroUsize;

use argon2::Params;
use chatauth_model::passwords::schemes::{MAX_ITERATIONS, MAX_LANES};
use serde::{Deserialize, Serialize};

use super::Password;

const MAX_MEMORY_KIB: u32 = 1024 * 1024;

#[derive(Debug, Clone, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct PasswordSettings {
    /// A new password must have at least this many characters.
    pub min_length: usize,
    /// The cost of an Argon2id password hash. If you change it, chatauth replaces each user's hash at their next login.
    pub argon2: Argon2Settings,
    /// How many threads hash passwords. Each uses `argon2.memory_kib` of memory. Default: one for each core.
    pub threads: Option<NonZeroUsize>,
    /// The value of Synapse's `password_config.pepper`, if it had one. chatauth needs it to check the hashes that you
    /// imported with `--hashes-from synapse`.
    #[serde(skip_serializing)]
    pub synapse_pepper: Option<Password>,
}

#[derive(Debug, Clone, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Argon2Settings {
    /// How much memory one hash uses, in KiB.
    pub memory_kib: u32,
    /// How many passes a hash makes over that memory.
    pub iterations: u32,
    /// How many lanes a hash has. One thread computes all of them.
    pub parallelism: u32,
}

impl Default for PasswordSettings {
    fn default() -> Self {
        Self { min_length: 6, argon2: Argon2Settings::default(), threads: None, synapse_pepper: None }
    }
}

impl Default for Argon2Settings {
    fn default() -> Self {
        Self { memory_kib: 19 * 1024, iterations: 2, parallelism: 1 }
    }
}

impl PasswordSettings {
    /// The hash parameters, or the key at fault and its range.
    pub fn check(&self) -> Result<Params, String> {
        let Argon2Settings { memory_kib, iterations, parallelism } = self.argon2;
        let within = |key: &str, value: usize, least: usize, most: usize| {
            if (least..=most).contains(&value) {
                return Ok(());
            }
            Err(format!("passwords.{key}: {value} is out of range; use {least} to {most}"))
        };
        within("min_length", self.min_length, 1, Password::MAX_BYTES)?;
        within("threads", self.thread_count(), 1, 1024)?;
        within("argon2.iterations", iterations as usize, 1, MAX_ITERATIONS as usize)?;
        within("argon2.parallelism", parallelism as usize, 1, MAX_LANES as usize)?;
        within("argon2.memory_kib", memory_kib as usize, 8 * parallelism as usize, MAX_MEMORY_KIB as usize)?;
        Params::new(memory_kib, iterations, parallelism, None).map_err(|error| format!("passwords.argon2: {error}"))
    }

    pub(crate) fn thread_count(&self) -> usize {
        self.threads.or_else(|| std::thread::available_parallelism().ok()).map_or(1, NonZeroUsize::get)
    }
}
