//! Arrays of rows, and asking for their cache lines ahead of time.

use crate::device::Slot;
use crate::device::code::LINE;

/// Rows of one padded length, back to back from the start of a page.
#[derive(Clone, Copy)]
pub struct Table<'a> {
    pub bytes: &'a [u8],
    /// Bytes per row.
    pub stride: usize,
}

impl<'a> Table<'a> {
    /// The row of `slot`.
    #[inline(always)]
    pub fn row(&self, slot: Slot) -> &'a [u8] {
        &self.bytes[slot.index() * self.stride..][..self.stride]
    }

    /// Asks for the rows of some slots, without waiting.
    #[inline(always)]
    pub fn prefetch(&self, slots: &[Slot]) {
        for slot in slots {
            let (row, mut offset) = (self.bytes.as_ptr().wrapping_add(slot.index() * self.stride), LINE);
            prefetch_line(row);
            while offset < self.stride {
                prefetch_line(row.wrapping_add(offset));
                offset += LINE;
            }
            if !self.stride.is_multiple_of(LINE) {
                prefetch_line(row.wrapping_add(self.stride - 1));
            }
        }
    }
}

/// Asks for the cache line at `address`, which need not be valid.
#[inline(always)]
pub fn prefetch_line<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, and SSE is part of x86-64.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch never faults.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    let _ = address;
}
