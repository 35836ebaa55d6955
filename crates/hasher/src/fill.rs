//! Argon2's passes over memory and its compression function (RFC 9106, 3.2 and 3.5), for any instruction set.

#![expect(
    clippy::inline_always,
    reason = "the code gets its instruction set from the function that it is inlined into"
)]

use std::hint::black_box;

use crate::block::{Block, Tile};
use crate::references::Window;

/// A tile in registers.
pub trait Vector: Copy {
    /// Whether the registers hold a whole block. If not, they hold two lines. Several lines at once keep
    /// the multipliers busy while each waits for its last result.
    const BLOCK_FITS: bool;

    fn load(tile: &Tile) -> Self;
    fn store(self) -> Tile;
    fn prefetch(tile: &Tile);
    fn xor(self, other: Self) -> Self;
    /// `x + y + 2 * low(x) * low(y)` for each word.
    fn add_with_product(self, other: Self) -> Self;
    /// By 16, 24, 32 or 63 bits.
    fn rotate_right<const BITS: i32>(self) -> Self;
    /// Moves the four words of each row, or of each column, 1 to 3 steps towards the first, and round.
    fn turn<const DOWN: bool, const STEPS: usize>(self) -> Self;
}

/// Four tiles across or down a block.
type Line<V> = [V; 4];

#[repr(align(64))]
struct CacheLine {
    _byte: u8,
}

/// Fills all but the first two blocks.
#[inline(always)]
pub fn fill<V: Vector>(memory: &mut [Block], passes: u32, fixed_references: &[usize]) {
    // Without this, the compiler spills registers to places that straddle cache lines.
    black_box(&mut CacheLine { _byte: 0 });
    let blocks = memory.len();
    let (mut previous, mut referenced) = (1, fixed_references[2]);
    for pass in 0..passes {
        for index in if pass == 0 { 2 } else { 0 }..blocks {
            let (next, next_is_first_pass) = if index + 1 < blocks { (index + 1, pass == 0) } else { (0, false) };
            let fixed = fixed_references.get(next).filter(|_| next_is_first_pass);
            let window = Window::of(next, next_is_first_pass, blocks);
            if let Some(&fixed) = fixed {
                prefetch::<V>(&memory[fixed]);
            }
            let half_done = Compression::<V>::begin(&memory[previous], &memory[referenced]);
            half_done.finish([0], &mut memory[index], pass > 0);
            // The first word is known, so the next reference can be on its way during the other columns.
            if let Some(&fixed) = fixed {
                referenced = fixed;
            } else {
                referenced = window.pick(memory[index][0][0]);
                prefetch::<V>(&memory[referenced]);
            }
            prefetch::<V>(&memory[next]);
            if V::BLOCK_FITS {
                half_done.finish([1, 2, 3], &mut memory[index], pass > 0);
            } else {
                half_done.finish([1], &mut memory[index], pass > 0);
                half_done.finish([2, 3], &mut memory[index], pass > 0);
            }
            previous = index;
        }
    }
}

/// Compresses `block` with a block of zeros.
#[inline(always)]
pub fn compress<V: Vector>(block: &mut Block) {
    Compression::<V>::begin(block, &Block::default()).finish([0, 1, 2, 3], block, false);
}

#[inline(always)]
fn prefetch<V: Vector>(block: &Block) {
    for tile in block {
        V::prefetch(tile);
    }
}

/// A compression whose rows are permuted.
struct Compression<V> {
    input: [Line<V>; 4],
    rows: [Line<V>; 4],
}

impl<V: Vector> Compression<V> {
    #[inline(always)]
    fn begin(left: &Block, right: &Block) -> Self {
        let top = [Self::row(left, right, 0), Self::row(left, right, 1)];
        if V::BLOCK_FITS {
            let input = [top[0], top[1], Self::row(left, right, 2), Self::row(left, right, 3)];
            return Self { input, rows: permute::<V, false, 4>(input) };
        }
        let [first, second] = permute::<V, false, 2>(top);
        let bottom = [Self::row(left, right, 2), Self::row(left, right, 3)];
        let [third, fourth] = permute::<V, false, 2>(bottom);
        Self { input: [top[0], top[1], bottom[0], bottom[1]], rows: [first, second, third, fourth] }
    }

    #[inline(always)]
    fn row(left: &Block, right: &Block, row: usize) -> Line<V> {
        let mut line = [V::load(&Tile::default()); 4];
        for (place, tile) in (4 * row..).zip(&mut line) {
            *tile = V::load(&left[place]).xor(V::load(&right[place]));
        }
        line
    }

    /// Writes these columns of tiles to `result`, on top of what it holds if `overlay`.
    #[inline(always)]
    fn finish<const N: usize>(&self, columns: [usize; N], result: &mut Block, overlay: bool) {
        let mut lines = [self.rows[0]; N];
        for (line, column) in lines.iter_mut().zip(columns) {
            *line = [self.rows[0][column], self.rows[1][column], self.rows[2][column], self.rows[3][column]];
        }
        for (line, column) in permute::<V, true, N>(lines).iter().zip(columns) {
            for (row, tile) in line.iter().enumerate() {
                let (tile, old) = (tile.xor(self.input[row][column]), &mut result[4 * row + column]);
                *old = if overlay { tile.xor(V::load(old)) } else { tile }.store();
            }
        }
    }
}

/// The RFC's `P`, on the two rows or the two columns that each line holds.
#[inline(always)]
fn permute<V: Vector, const DOWN: bool, const N: usize>(mut lines: [Line<V>; N]) -> [Line<V>; N] {
    mix(&mut lines);
    // The diagonals are lined up on `b`, which is the last to be ready.
    for [a, _, c, d] in &mut lines {
        (*a, *c, *d) = (a.turn::<DOWN, 3>(), c.turn::<DOWN, 1>(), d.turn::<DOWN, 2>());
    }
    mix(&mut lines);
    for [a, _, c, d] in &mut lines {
        (*a, *c, *d) = (a.turn::<DOWN, 1>(), c.turn::<DOWN, 3>(), d.turn::<DOWN, 2>());
    }
    lines
}

/// The RFC's `GB`.
#[inline(always)]
fn mix<V: Vector, const N: usize>(lines: &mut [Line<V>; N]) {
    half_mix::<V, 32, 24, N>(lines);
    half_mix::<V, 16, 63, N>(lines);
}

#[inline(always)]
fn half_mix<V: Vector, const D_BITS: i32, const B_BITS: i32, const N: usize>(lines: &mut [Line<V>; N]) {
    for [a, b, _, d] in &mut *lines {
        *a = a.add_with_product(*b);
        *d = d.xor(*a).rotate_right::<D_BITS>();
    }
    for [_, b, c, d] in lines {
        *c = c.add_with_product(*d);
        *b = b.xor(*c).rotate_right::<B_BITS>();
    }
}
