//! Computes Argon2 with the fastest code that suits: ours for the configured cost on AVX2 or AVX-512, and
//! that of `argon2-rust` for other costs and processors. The `argon2` crate checks both at start-up, and
//! does everything else.

use argon2::{Algorithm, Argon2, Params, Version};
use argon2_rust::params::{self, TagLen};
use chatauth_hasher::{Hasher, InstructionSet, Memory};

use crate::Unavailable;

pub struct Recipe {
    pub algorithm: Algorithm,
    pub version: Version,
    pub params: Params,
}

impl Recipe {
    pub fn argon2id(params: &Params) -> Self {
        Self { algorithm: Algorithm::Argon2id, version: Version::V0x13, params: params.clone() }
    }

    /// The same recipe for `argon2-rust`, if it is of the kind that the self-check covers.
    fn simd(&self, output_len: usize) -> Option<argon2_rust::Argon2> {
        if (self.algorithm, self.version) != (Algorithm::Argon2id, Version::V0x13) || !self.params.data().is_empty() {
            return None;
        }
        let params = argon2_rust::Params::builder()
            .memory(params::Memory::kib(self.params.m_cost().into()))
            .passes(self.params.t_cost())
            .lanes(self.params.p_cost())
            .threads(1)
            .tag_len(TagLen::bytes(output_len as u64))
            .build()
            .ok()?;
        Some(argon2_rust::Argon2::new(argon2_rust::Algorithm::Argon2id, argon2_rust::Version::V0x13, params))
    }
}

/// The SIMD code that an engine may use.
#[derive(Clone, Copy)]
pub struct Simd {
    ours: Option<InstructionSet>,
    argon2_rust: bool,
}

impl Simd {
    pub const NONE: Self = Self { ours: None, argon2_rust: false };
    const ARGON2_RUST: Self = Self { ours: None, argon2_rust: true };

    fn ours(instructions: InstructionSet) -> Self {
        Self { ours: Some(instructions), argon2_rust: false }
    }

    /// The fastest that agrees with the `argon2` crate on this processor.
    pub fn checked() -> Self {
        Self::fastest(|simd| {
            let is_sound = simd.is_sound();
            if !is_sound {
                tracing::warn!(
                    code = simd.name(),
                    "SIMD code for Argon2 failed its self-check; hashing with slower code"
                );
            }
            is_sound
        })
    }

    fn fastest(is_sound: impl Fn(Self) -> bool) -> Self {
        Self {
            ours: InstructionSet::available().find(|&instructions| is_sound(Self::ours(instructions))),
            argon2_rust: is_sound(Self::ARGON2_RUST),
        }
    }

    /// Each kind that this processor can run, on its own, from the fastest to none.
    pub fn each() -> Vec<Self> {
        InstructionSet::available().map(Self::ours).chain([Self::ARGON2_RUST, Self::NONE]).collect()
    }

    pub fn name(self) -> &'static str {
        self.ours.map_or(if self.argon2_rust { "argon2-rust" } else { "none" }, InstructionSet::name)
    }

    fn is_sound(self) -> bool {
        [(600, 2, 1), (96, 3, 4)].into_iter().all(|(memory, passes, lanes)| {
            let Ok(params) = Params::new(memory, passes, lanes, None) else {
                return false;
            };
            let [fast, plain] = [self, Self::NONE].map(|simd| {
                let mut output = [0; 32];
                Engine::new(&params, simd)
                    .compute(&Recipe::argon2id(&params), b"self-check", b"chatauth salt", &mut output)
                    .map(|()| output)
            });
            fast.is_ok() && fast == plain
        })
    }
}

/// Computes one hash at a time. Its memory is resident from the first hash until it is dropped.
pub struct Engine {
    ours: Option<Hasher>,
    ours_was_used: bool,
    argon2_rust: Option<argon2_rust::Hasher>,
    /// For the `argon2` crate.
    plain: Option<Memory>,
    usual_memory_kib: u32,
}

impl Engine {
    pub fn new(usual: &Params, simd: Simd) -> Self {
        Self {
            ours: simd.ours.and_then(|instructions| Hasher::using(instructions, usual)),
            argon2_rust: Recipe::argon2id(usual).simd(32).filter(|_| simd.argon2_rust).map(|argon2| argon2.hasher()),
            ours_was_used: false,
            plain: None,
            usual_memory_kib: usual.m_cost(),
        }
    }

    /// Does the jobs, and leaves nothing of their passwords in memory. A wipe takes a tenth of a hash's
    /// time, so it is left out where the next job overwrites the memory anyway.
    pub fn run(&mut self, jobs: impl IntoIterator<Item = impl FnOnce(&mut Self)>) {
        for job in jobs {
            self.ours_was_used = false;
            job(self);
            if !self.ours_was_used {
                self.wipe();
            }
        }
        self.wipe();
    }

    fn wipe(&mut self) {
        if let Some(hasher) = &mut self.ours {
            hasher.wipe();
        }
    }

    pub fn compute(
        &mut self,
        recipe: &Recipe,
        password: &[u8],
        salt: &[u8],
        output: &mut [u8],
    ) -> Result<(), Unavailable> {
        // One costly old hash must not pin its memory for as long as logins keep coming.
        let keeps_memory = recipe.params.m_cost() <= self.usual_memory_kib;
        if let Some(argon2) = recipe.simd(output.len()) {
            if let Some(hasher) = self.ours.as_mut().filter(|hasher| hasher.computes(&recipe.params)) {
                self.ours_was_used = true;
                return hasher.hash_without_wiping(password, salt, output).map_err(Unavailable::new);
            }
            if let Some(hasher) = &mut self.argon2_rust {
                hasher.set_argon2(argon2);
                let result = hasher.hash_into(password, salt, output);
                if !keeps_memory {
                    hasher.clear();
                }
                return result.map_err(Unavailable::new);
            }
        }
        let blocks = recipe.params.block_count();
        let kept = self.plain.take_if(|memory| memory.blocks() == blocks);
        let mut memory = kept.map_or_else(|| Memory::map(blocks), Ok).map_err(Unavailable::new)?;
        let argon2 = Argon2::new(recipe.algorithm, recipe.version, recipe.params.clone());
        let result = memory.lend(|blocks| argon2.hash_password_into_with_memory(password, salt, output, blocks));
        if keeps_memory {
            self.plain = Some(memory);
        }
        result.map_err(Unavailable::new)
    }
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;

    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn every_path_equals_the_argon2_crate_with_reused_memory() {
        for simd in Simd::each() {
            let engine = RefCell::new(Engine::new(&Params::new(512, 2, 1, None).unwrap(), simd));
            let config =
                ProptestConfig { rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..Default::default() };
            proptest!(config, |(
                password in vec(any::<u8>(), 0..1100),
                salt in vec(any::<u8>(), 8..48),
                memory in 32u32..1200, passes in 1u32..4, lanes in prop_oneof![Just(1), 1u32..5], len in 10usize..65,
            )| {
                let recipe = Recipe::argon2id(&Params::new(memory, passes, lanes, None).unwrap());
                let (mut ours, mut theirs) = (vec![0; len], vec![0; len]);
                engine.borrow_mut().compute(&recipe, &password, &salt, &mut ours).unwrap();
                Argon2::from(&recipe.params).hash_password_into(&password, &salt, &mut theirs).unwrap();
                prop_assert_eq!(&ours, &theirs, "{}", simd.name());
                let mut fitted = Engine::new(&recipe.params, simd);
                for _ in 0..2 {
                    ours.fill(0);
                    fitted.compute(&recipe, &password, &salt, &mut ours).unwrap();
                    prop_assert_eq!(&ours, &theirs, "{}", simd.name());
                }
                let is_simd = simd.argon2_rust || (simd.ours.is_some() && lanes == 1);
                prop_assert_eq!(fitted.plain.is_none(), is_simd, "{} was not used", simd.name());
            });
        }
    }

    #[test]
    fn the_least_and_the_default_cost_hash_as_the_argon2_crate_does() {
        for params in [Params::new(8, 1, 1, None).unwrap(), Params::new(11, 3, 1, None).unwrap(), Params::default()] {
            let mut theirs = [1; 32];
            Argon2::from(&params).hash_password_into(b"password", b"some salt", &mut theirs).unwrap();
            for simd in Simd::each() {
                let (mut engine, mut ours) = (Engine::new(&params, simd), [0; 32]);
                engine.compute(&Recipe::argon2id(&params), b"password", b"some salt", &mut ours).unwrap();
                assert_eq!(ours, theirs, "{}", simd.name());
            }
        }
    }

    #[test]
    fn what_a_hash_leaves_in_memory_outlasts_one_more_job_at_most() {
        let params = Params::new(64, 2, 1, None).unwrap();
        let hash: fn(&mut Engine) = |engine| {
            let recipe = Recipe::argon2id(&Params::new(64, 2, 1, None).unwrap());
            engine.compute(&recipe, b"password", b"some salt", &mut [0; 32]).unwrap();
            assert!(!engine.ours.as_ref().unwrap().is_wiped());
        };
        let expect_wiped: fn(&mut Engine) = |engine| assert!(engine.ours.as_ref().unwrap().is_wiped());
        for instructions in InstructionSet::available() {
            let mut engine = Engine::new(&params, Simd::ours(instructions));
            engine.run([hash, |_| (), expect_wiped, hash, hash]);
            expect_wiped(&mut engine);
        }
    }

    #[test]
    fn the_self_check_passes_here() {
        assert!(Simd::each().into_iter().all(Simd::is_sound));
        assert!(Simd::checked().argon2_rust);
        assert_eq!(Simd::checked().name(), Simd::each()[0].name());
    }

    #[test]
    fn code_that_fails_the_self_check_gives_way_to_the_next() {
        let names: Vec<_> = Simd::each().into_iter().map(Simd::name).collect();
        for (failures, next) in names.iter().enumerate() {
            assert_eq!(Simd::fastest(|simd| !names[..failures].contains(&simd.name())).name(), *next);
        }
    }
}
