//! An allocation's contents. Large ones take real memory only where they are touched, even after a fill.

use std::collections::BTreeMap;
use std::ops::Range;

use super::shadow::EXTENT;

/// They are reached only through raw pointers, since the host may hold pointers to pinned ones.
pub struct Bytes {
    start: *mut u8,
    size: usize,
    /// The extents whose fill has been put off, each with its pattern.
    unfilled: BTreeMap<usize, [u8; 4]>,
}

// SAFETY: the mapping is plain memory that this value owns.
unsafe impl Send for Bytes {}

impl Bytes {
    pub fn new(size: usize) -> Option<Bytes> {
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
        // SAFETY: a new anonymous mapping affects no other memory.
        let start = unsafe { libc::mmap(std::ptr::null_mut(), size, libc::PROT_READ | libc::PROT_WRITE, flags, -1, 0) };
        (start != libc::MAP_FAILED).then(|| Bytes { start: start.cast(), size, unfilled: BTreeMap::new() })
    }

    /// A range must be settled before it is read or written through this.
    pub fn start(&self) -> *mut u8 {
        self.start
    }

    pub fn is_settled(&self) -> bool {
        self.unfilled.is_empty()
    }

    /// Carries out the fills that were put off in a range.
    pub fn settle(&mut self, range: Range<usize>) {
        for extent in range.start / EXTENT..range.end.div_ceil(EXTENT) {
            if let Some(pattern) = self.unfilled.remove(&extent) {
                self.write(extent * EXTENT, &pattern.repeat(EXTENT / 4));
            }
        }
    }

    pub fn read(&mut self, range: Range<usize>) -> Vec<u8> {
        assert!(range.end <= self.size);
        self.settle(range.clone());
        // SAFETY: the range is within the mapping.
        unsafe { std::slice::from_raw_parts(self.start.add(range.start), range.len()) }.to_vec()
    }

    pub fn write(&mut self, offset: usize, bytes: &[u8]) {
        assert!(offset + bytes.len() <= self.size);
        self.settle(offset..offset + bytes.len());
        // SAFETY: the range is within the mapping.
        unsafe { self.start.add(offset).copy_from(bytes.as_ptr(), bytes.len()) }
    }

    /// Gives byte `i` the value `pattern[i % 4]`.
    pub fn fill(&mut self, range: Range<usize>, pattern: [u8; 4]) {
        for extent in range.start / EXTENT..range.end.div_ceil(EXTENT) {
            let part = range.start.max(extent * EXTENT)..range.end.min((extent + 1) * EXTENT);
            if part.len() == EXTENT {
                self.unfilled.insert(extent, pattern);
            } else {
                self.write(part.start, &pattern.repeat(part.len() / 4 + 2)[part.start % 4..][..part.len()]);
            }
        }
    }
}

impl Drop for Bytes {
    fn drop(&mut self) {
        // SAFETY: `new` made this mapping.
        unsafe { libc::munmap(self.start.cast(), self.size) };
    }
}
