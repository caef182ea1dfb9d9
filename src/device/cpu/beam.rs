//! The state of one walk: its sorted beam, and the slots that it has scored.

use crate::device::{Neighbour, Slot};

/// The arrays of a beam are padded to whole blocks, one SIMD register each.
pub const BLOCK: usize = 8;

/// Marks a member of the beam as expanded. The padding, [`Slot::NONE`], carries it too.
const EXPANDED: u32 = 1 << 31;

/// The nearest slots so far, sorted by (distance, slot). Entries past `width` are leftovers, and are never read.
#[derive(Default)]
pub struct Beam {
    pub(super) distances: Vec<f32>,
    pub(super) slots: Vec<Slot>,
    width: usize,
    /// Every member before this position is expanded.
    cursor: usize,
}

impl Beam {
    /// Empties the beam and sets its width, which is at least 1.
    pub fn reset(&mut self, width: usize) {
        (self.width, self.cursor) = (width, 0);
        self.distances.clear();
        self.distances.resize(width.next_multiple_of(BLOCK), f32::INFINITY);
        self.slots.clear();
        self.slots.resize(width.next_multiple_of(BLOCK), Slot::NONE);
    }

    /// No slot further away than this can join.
    #[inline]
    pub fn bound(&self) -> f32 {
        self.distances[self.width - 1]
    }

    /// The members, nearest first.
    pub fn members(&self) -> impl Iterator<Item = Neighbour> {
        let filled = self.slots[..self.width].iter().zip(&self.distances).take_while(|(slot, _)| **slot != Slot::NONE);
        filled.map(|(slot, &distance)| Neighbour { slot: Slot(slot.0 & !EXPANDED), distance })
    }

    /// The distances of the members, ascending.
    pub fn member_distances(&self) -> &[f32] {
        &self.distances[..self.slots[..self.width].partition_point(|&slot| slot != Slot::NONE)]
    }

    /// Marks the nearest unexpanded member as expanded, and returns it.
    #[inline]
    pub fn expand_next(&mut self) -> Option<Neighbour> {
        let at = self.next_unexpanded()?;
        let next = Neighbour { slot: self.slots[at], distance: self.distances[at] };
        self.slots[at].0 |= EXPANDED;
        self.cursor = at + 1;
        Some(next)
    }

    /// The member that `expand_next` would return if no nearer one joined.
    #[inline]
    pub fn peek(&self) -> Option<Slot> {
        self.next_unexpanded().map(|at| self.slots[at])
    }

    #[inline]
    fn next_unexpanded(&self) -> Option<usize> {
        let first = self.cursor / BLOCK;
        // A block at a time: its flags gather into a mask with no branch.
        let found = self.slots.as_chunks::<BLOCK>().0[first..].iter().enumerate().find_map(|(block, slots)| {
            let open = slots.iter().enumerate().fold(0, |open, (at, slot)| open | (!slot.0 >> 31) << at);
            (open != 0).then(|| (first + block) * BLOCK + open.trailing_zeros() as usize)
        });
        found.filter(|&at| at < self.width)
    }

    /// The portable form of [`Kernels::offer`](super::kernels::Kernels::offer).
    pub fn offer_each(&mut self, slots: &[Slot], distances: &[f32]) {
        for (&slot, &distance) in slots.iter().zip(distances) {
            if distance <= self.bound()
                && let Some(place) = self.settle_ties(self.distances.partition_point(|&d| d < distance), slot, distance)
            {
                let last = self.distances.len() - 1;
                self.distances.copy_within(place..last, place + 1);
                self.slots.copy_within(place..last, place + 1);
                (self.distances[place], self.slots[place]) = (distance, slot);
            }
        }
    }

    /// Given the count of nearer members, finds the place of a new one, which the caller must then put there.
    /// There is none if it falls outside the beam or is a member already.
    #[inline]
    pub(super) fn settle_ties(&mut self, mut place: usize, slot: Slot, distance: f32) -> Option<usize> {
        while *self.distances.get(place)? == distance {
            match (self.slots[place].0 & !EXPANDED).cmp(&slot.0) {
                std::cmp::Ordering::Less => place += 1,
                std::cmp::Ordering::Equal => return None,
                std::cmp::Ordering::Greater => break,
            }
        }
        self.cursor = self.cursor.min(place);
        Some(place)
    }
}

/// The slots that a walk has scored, in a table small enough to stay in the nearest cache whatever the index's size.
///
/// A slot evicts the one that shares its entry, so the table may forget, but never claims a slot that it has not seen.
/// Forgetting costs one more distance and changes no result, since a beam refuses a repeat.
#[derive(Default)]
pub struct Visited {
    table: Vec<Slot>,
}

impl Visited {
    /// Forgets everything, and makes room for about `expected` slots.
    pub fn reset(&mut self, expected: usize) {
        self.table.clear();
        self.table.resize((2 * expected).next_power_of_two().min(1 << 18), Slot::NONE);
    }

    /// Records the slots of a padded list, copies the new ones to the start of `fresh`, and returns their count.
    #[inline]
    pub fn sift(&mut self, list: &[Slot], fresh: &mut [Slot]) -> usize {
        let (table, fresh) = (self.table.as_mut_slice(), &mut fresh[..list.len()]);
        let Some(mask) = table.len().checked_sub(1) else { return 0 };
        let mut count = 0;
        for &slot in list {
            let entry = &mut table[slot.index() & mask];
            // SAFETY: `count` grows by at most one per slot, so it is below the length of the list and of `fresh`.
            *unsafe { fresh.get_unchecked_mut(count) } = slot;
            count += usize::from((std::mem::replace(entry, slot) != slot) & (slot != Slot::NONE));
        }
        count
    }
}
