//! Writing and reading the pool's lists, and what follows from them: counts of in-edges, and reachability.

use std::ops::Range;

use super::kernels::{RUN, set_bits};
use super::memory::prefetch_line;
use super::store::Store;
use crate::Result;
use crate::device::{MIN_IN_DEGREE, Slot, State};

/// How many lists before its turn one is asked for.
const AHEAD: usize = 8;

/// Changed entries, old and new, that are not yet counted. The counts are scattered, so each is asked for when its
/// change is noted, and they are updated together once they have arrived.
struct Changes {
    pairs: [(Slot, Slot); 4 * RUN],
    len: usize,
}

impl Store {
    /// Overwrites the list of `owners[at]` with `new(at)` and padding, keeping the counts of in-edges.
    pub fn set_lists<'a>(&mut self, owners: &[Slot], new: impl Fn(usize) -> &'a [Slot]) {
        let mut changes = Changes { pairs: [(Slot::NONE, Slot::NONE); 4 * RUN], len: 0 };
        for (at, &owner) in owners.iter().enumerate() {
            if let Some(&ahead) = owners.get(at + AHEAD) {
                self.prefetch_list(ahead);
                new(at + AHEAD).iter().step_by(RUN / 2).for_each(|slot| prefetch_line(slot));
            }
            let (range, new) = (self.list_range(owner), new(at));
            for first in (0..range.len()).step_by(RUN) {
                if changes.len + RUN > changes.pairs.len() {
                    self.count(&mut changes);
                }
                let run = range.start + first..range.end.min(range.start + first + RUN);
                self.set_run(run, new.get(first..).unwrap_or_default(), &mut changes);
            }
        }
        self.count(&mut changes);
    }

    /// Overwrites at most [`RUN`] entries with the first of `new`, and padding.
    #[inline]
    fn set_run(&mut self, run: Range<usize>, new: &[Slot], changes: &mut Changes) {
        let (old, counts) = (&mut self.lists[run], self.in_degrees.as_ptr());
        let mut padded;
        let new = match new.get(..old.len()) {
            Some(new) => new,
            None => {
                padded = [Slot::NONE; RUN];
                padded[..new.len()].copy_from_slice(new);
                &padded[..old.len()]
            }
        };
        // Most patches change one entry of a list.
        for at in set_bits((self.kernels.differing)(old, new)) {
            [old[at], new[at]].iter().for_each(|slot| prefetch_line(counts.wrapping_add(slot.index().min(self.end))));
            changes.pairs[changes.len] = (old[at], new[at]);
            changes.len += 1;
        }
        old.copy_from_slice(new);
    }

    fn count(&mut self, changes: &mut Changes) {
        for &(old, new) in &changes.pairs[..std::mem::take(&mut changes.len)] {
            if let Some(count) = self.in_degrees.get_mut(new.index()) {
                *count += 1;
            }
            if let Some(count) = self.in_degrees.get_mut(old.index()) {
                *count -= 1;
                self.touch(old);
            }
        }
    }

    #[inline]
    pub(super) fn touch(&mut self, slot: Slot) {
        if self.in_degrees[slot.index()] < MIN_IN_DEGREE {
            self.touched.push(slot);
        }
    }

    pub fn read_lists(&self, slots: Range<usize>, out: &mut [Slot]) {
        let degree = self.layout.degree;
        let used = &self.lists[slots.start.min(self.end) * degree..slots.end.min(self.end) * degree];
        let (head, tail) = out.split_at_mut(used.len());
        head.copy_from_slice(used);
        tail.fill(Slot::NONE);
    }

    pub fn write_lists(&mut self, first: usize, lists: &[Slot]) {
        let degree = self.layout.degree;
        let owners: Vec<_> = (first..first + lists.len() / degree).map(Slot::at).collect();
        self.extend_to(first + owners.len());
        self.set_lists(&owners, |at| &lists[at * degree..][..degree]);
    }

    pub fn take_starved(&mut self, also: &[Slot]) -> Vec<Slot> {
        let mut starved = std::mem::take(&mut self.touched);
        starved.extend_from_slice(also);
        starved.retain(|&slot| self.in_degrees[slot.index()] < MIN_IN_DEGREE && self.is(slot, State::Live));
        starved.sort_unstable();
        starved.dedup();
        starved
    }

    /// A breadth-first search, whose queue tells which lists to prefetch. It ends once every live slot is reached.
    pub fn unreachable(&self) -> Result<Vec<Slot>> {
        let (mut reached, mut queue) = (Vec::new(), Vec::new());
        reached.try_reserve_exact(self.end.div_ceil(32) + 1)?;
        queue.try_reserve_exact(self.end)?;
        // A bit for each slot. The last word stands for the padding of a list.
        reached.resize(self.end.div_ceil(32), 0_u32);
        reached.push(u32::MAX);
        let live = || (0..self.end).map(Slot::at).filter(|&slot| self.is(slot, State::Live));
        let (mut head, mut missing, mut next) = (0, live().count(), self.entries.as_slice());
        while missing > 0 {
            for run in next.chunks(RUN) {
                let new = !(self.kernels.marked)(run, &reached) & u32::MAX >> (RUN - run.len());
                for slot in set_bits(new).map(|at| run[at]) {
                    let (word, bit) = (&mut reached[slot.index() / 32], 1 << (slot.0 % 32));
                    if std::mem::replace(word, *word | bit) & bit == 0 {
                        missing -= usize::from(self.is(slot, State::Live));
                        queue.push(slot);
                    }
                }
            }
            let Some(&slot) = queue.get(head) else { break };
            self.prefetch_list(queue[(head + AHEAD).min(queue.len() - 1)]);
            next = self.list(slot);
            head += 1;
        }
        Ok(live().filter(|slot| reached[slot.index() / 32] >> (slot.0 % 32) & 1 == 0).collect())
    }
}
