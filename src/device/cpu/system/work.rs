//! A count of the work that a thread has done, by which tests tell what a call costs without timing it.

#[cfg(feature = "internals")]
thread_local!(static WORK: std::cell::Cell<u64> = const { std::cell::Cell::new(0) });

/// Notes that this thread has scored some vectors or scanned some lists.
#[inline(always)]
pub(in crate::device::cpu) fn note(_count: usize) {
    #[cfg(feature = "internals")]
    WORK.set(WORK.get() + _count as u64);
}

/// The vectors that this thread has scored and the lists that it has scanned for in-edges.
#[cfg(feature = "internals")]
pub fn done() -> u64 {
    WORK.get()
}
