//! Having the system provide the memory of new slots before a commit writes them, when every other thread would wait.
//!
//! Under a hypervisor that backs memory on first use, this can be a third of the time of a build.

use std::ops::Range;

use super::memory::{HUGE_PAGE, Pages};
use super::store::Store;
use super::threads;
use crate::device::Slot;

/// The most bytes of rows that one call faults in, so that a batch can be cancelled soon.
const MOST_BYTES: usize = 16 * HUGE_PAGE;

impl Store {
    /// Faults in the first of a large batch's new slots on all threads, and returns how many that were.
    pub fn fault_in(&self, slots: Range<usize>, threads: usize) -> usize {
        let count = slots.len().min(MOST_BYTES.div_ceil(self.rows().stride));
        if count * self.rows().stride >= 2 * HUGE_PAGE {
            let pieces: Vec<_> = self.pages(slots.start..slots.start + count).collect();
            threads::for_each(threads, pieces.into_iter(), Pages::populate);
        }
        count
    }

    /// For smaller batches: while a wave at the end of the pool is planned, one thread faults in two more.
    pub fn fault_in_after(&self, wave: &[Slot]) {
        if wave.len() >= 64 && wave.last().is_some_and(|slot| slot.index() + 1 == self.end) {
            self.pages(self.end..self.end + 2 * wave.len()).for_each(Pages::populate);
        }
    }

    fn pages(&self, slots: Range<usize>) -> impl Iterator<Item = Pages<'_>> {
        let part = |each: usize| slots.start * each..slots.end * each;
        let rows = self.rows.pages(part(self.rows().stride));
        let codes = self.codes.bytes.pages(part(self.codes.table().stride));
        rows.chain(codes).chain(self.lists.pages(part(self.layout.degree)))
    }
}
