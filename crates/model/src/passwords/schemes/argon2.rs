//! Argon2 as a PHC string.

use argon2::password_hash::phc::{self, Output, Salt};
use argon2::{Params, Version};
use subtle::ConstantTimeEq;

use super::{Costly, Scheme};
use crate::Unavailable;
use crate::passwords::engine::{Engine, Recipe};

pub const MAX_ITERATIONS: u32 = 64;
pub const MAX_LANES: u32 = 16;
pub const MAX_IMPORTED_MEMORY_KIB: u32 = 256 * 1024;
pub const MAX_IMPORTED_WORK_KIB: u64 = 1024 * 1024;

pub struct Argon2 {
    recipe: Recipe,
    salt: Salt,
    expected: Output,
}

impl Argon2 {
    pub fn read(text: &str) -> Option<Self> {
        let hash = phc::PasswordHash::new(text).ok()?;
        let recipe = Recipe {
            algorithm: hash.algorithm.as_str().parse().ok()?,
            // The reference implementation wrote no version before it reached 0x13.
            version: hash.version.map_or(Ok(Version::V0x10), Version::try_from).ok()?,
            params: Params::try_from(&hash).ok()?,
        };
        Some(Self { recipe, salt: hash.salt?, expected: hash.hash? })
    }
}

impl Scheme for Argon2 {
    fn name(&self) -> String {
        let Recipe { algorithm, params, .. } = &self.recipe;
        format!("{algorithm} m={},t={},p={}", params.m_cost(), params.t_cost(), params.p_cost())
    }

    fn verify(&self, engine: &mut Engine, password: &[u8]) -> Result<bool, Unavailable> {
        let mut output = vec![0; self.expected.len()];
        engine.compute(&self.recipe, password, &self.salt, &mut output)?;
        Ok(output.ct_eq(self.expected.as_bytes()).into())
    }

    fn check_cost(&self) -> Result<(), Costly> {
        let params = &self.recipe.params;
        let is_fair = params.m_cost() <= MAX_IMPORTED_MEMORY_KIB
            && params.t_cost() <= MAX_ITERATIONS
            && params.p_cost() <= MAX_LANES
            && u64::from(params.m_cost()) * u64::from(params.t_cost()) <= MAX_IMPORTED_WORK_KIB;
        if is_fair { Ok(()) } else { Err(Costly::Argon2) }
    }
}
