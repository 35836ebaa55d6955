//! Argon2id version 0x13 with one lane (RFC 9106), for processors with AVX2.
//!
//! About two fifths of the time of `argon2-rust` is spent waiting for the next reference block to
//! arrive from memory. This code learns where that block is three quarters of a round early, and
//! prefetches it. It is a crate of its own so that debug builds can optimise it.

#![cfg(target_arch = "x86_64")]

mod block;

use argon2::Params;
use argon2_rust::{Error, blake2b, blake2b_long};
use memmap2::MmapMut;
use secrecy::zeroize::Zeroizing;

use block::{Block, compress, prefetch};

const SLICES: usize = 4;
const VERSION: u32 = 0x13;
const ARGON2ID: u32 = 2;
const WORDS: usize = 128;
const HUGE_PAGE: usize = 2 << 20;

/// Holds the memory for hashes of one cost. Pages are touched at the first hash.
pub struct Hasher {
    memory: MmapMut,
    /// The reference of each block that does not depend on the password: the first half of the first pass.
    fixed_references: Vec<usize>,
    blocks: usize,
    params: Params,
}

impl Hasher {
    /// `None` if the processor or the parameters do not suit this code.
    #[expect(unsafe_code, reason = "calling AVX2 code needs it")]
    pub fn new(params: &Params) -> Option<Self> {
        if params.p_cost() != 1 || !is_x86_feature_detected!("avx2") {
            return None;
        }
        let blocks = params.block_count();
        // With a huge page to spare, so that the blocks can start on one.
        let memory = MmapMut::map_anon((blocks * size_of::<Block>()).next_multiple_of(HUGE_PAGE) + HUGE_PAGE).ok()?;
        #[cfg(target_os = "linux")]
        let _ = memory.advise(memmap2::Advice::HugePage);
        // SAFETY: AVX2 was detected above.
        let fixed_references = unsafe { fixed_references(blocks, params.t_cost()) };
        Some(Self { memory, fixed_references, blocks, params: params.clone() })
    }

    pub fn computes(&self, params: &Params) -> bool {
        let cost = |params: &Params| (params.m_cost(), params.t_cost(), params.p_cost());
        cost(params) == cost(&self.params)
    }

    #[expect(unsafe_code, reason = "calling AVX2 code needs it")]
    pub fn hash(&mut self, password: &[u8], salt: &[u8], output: &mut [u8]) -> Result<(), Error> {
        let mut seed = self.seed(password, salt, output.len())?;
        let start = self.memory.as_ptr().align_offset(HUGE_PAGE);
        let bytes = &mut self.memory[start..start + self.blocks * size_of::<Block>()];
        let memory: &mut [Block] = bytemuck::cast_slice_mut(bytes);
        for (number, block) in (0..2).zip(&mut *memory) {
            seed[64] = number;
            blake2b_long(bytemuck::bytes_of_mut(block), &*seed)?;
        }
        // SAFETY: a `Hasher` exists only where AVX2 was detected.
        unsafe { fill(memory, self.params.t_cost(), &self.fixed_references) };
        let result = blake2b_long(output, bytemuck::bytes_of(&memory[self.blocks - 1]));
        // What the memory holds would make guessing this password cheaper.
        bytes.fill(0);
        result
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

#[target_feature(enable = "avx2")]
fn fill(memory: &mut [Block], passes: u32, fixed_references: &[usize]) {
    let blocks = memory.len();
    let mut referenced = fixed_references.get(2).copied().unwrap_or_default();
    for pass in 0..passes {
        for index in if pass == 0 { 2 } else { 0 }..blocks {
            let previous = index.checked_sub(1).unwrap_or(blocks - 1);
            let (next, next_is_first_pass) = if index + 1 < blocks { (index + 1, pass == 0) } else { (0, false) };
            prefetch(&memory[next]);
            compress(memory, [previous, referenced], index, pass > 0, |memory, first_word| {
                let fixed = fixed_references.get(next).filter(|_| next_is_first_pass);
                referenced = fixed.copied().unwrap_or_else(|| reference(first_word, next, next_is_first_pass, blocks));
                prefetch(&memory[referenced]);
            });
        }
    }
}

/// The block that block `index` refers to, chosen by the low half of `random` (RFC 9106, 3.4.2).
fn reference(random: u64, index: usize, first_pass: bool, blocks: usize) -> usize {
    let segment = blocks / SLICES;
    let (start, area) = if first_pass {
        (0, index - 1)
    } else {
        ((index / segment + 1) * segment, blocks - segment + index % segment - 1)
    };
    let skewed = (random & 0xFFFF_FFFF).pow(2) >> 32;
    (start + area - 1 - ((area as u64 * skewed) >> 32) as usize) % blocks
}

/// RFC 9106, 3.4.1.2. The first two blocks have no reference, and are listed as zero.
#[target_feature(enable = "avx2")]
fn fixed_references(blocks: usize, passes: u32) -> Vec<usize> {
    let segment = blocks / SLICES;
    let mut references = Vec::with_capacity(2 * segment);
    for slice in 0..2 {
        for (counter, first) in (1..).zip((0..segment).step_by(WORDS)) {
            let mut words = [[0_u64; WORDS]; 3];
            words[1][..7].copy_from_slice(&[0, 0, slice, blocks as u64, passes.into(), ARGON2ID.into(), counter]);
            let mut scratch: [Block; 3] = bytemuck::cast(words);
            compress(&mut scratch, [0, 1], 2, false, |_, _| ());
            compress(&mut scratch, [0, 2], 1, false, |_, _| ());
            for random in bytemuck::cast::<Block, [u64; WORDS]>(scratch[1]).into_iter().take(segment - first) {
                let index = references.len();
                references.push(if index < 2 { 0 } else { reference(random, index, true, blocks) });
            }
        }
    }
    references
}
