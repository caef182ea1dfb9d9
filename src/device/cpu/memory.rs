//! Zeroed arrays in anonymous mappings: they grow without a copy, and large ones sit on huge pages.

use std::ops::{Deref, DerefMut, Range};
use std::ptr::NonNull;

use bytemuck::Pod;

use crate::{Error, ErrorKind, Result};

const PAGE: usize = 4096;
pub const HUGE_PAGE: usize = 2 << 20;

/// Below this size, the unused end of a huge page would be too large a share of a small index.
const HUGE_FROM: usize = 2 * HUGE_PAGE;

/// A page-aligned array whose memory the system provides when it is first written.
pub struct Region<T> {
    start: NonNull<T>,
    len: usize,
    mapped: usize,
}

// SAFETY: a region owns its mapping, as a `Vec` owns its buffer.
unsafe impl<T: Send> Send for Region<T> {}
// SAFETY: shared access only reads.
unsafe impl<T: Sync> Sync for Region<T> {}

impl<T> Default for Region<T> {
    fn default() -> Self {
        Self { start: NonNull::dangling(), len: 0, mapped: 0 }
    }
}

impl<T: Pod> Region<T> {
    /// Grows to at least `len` elements. The new ones are zero; on failure nothing changes.
    pub fn grow(&mut self, len: usize) -> Result<()> {
        let bytes = len.saturating_mul(size_of::<T>());
        if bytes > self.mapped {
            // Linux aligns a mapping to a huge page if its length is a multiple of one.
            let mapped = bytes.checked_next_multiple_of(if bytes >= HUGE_FROM { HUGE_PAGE } else { PAGE });
            let start = mapped.and_then(|mapped| self.remap(mapped));
            let (Some(start), Some(mapped)) = (start, mapped) else {
                let message = format!("the system refused {bytes} bytes for the pool; ask for a smaller capacity");
                return Err(Error::new(ErrorKind::OutOfMemory, message));
            };
            (self.start, self.mapped) = (start, mapped);
        }
        self.len = self.len.max(len);
        Ok(())
    }

    /// The memory of some elements, as far as it is mapped, in pieces of at most a huge page.
    pub fn pages(&self, part: Range<usize>) -> impl Iterator<Item = Pages<'_>> + use<'_, T> {
        let bytes: &[u8] = bytemuck::cast_slice(self);
        let (start, end) = (part.start * size_of::<T>() / PAGE * PAGE, (part.end * size_of::<T>()).min(bytes.len()));
        let piece = move |first: usize| bytes.get(first.max(start)..end.min(first + HUGE_PAGE)).map(Pages);
        (start / HUGE_PAGE * HUGE_PAGE..end).step_by(HUGE_PAGE).filter_map(piece)
    }

    /// The size of the mapping.
    pub fn bytes(&self) -> usize {
        self.mapped
    }

    #[cfg(target_os = "linux")]
    fn remap(&self, bytes: usize) -> Option<NonNull<T>> {
        let start = if self.mapped == 0 {
            map(bytes)?
        } else {
            // SAFETY: the range is this region's own mapping, and `grow` holds the only reference into it.
            checked(unsafe { libc::mremap(self.start.as_ptr().cast(), self.mapped, bytes, libc::MREMAP_MAYMOVE) })?
        };
        if bytes >= HUGE_FROM {
            // SAFETY: advice on our own mapping changes no contents. Without huge pages it fails, harmlessly.
            unsafe { libc::madvise(start.as_ptr(), bytes, libc::MADV_HUGEPAGE) };
        }
        Some(start.cast())
    }

    #[cfg(not(target_os = "linux"))]
    fn remap(&self, bytes: usize) -> Option<NonNull<T>> {
        let start = map(bytes)?.cast::<T>();
        if self.mapped > 0 {
            // SAFETY: the new mapping is larger than the old one, which `grow` forgets at once.
            unsafe {
                start.copy_from_nonoverlapping(self.start, self.len);
                libc::munmap(self.start.as_ptr().cast(), self.mapped);
            }
        }
        Some(start)
    }
}

/// A part of a [`Region`] that starts on a page.
pub struct Pages<'a>(&'a [u8]);

impl Pages<'_> {
    /// Has the system provide this memory now, without changing it. It is only advice.
    pub fn populate(self) {
        let Self(bytes) = self;
        #[cfg(target_os = "linux")]
        // SAFETY: the range lies in our own mapping, and this advice changes no contents.
        unsafe {
            libc::madvise(bytes.as_ptr().cast_mut().cast(), bytes.len(), libc::MADV_POPULATE_WRITE);
        }
        let _ = bytes;
    }
}

fn map(bytes: usize) -> Option<NonNull<libc::c_void>> {
    let (access, kind) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
    // SAFETY: a new anonymous mapping at an address of the system's choice touches nothing that exists.
    checked(unsafe { libc::mmap(std::ptr::null_mut(), bytes, access, kind, -1, 0) })
}

fn checked(start: *mut libc::c_void) -> Option<NonNull<libc::c_void>> {
    NonNull::new(start).filter(|start| start.as_ptr() != libc::MAP_FAILED)
}

impl<T> Deref for Region<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        // SAFETY: `len` elements are mapped, and only `Pod` regions grow, for which any bytes are valid.
        unsafe { std::slice::from_raw_parts(self.start.as_ptr(), self.len) }
    }
}

impl<T> DerefMut for Region<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: as for `deref`, and the borrow is exclusive.
        unsafe { std::slice::from_raw_parts_mut(self.start.as_ptr(), self.len) }
    }
}

impl<T> Drop for Region<T> {
    fn drop(&mut self) {
        if self.mapped > 0 {
            // SAFETY: the range is this region's own mapping, and no borrow of it is left.
            unsafe { libc::munmap(self.start.as_ptr().cast(), self.mapped) };
        }
    }
}

/// Asks for every cache line of `items`, without waiting.
#[inline(always)]
pub fn prefetch<T>(items: &[T]) {
    let start = items.as_ptr().cast::<u8>();
    let skew = start as usize % 64;
    for offset in (0..size_of_val(items) + skew).step_by(64) {
        prefetch_line(start.wrapping_add(offset));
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pages_start_on_a_page_break_at_huge_ones_and_end_with_the_region() {
        let mut region = Region::<u32>::default();
        region.grow(HUGE_PAGE / 2 + 5).unwrap();
        region[PAGE / 4] = 7;
        let lens = |part| region.pages(part).map(|pages| pages.0.len()).collect::<Vec<_>>();
        assert_eq!(lens(PAGE / 4 + 1..usize::MAX / 8), [HUGE_PAGE - PAGE, HUGE_PAGE, 20]);
        assert_eq!(lens(HUGE_PAGE / 2 + PAGE..HUGE_PAGE), []);
        region.pages(0..region.len()).for_each(Pages::populate);
        assert_eq!(region[PAGE / 4], 7);
    }

    #[test]
    fn growing_keeps_the_contents_and_a_refusal_changes_nothing() {
        let mut region = Region::<u32>::default();
        region.grow(3).unwrap();
        region.copy_from_slice(&[1, 2, 3]);
        region.grow(HUGE_FROM).unwrap();
        assert_eq!(region.grow(usize::MAX / 8).unwrap_err().kind(), ErrorKind::OutOfMemory);
        assert_eq!((region.len(), &region[..4], region[HUGE_FROM - 1]), (HUGE_FROM, &[1, 2, 3, 0][..], 0));
    }
}
