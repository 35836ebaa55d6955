//! Memory that goes back to the system. The allocator would keep a freed block of a hash's size.

use std::io;

use memmap2::MmapMut;

use crate::block::Block;

const HUGE_PAGE: usize = 2 << 20;

/// The memory for one hash at a time. It is resident from the first hash until it is dropped.
pub struct Memory {
    mapping: MmapMut,
    blocks: usize,
    is_written: bool,
}

impl Memory {
    pub fn map(blocks: usize) -> io::Result<Self> {
        // With a huge page to spare, so that the blocks can start on one.
        let length = blocks.checked_mul(size_of::<Block>()).and_then(|length| length.checked_add(2 * HUGE_PAGE - 1));
        let mapping = MmapMut::map_anon(length.ok_or(io::ErrorKind::OutOfMemory)? / HUGE_PAGE * HUGE_PAGE)?;
        #[cfg(target_os = "linux")]
        if blocks * size_of::<Block>() >= HUGE_PAGE {
            let _ = mapping.advise(memmap2::Advice::HugePage);
        }
        Ok(Self { mapping, blocks, is_written: false })
    }

    pub fn blocks(&self) -> usize {
        self.blocks
    }

    /// Lends the memory to the `argon2` crate for one hash, and wipes it.
    #[expect(unsafe_code, reason = "that crate has no safe way to make its blocks of bytes")]
    pub fn lend<T>(&mut self, hash: impl FnOnce(&mut [argon2::Block]) -> T) -> T {
        // SAFETY: an `argon2::Block` is 128 integers, so any bytes are a valid one.
        let result = hash(unsafe { self.write().align_to_mut() }.1);
        self.wipe();
        result
    }

    pub(crate) fn write(&mut self) -> &mut [Block] {
        self.is_written = true;
        let start = self.mapping.as_ptr().align_offset(HUGE_PAGE);
        bytemuck::cast_slice_mut(&mut self.mapping[start..start + self.blocks * size_of::<Block>()])
    }

    pub(crate) fn wipe(&mut self) {
        if self.is_written {
            bytemuck::fill_zeroes(self.write());
            self.is_written = false;
        }
    }

    pub(crate) fn is_wiped(&self) -> bool {
        self.mapping.iter().all(|&byte| byte == 0)
    }
}

/// Gives the heap's free pages back. On its own, glibc gives back only those above the last that is in use.
pub fn trim_heap() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    {
        // SAFETY: this is glibc's signature, and any thread may call it at any time.
        #[expect(unsafe_code, reason = "it is a C function")]
        unsafe extern "C" {
            safe fn malloc_trim(pad: usize) -> std::ffi::c_int;
        }
        malloc_trim(0);
    }
}
