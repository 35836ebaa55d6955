//! How a block lies in memory.
//!
//! In RFC 9106 a block is an 8 × 8 matrix of cells of two words, which is permuted row by row and
//! then column by column. We keep it as a 4 × 4 matrix of tiles, each with the cells of two rows and
//! two columns. Four tiles in a line are then the inputs `a`, `b`, `c` and `d` of eight quarter-rounds,
//! whether the line runs across or down, so nothing is ever transposed.

pub const WORDS: usize = 128;

/// Word `w` of the cell in the tile's row `r` and column `c` is at `4 * w + 2 * r + c`.
pub type Tile = [u64; 8];
pub type Block = [Tile; 16];

/// Arranges words that are in the RFC's order. The first stays the first.
pub fn arrange(words: &[u64; WORDS], block: &mut Block) {
    for (number, &word) in words.iter().enumerate() {
        block.as_flattened_mut()[place(number)] = word;
    }
}

/// Puts them back in the RFC's order.
pub fn restore(block: &Block, words: &mut [u64; WORDS]) {
    for (number, word) in words.iter_mut().enumerate() {
        *word = block.as_flattened()[place(number)];
    }
}

fn place(number: usize) -> usize {
    let (row, column) = (number / 16, number / 2 % 8);
    let tile = 4 * (row / 2) + column / 2;
    8 * tile + 4 * (number % 2) + 2 * (row % 2) + column % 2
}
