//! A tile in two AVX2 registers: the first words of its cells, and the second.

#![expect(unsafe_code, clippy::inline_always, reason = "a trait's safe methods cannot have a `target_feature`")]

use std::arch::asm;
use std::arch::x86_64::{
    __m256i, _MM_HINT_T0, _mm_prefetch, _mm256_add_epi64, _mm256_mul_epu32, _mm256_shuffle_epi32, _mm256_srli_epi64,
    _mm256_xor_si256,
};

use crate::block::{Block, Tile};
use crate::fill::{self, Vector};

#[target_feature(enable = "avx2")]
pub fn fill(memory: &mut [Block], passes: u32, fixed_references: &[usize]) {
    fill::fill::<Avx2>(memory, passes, fixed_references);
}

#[target_feature(enable = "avx2")]
pub fn compress(block: &mut Block) {
    fill::compress::<Avx2>(block);
}

#[derive(Clone, Copy)]
struct Avx2([__m256i; 2]);

// SAFETY: each block needs only AVX2, and only the two functions above use this type.
impl Vector for Avx2 {
    const BLOCK_FITS: bool = false;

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
    fn xor(self, Self(other): Self) -> Self {
        Self(unsafe { [_mm256_xor_si256(self.0[0], other[0]), _mm256_xor_si256(self.0[1], other[1])] })
    }

    #[inline(always)]
    fn add_with_product(self, Self(other): Self) -> Self {
        Self(unsafe { [add_with_product(self.0[0], other[0]), add_with_product(self.0[1], other[1])] })
    }

    #[inline(always)]
    fn rotate_right<const BITS: i32>(self) -> Self {
        Self(unsafe { [rotate_right::<BITS>(self.0[0]), rotate_right::<BITS>(self.0[1])] })
    }

    #[inline(always)]
    fn turn<const DOWN: bool, const STEPS: usize>(self) -> Self {
        let Self([first, second]) = self;
        Self(match STEPS {
            1 => [second, unsafe { swap_cells::<DOWN>(first) }],
            2 => unsafe { [swap_cells::<DOWN>(first), swap_cells::<DOWN>(second)] },
            3 => [unsafe { swap_cells::<DOWN>(second) }, first],
            _ => unreachable!(),
        })
    }
}

#[inline]
#[target_feature(enable = "avx2")]
fn add_with_product(x: __m256i, y: __m256i) -> __m256i {
    let product = _mm256_mul_epu32(x, y);
    _mm256_add_epi64(_mm256_add_epi64(x, y), _mm256_add_epi64(product, product))
}

#[inline]
#[target_feature(enable = "avx2")]
fn rotate_right<const BITS: i32>(mut words: __m256i) -> __m256i {
    match BITS {
        16 | 24 => {
            let [low, high] = [0x0706_0504_0302_0100_u64, 0x0F0E_0D0C_0B0A_0908];
            let (low, high) = (low.rotate_right(BITS.cast_unsigned()), high.rotate_right(BITS.cast_unsigned()));
            let order: __m256i = bytemuck::cast([low, high, low, high]);
            // The compiler would make two instructions of the intrinsic.
            // SAFETY: it is an AVX2 instruction that touches only these registers.
            unsafe {
                asm!("vpshufb {0}, {0}, {1}", inout(ymm_reg) words, in(ymm_reg) order, options(pure, nomem, nostack));
            }
            words
        }
        32 => _mm256_shuffle_epi32::<0b10_11_00_01>(words),
        63 => _mm256_xor_si256(_mm256_srli_epi64::<63>(words), _mm256_add_epi64(words, words)),
        _ => unreachable!(),
    }
}

#[inline]
#[target_feature(enable = "avx2")]
fn swap_cells<const DOWN: bool>(mut words: __m256i) -> __m256i {
    if !DOWN {
        return _mm256_shuffle_epi32::<0b01_00_11_10>(words);
    }
    // The compiler would make `vpermq` of the intrinsic, which takes twice as long on AMD's processors.
    // SAFETY: it is an AVX2 instruction that touches only this register.
    unsafe { asm!("vperm2i128 {0}, {0}, {0}, 1", inout(ymm_reg) words, options(pure, nomem, nostack)) };
    words
}
