//! Which earlier block each block refers to (RFC 9106, 3.4).

use crate::block::{Block, WORDS, arrange, restore};

pub const ARGON2ID: u32 = 2;
const SLICES: usize = 4;

/// The blocks that one block may refer to. All that takes a division is done before its reference can be picked.
pub struct Window {
    /// The newest block, plus the number of blocks if the window wraps round the end of memory.
    last: usize,
    length: usize,
    blocks: usize,
}

impl Window {
    #[inline]
    pub fn of(index: usize, first_pass: bool, blocks: usize) -> Self {
        let segment = blocks / SLICES;
        if first_pass {
            return Self { last: index - 2, length: index - 1, blocks };
        }
        Self { last: blocks + index - 2, length: blocks - segment + index % segment - 1, blocks }
    }

    /// Chooses by the low half of `random`.
    #[inline]
    pub fn pick(&self, random: u64) -> usize {
        let skewed = (random & 0xFFFF_FFFF).pow(2) >> 32;
        let block = self.last - ((self.length as u64 * skewed) >> 32) as usize;
        block.min(block.wrapping_sub(self.blocks))
    }
}

/// The references that do not depend on the password: those of the first half of the first pass.
/// The first two blocks have none, and are listed as zero.
pub fn fixed(blocks: usize, passes: u32, compress: impl Fn(&mut Block)) -> Vec<usize> {
    let segment = blocks / SLICES;
    let mut references = Vec::with_capacity(2 * segment);
    for slice in 0..2 {
        for (counter, first) in (1..).zip((0..segment).step_by(WORDS)) {
            let (mut words, mut block) = ([0; WORDS], Block::default());
            words[..7].copy_from_slice(&[0, 0, slice, blocks as u64, passes.into(), ARGON2ID.into(), counter]);
            arrange(&words, &mut block);
            compress(&mut block);
            compress(&mut block);
            restore(&block, &mut words);
            for random in words.into_iter().take(segment - first) {
                let index = references.len();
                references.push(if index < 2 { 0 } else { Window::of(index, true, blocks).pick(random) });
            }
        }
    }
    references
}
