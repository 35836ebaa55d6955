//! Argon2id version 0x13 with one lane (RFC 9106) for processors with AVX2 or AVX-512, and the memory
//! that hashes work in.
//!
//! Much of a hash is spent waiting for the next reference block to arrive from memory. This code learns
//! where that block is before it has finished the current one, and prefetches it. It is a crate of its
//! own so that debug builds can optimise it.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod block;
#[cfg(target_arch = "x86_64")]
mod fill;
mod memory;
mod references;

use argon2::Params;
use argon2_rust::{Error, blake2b, blake2b_long};
use secrecy::zeroize::Zeroizing;

use block::{Block, WORDS, arrange, restore};
pub use memory::{Memory, trim_heap};
use references::ARGON2ID;

const VERSION: u32 = 0x13;

/// An instruction set that this processor has, with our code for it.
#[derive(Clone, Copy)]
pub struct InstructionSet {
    name: &'static str,
    compress: unsafe fn(&mut Block),
    fill: unsafe fn(&mut [Block], u32, &[usize]),
}

impl InstructionSet {
    /// The widest comes first.
    pub fn available() -> impl Iterator<Item = Self> {
        let sets: [(bool, Self); _] = [
            #[cfg(target_arch = "x86_64")]
            (
                is_x86_feature_detected!("avx512f"),
                Self { name: "AVX-512", compress: avx512::compress, fill: avx512::fill },
            ),
            #[cfg(target_arch = "x86_64")]
            (is_x86_feature_detected!("avx2"), Self { name: "AVX2", compress: avx2::compress, fill: avx2::fill }),
        ];
        sets.into_iter().filter_map(|(is_detected, set)| is_detected.then_some(set))
    }

    pub fn name(self) -> &'static str {
        self.name
    }
}

/// Computes hashes of one cost, in memory of its own.
pub struct Hasher {
    instructions: InstructionSet,
    memory: Memory,
    fixed_references: Vec<usize>,
    params: Params,
}

impl Hasher {
    /// `None` if the processor or the parameters do not suit this code.
    pub fn new(params: &Params) -> Option<Self> {
        Self::using(InstructionSet::available().next()?, params)
    }

    #[expect(unsafe_code, reason = "calling SIMD code needs it")]
    pub fn using(instructions: InstructionSet, params: &Params) -> Option<Self> {
        if params.p_cost() != 1 {
            return None;
        }
        let memory = Memory::map(params.block_count()).ok()?;
        // SAFETY: an `InstructionSet` exists only where it was detected.
        let compress = |block: &mut Block| unsafe { (instructions.compress)(block) };
        let fixed_references = references::fixed(memory.blocks(), params.t_cost(), compress);
        Some(Self { instructions, memory, fixed_references, params: params.clone() })
    }

    pub fn computes(&self, params: &Params) -> bool {
        let cost = |params: &Params| (params.m_cost(), params.t_cost(), params.p_cost());
        cost(params) == cost(&self.params)
    }

    pub fn hash(&mut self, password: &[u8], salt: &[u8], output: &mut [u8]) -> Result<(), Error> {
        let result = self.hash_without_wiping(password, salt, output);
        self.wipe();
        result
    }

    /// What this leaves in memory makes guessing the password cheaper. Follow it with another hash, which
    /// overwrites all of that, or with [`Self::wipe`].
    #[expect(unsafe_code, reason = "calling SIMD code needs it")]
    pub fn hash_without_wiping(&mut self, password: &[u8], salt: &[u8], output: &mut [u8]) -> Result<(), Error> {
        let mut seed = self.seed(password, salt, output.len())?;
        let (memory, mut words) = (self.memory.write(), Zeroizing::new([0; WORDS]));
        for (number, block) in (0..2).zip(&mut *memory) {
            seed[64] = number;
            blake2b_long(bytemuck::bytes_of_mut(&mut *words), &*seed)?;
            arrange(&words, block);
        }
        // SAFETY: an `InstructionSet` exists only where it was detected.
        unsafe { (self.instructions.fill)(memory, self.params.t_cost(), &self.fixed_references) };
        restore(&memory[memory.len() - 1], &mut words);
        blake2b_long(output, bytemuck::bytes_of(&*words))
    }

    /// Costs nothing if there was no hash since the last time.
    pub fn wipe(&mut self) {
        self.memory.wipe();
    }

    /// Reads all of the memory.
    pub fn is_wiped(&self) -> bool {
        self.memory.is_wiped()
    }

    /// The RFC's `H_0`, with room behind it for a block number and the lane.
    fn seed(&self, password: &[u8], salt: &[u8], output_len: usize) -> Result<Zeroizing<[u8; 72]>, Error> {
        let length = |length: usize| u32::try_from(length).map_err(|_| Error::PwdTooLong);
        let mut input = Zeroizing::new(Vec::with_capacity(40 + password.len() + salt.len()));
        for number in [1, length(output_len)?, self.params.m_cost(), self.params.t_cost(), VERSION, ARGON2ID] {
            input.extend(number.to_le_bytes());
        }
        // The last two are the secret and the associated data.
        for part in [password, salt, &[], &[]] {
            input.extend(length(part.len())?.to_le_bytes());
            input.extend(part);
        }
        let mut seed = Zeroizing::new([0; 72]);
        blake2b(&mut seed[..64], &input)?;
        Ok(seed)
    }
}
