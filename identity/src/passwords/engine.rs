//! Computes Argon2 with the fastest code that suits: ours for the configured cost on AVX2, and that of
//! `argon2-rust` for other costs and processors. The `argon2` crate checks both at start-up, and does
//! everything else.

use argon2::{Algorithm, Argon2, Params, Version};
use argon2_rust::params::{Memory, TagLen};

use crate::Unavailable;

pub(super) struct Recipe {
    pub algorithm: Algorithm,
    pub version: Version,
    pub params: Params,
}

impl Recipe {
    pub fn argon2id(params: &Params) -> Self {
        Self { algorithm: Algorithm::Argon2id, version: Version::V0x13, params: params.clone() }
    }

    /// The same recipe for the SIMD code, if it is of the kind that the self-check covers.
    fn simd(&self, output_len: usize) -> Option<argon2_rust::Argon2> {
        if (self.algorithm, self.version) != (Algorithm::Argon2id, Version::V0x13) || !self.params.data().is_empty() {
            return None;
        }
        let params = argon2_rust::Params::builder()
            .memory(Memory::kib(self.params.m_cost().into()))
            .passes(self.params.t_cost())
            .lanes(self.params.p_cost())
            .threads(1)
            .tag_len(TagLen::bytes(output_len as u64))
            .build()
            .ok()?;
        Some(argon2_rust::Argon2::new(argon2_rust::Algorithm::Argon2id, argon2_rust::Version::V0x13, params))
    }
}

/// One thread's hasher. Its memory is mapped at the first hash, and kept.
pub(super) struct Engine {
    #[cfg(target_arch = "x86_64")]
    avx2: Option<chatauth_hasher::Hasher>,
    simd: Option<argon2_rust::Hasher>,
    usual_memory_kib: u32,
}

impl Engine {
    pub fn new(usual: &Params, use_simd: bool) -> Self {
        let simd = Recipe::argon2id(usual).simd(32).filter(|_| use_simd);
        Self {
            #[cfg(target_arch = "x86_64")]
            avx2: use_simd.then(|| chatauth_hasher::Hasher::new(usual)).flatten(),
            simd: simd.map(|argon2| argon2.hasher()),
            usual_memory_kib: usual.m_cost(),
        }
    }

    pub fn compute(
        &mut self,
        recipe: &Recipe,
        password: &[u8],
        salt: &[u8],
        output: &mut [u8],
    ) -> Result<(), Unavailable> {
        let (Some(hasher), Some(argon2)) = (&mut self.simd, recipe.simd(output.len())) else {
            return Argon2::new(recipe.algorithm, recipe.version, recipe.params.clone())
                .hash_password_into(password, salt, output)
                .map_err(Unavailable::new);
        };
        #[cfg(target_arch = "x86_64")]
        if let Some(avx2) = self.avx2.as_mut().filter(|avx2| avx2.computes(&recipe.params)) {
            return avx2.hash(password, salt, output).map_err(Unavailable::new);
        }
        hasher.set_argon2(argon2);
        let result = hasher.hash_into(password, salt, output);
        if recipe.params.m_cost() > self.usual_memory_kib {
            // One costly old hash must not pin its memory for good.
            hasher.clear();
        }
        result.map_err(Unavailable::new)
    }

    /// Whether the SIMD code agrees with the `argon2` crate on this processor.
    pub fn simd_is_sound() -> bool {
        [(600, 2, 1), (96, 3, 4)].into_iter().all(|(memory, passes, lanes)| {
            let Ok(params) = Params::new(memory, passes, lanes, None) else {
                return false;
            };
            let [fast, plain] = [true, false].map(|use_simd| {
                let mut output = [0; 32];
                Self::new(&params, use_simd)
                    .compute(&Recipe::argon2id(&params), b"self-check", b"chatauth salt", &mut output)
                    .map(|()| output)
            });
            fast.is_ok() && fast == plain
        })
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
    fn the_simd_hash_equals_the_argon2_crates_with_reused_memory() {
        let engine = RefCell::new(Engine::new(&Params::new(512, 2, 1, None).unwrap(), true));
        let config = ProptestConfig { rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..Default::default() };
        proptest!(config, |(
            password in vec(any::<u8>(), 0..1100),
            salt in vec(any::<u8>(), 8..48),
            memory in 32u32..1200, passes in 1u32..4, lanes in prop_oneof![Just(1), 1u32..5], len in 10usize..65,
        )| {
            let recipe = Recipe::argon2id(&Params::new(memory, passes, lanes, None).unwrap());
            prop_assert!(recipe.simd(len).is_some() && engine.borrow().simd.is_some());
            let (mut ours, mut theirs) = (vec![0; len], vec![0; len]);
            engine.borrow_mut().compute(&recipe, &password, &salt, &mut ours).unwrap();
            Argon2::from(&recipe.params).hash_password_into(&password, &salt, &mut theirs).unwrap();
            prop_assert_eq!(&ours, &theirs);
            let mut fitted = Engine::new(&recipe.params, true);
            for _ in 0..2 {
                ours.fill(0);
                fitted.compute(&recipe, &password, &salt, &mut ours).unwrap();
                prop_assert_eq!(&ours, &theirs);
            }
        });
    }

    #[test]
    fn the_least_and_the_default_cost_hash_as_the_argon2_crate_does() {
        for params in [Params::new(8, 1, 1, None).unwrap(), Params::new(11, 3, 1, None).unwrap(), Params::default()] {
            let (mut ours, mut theirs) = ([0; 32], [1; 32]);
            Engine::new(&params, true)
                .compute(&Recipe::argon2id(&params), b"password", b"some salt", &mut ours)
                .unwrap();
            Argon2::from(&params).hash_password_into(b"password", b"some salt", &mut theirs).unwrap();
            assert_eq!(ours, theirs);
        }
    }

    #[test]
    fn the_self_check_passes_here() {
        assert!(Engine::simd_is_sound());
    }
}
