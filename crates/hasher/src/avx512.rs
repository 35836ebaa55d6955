//! A tile in one AVX-512 register.

#![expect(unsafe_code, clippy::inline_always, reason = "a trait's safe methods cannot have a `target_feature`")]

use std::arch::x86_64::{
    __m512i, _MM_HINT_T0, _mm_prefetch, _mm512_add_epi64, _mm512_mul_epu32, _mm512_permutexvar_epi64, _mm512_ror_epi64,
    _mm512_xor_si512,
};

use crate::block::{Block, Tile};
use crate::fill::{self, Vector};

#[target_feature(enable = "avx512f")]
pub fn fill(memory: &mut [Block], passes: u32, fixed_references: &[usize]) {
    fill::fill::<Avx512>(memory, passes, fixed_references);
}

#[target_feature(enable = "avx512f")]
pub fn compress(block: &mut Block) {
    fill::compress::<Avx512>(block);
}

#[derive(Clone, Copy)]
struct Avx512(__m512i);

// SAFETY: each block needs only AVX-512F, and only the two functions above use this type.
impl Vector for Avx512 {
    const BLOCK_FITS: bool = true;

    #[inline(always)]
    fn load(tile: &Tile) -> Self {
        Self(bytemuck::cast(*tile))
    }

    #[inline(always)]
    fn store(self) -> Tile {
        bytemuck::cast(self.0)
    }

    #[inline(always)]
    fn prefetch(tile: &Tile) {
        unsafe { _mm_prefetch::<_MM_HINT_T0>(tile.as_ptr().cast()) }
    }

    #[inline(always)]
    fn xor(self, other: Self) -> Self {
        Self(unsafe { _mm512_xor_si512(self.0, other.0) })
    }

    #[inline(always)]
    fn add_with_product(self, other: Self) -> Self {
        unsafe {
            let product = _mm512_mul_epu32(self.0, other.0);
            Self(_mm512_add_epi64(_mm512_add_epi64(self.0, other.0), _mm512_add_epi64(product, product)))
        }
    }

    #[inline(always)]
    fn rotate_right<const BITS: i32>(self) -> Self {
        Self(unsafe { _mm512_ror_epi64::<BITS>(self.0) })
    }

    #[inline(always)]
    fn turn<const DOWN: bool, const STEPS: usize>(self) -> Self {
        let order = bytemuck::cast(const { turn_order(DOWN, STEPS) });
        Self(unsafe { _mm512_permutexvar_epi64(order, self.0) })
    }
}

/// For each place in a tile, the place that its word comes from.
const fn turn_order(down: bool, steps: usize) -> [usize; 8] {
    let next_cell = if down { 2 } else { 1 };
    let mut order = [0; 8];
    let mut place = 0;
    while place < 8 {
        let word = place / 4 + steps;
        order[place] = 4 * (word % 2) + ((place % 4) ^ (word / 2 % 2 * next_cell));
        place += 1;
    }
    order
}
