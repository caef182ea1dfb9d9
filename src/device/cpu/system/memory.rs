//! Zeroed arrays in anonymous mappings: they grow without a copy, and large ones sit on huge pages.

use std::ops::{Deref, DerefMut, Range};
use std::ptr::NonNull;

use bytemuck::Zeroable;

use crate::{Error, ErrorKind, Result};

const PAGE: usize = 4096;
const HUGE_PAGE: usize = 2 << 20;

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
// SAFETY: shared access only reads, but for `part_mut`, whose callers keep clear of each other.
unsafe impl<T: Sync> Sync for Region<T> {}

impl<T> Default for Region<T> {
    fn default() -> Self {
        Self { start: NonNull::dangling(), len: 0, mapped: 0 }
    }
}

impl<T: Zeroable> Region<T> {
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

    /// Gives back the memory of the elements from `len` on, which were never written.
    pub fn shrink(&mut self, len: usize) {
        let bytes = len * size_of::<T>();
        let kept = bytes.next_multiple_of(if bytes >= HUGE_FROM { HUGE_PAGE } else { PAGE });
        if kept < self.mapped
            // SAFETY: the range is the end of this region's own mapping, and no borrow of it is left.
            && unsafe { libc::munmap(self.start.as_ptr().byte_add(kept).cast(), self.mapped - kept) } == 0
        {
            self.mapped = kept;
        }
        self.len = self.len.min(len);
    }

    /// Some elements, to be written while other threads read the rest.
    ///
    /// # Safety
    /// Nothing else reads or writes them while the result is in use.
    #[allow(clippy::mut_from_ref, reason = "the caller's promise makes it exclusive")]
    pub unsafe fn part_mut(&self, part: Range<usize>) -> &mut [T] {
        assert!(part.start <= part.end && part.end <= self.len);
        // SAFETY: the range is mapped, and the caller's promise covers the rest.
        unsafe { std::slice::from_raw_parts_mut(self.start.as_ptr().add(part.start), part.len()) }
    }

    /// Has the system provide the memory of some elements now, without changing them. It is only advice.
    pub fn populate(&self, part: Range<usize>) {
        let (start, end) = (part.start * size_of::<T>() / PAGE * PAGE, (part.end * size_of::<T>()).min(self.mapped));
        #[cfg(target_os = "linux")]
        if start < end {
            // SAFETY: the range lies in our own mapping, and this advice changes no contents.
            unsafe {
                libc::madvise(self.start.as_ptr().byte_add(start).cast(), end - start, libc::MADV_POPULATE_WRITE)
            };
        }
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
        // SAFETY: `len` elements are mapped, and only `Zeroable` regions grow, whose new elements are zero.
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

#[cfg(test)]
mod tests {
    use super::*;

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
