//! Argon2's compression function (RFC 9106, 3.5). A block is an 8 × 8 matrix of 16-byte cells, which
//! is permuted row by row and then column by column. A vector holds two cells of one row.

use std::arch::x86_64::{
    __m256i, _MM_HINT_T0, _mm_prefetch, _mm_setr_epi8, _mm256_add_epi64, _mm256_alignr_epi8,
    _mm256_broadcastsi128_si256, _mm256_extract_epi64, _mm256_mul_epu32, _mm256_permute4x64_epi64,
    _mm256_setzero_si256, _mm256_shuffle_epi8, _mm256_shuffle_epi32, _mm256_srli_epi64, _mm256_xor_si256,
};

pub type Block = [__m256i; 32];
/// The inputs `a`, `b`, `c` and `d` of four quarter-rounds, one in each 64-bit lane.
type Quad = [__m256i; 4];

#[inline]
#[target_feature(enable = "avx2")]
pub fn prefetch(block: &Block) {
    for cache_line in block.chunks_exact(2) {
        _mm_prefetch::<_MM_HINT_T0>(cache_line.as_ptr().cast());
    }
}

/// Compresses the two `sources` into `memory[target]`, on top of what it holds if `overlay`.
/// `early` gets the result's first word as soon as that is known.
#[inline]
#[target_feature(enable = "avx2")]
pub fn compress(
    memory: &mut [Block],
    sources: [usize; 2],
    target: usize,
    overlay: bool,
    mut early: impl FnMut(&[Block], u64),
) {
    let mut input = [_mm256_setzero_si256(); 32];
    let mut state = input;
    let (left, right) = (&memory[sources[0]], &memory[sources[1]]);
    // Four rows at once keep the multipliers busy while each waits for its last result.
    for half in [0, 16] {
        let mut rows = [[_mm256_setzero_si256(); 4]; 4];
        for (place, vector) in (half..).zip(rows.as_flattened_mut()) {
            *vector = _mm256_xor_si256(left[place], right[place]);
            input[place] = *vector;
        }
        permute_rows(&mut rows);
        state[half..half + 16].copy_from_slice(rows.as_flattened());
    }
    for pair in 0..4 {
        let result = &mut memory[target];
        for (row, vector) in permute_columns(&state, pair).into_iter().enumerate() {
            let place = 4 * row + pair;
            let vector = _mm256_xor_si256(vector, input[place]);
            result[place] = if overlay { _mm256_xor_si256(vector, result[place]) } else { vector };
        }
        if pair == 0 {
            early(memory, _mm256_extract_epi64::<0>(memory[target][0]).cast_unsigned());
        }
    }
}

#[inline]
#[target_feature(enable = "avx2")]
fn permute_rows(rows: &mut [Quad; 4]) {
    const LEFT: i32 = 0b00_11_10_01;
    const RIGHT: i32 = 0b10_01_00_11;
    const SWAP: i32 = 0b01_00_11_10;
    mix(rows);
    // The diagonals are lined up on `b`, which is the last to be ready.
    for [a, _, c, d] in &mut *rows {
        (*a, *c, *d) = (
            _mm256_permute4x64_epi64::<RIGHT>(*a),
            _mm256_permute4x64_epi64::<LEFT>(*c),
            _mm256_permute4x64_epi64::<SWAP>(*d),
        );
    }
    mix(rows);
    for [a, _, c, d] in rows {
        (*a, *c, *d) = (
            _mm256_permute4x64_epi64::<LEFT>(*a),
            _mm256_permute4x64_epi64::<RIGHT>(*c),
            _mm256_permute4x64_epi64::<SWAP>(*d),
        );
    }
}

/// Permutes two neighbouring columns, one in each half of the vectors, and returns them row by row.
#[inline]
#[target_feature(enable = "avx2")]
fn permute_columns(state: &Block, pair: usize) -> [__m256i; 8] {
    // The second word of `low`, then the first word of `high`.
    let straddle = |low, high| _mm256_alignr_epi8::<8>(high, low);
    let rows = |first: usize| [0, 2, 4, 6].map(|row| state[4 * (first + row) + pair]);
    let mut quads = [rows(0), rows(1)];
    mix(&mut quads);
    let [[a0, b0, c0, d0], [a1, b1, c1, d1]] = quads;
    quads = [[a0, straddle(b0, b1), c1, straddle(d1, d0)], [a1, straddle(b1, b0), c0, straddle(d0, d1)]];
    mix(&mut quads);
    let [[a0, b0, c1, d0], [a1, b1, c0, d1]] = quads;
    [a0, a1, straddle(b1, b0), straddle(b0, b1), c0, c1, straddle(d0, d1), straddle(d1, d0)]
}

/// The RFC's `GB`: four steps of add, xor and rotate right, by 32, 24, 16 and 63 bits.
#[inline]
#[target_feature(enable = "avx2")]
fn mix<const N: usize>(quads: &mut [Quad; N]) {
    let by_24 = _mm256_broadcastsi128_si256(_mm_setr_epi8(3, 4, 5, 6, 7, 0, 1, 2, 11, 12, 13, 14, 15, 8, 9, 10));
    let by_16 = _mm256_broadcastsi128_si256(_mm_setr_epi8(2, 3, 4, 5, 6, 7, 0, 1, 10, 11, 12, 13, 14, 15, 8, 9));
    for [a, b, _, d] in &mut *quads {
        *a = add_with_product(*a, *b);
        *d = _mm256_shuffle_epi32::<0b10_11_00_01>(_mm256_xor_si256(*d, *a));
    }
    for [_, b, c, d] in &mut *quads {
        *c = add_with_product(*c, *d);
        *b = _mm256_shuffle_epi8(_mm256_xor_si256(*b, *c), by_24);
    }
    for [a, b, _, d] in &mut *quads {
        *a = add_with_product(*a, *b);
        *d = _mm256_shuffle_epi8(_mm256_xor_si256(*d, *a), by_16);
    }
    for [_, b, c, d] in quads {
        *c = add_with_product(*c, *d);
        let mixed = _mm256_xor_si256(*b, *c);
        *b = _mm256_xor_si256(_mm256_srli_epi64::<63>(mixed), _mm256_add_epi64(mixed, mixed));
    }
}

/// `x + y + 2 * low(x) * low(y)` in each lane.
#[inline]
#[target_feature(enable = "avx2")]
fn add_with_product(x: __m256i, y: __m256i) -> __m256i {
    let product = _mm256_mul_epu32(x, y);
    _mm256_add_epi64(_mm256_add_epi64(x, y), _mm256_add_epi64(product, product))
}
