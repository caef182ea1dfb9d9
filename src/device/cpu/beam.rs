//! The state of one walk: its sorted beam, and the slots that it has scored.

use super::kernels::Kernels;
use crate::device::{Neighbour, Slot};

/// The arrays of a beam are padded to whole blocks, one SIMD register each.
pub const BLOCK: usize = 8;

/// Marks a member of the beam as expanded. The padding, [`Slot::NONE`], carries it too.
pub const EXPANDED: u32 = 1 << 31;

/// A block's worth of this, from the right place, marks one lane.
const FLAGS: [u32; 2 * BLOCK - 1] = [0, 0, 0, 0, 0, 0, 0, EXPANDED, 0, 0, 0, 0, 0, 0, 0];

/// The size of a walk's beam.
#[derive(Clone, Copy)]
pub struct Width {
    /// The walk ends when this many of the nearest members are expanded. At least 1.
    pub expanded: usize,
    /// How many members are kept: no fewer. The others cost no distance, and give a re-rank more to choose from.
    pub kept: usize,
}

impl Width {
    /// A beam that expands all that it keeps.
    pub fn of(width: usize) -> Self {
        Self { expanded: width, kept: width }
    }
}

/// The nearest slots so far, sorted by (distance, slot). Entries past `width` are leftovers, and are never read.
#[derive(Default)]
pub struct Beam {
    pub(super) distances: Vec<f32>,
    pub(super) slots: Vec<Slot>,
    width: usize,
    /// Only members before this position are expanded.
    reach: usize,
    /// Every member before this position is expanded.
    cursor: usize,
}

impl Beam {
    /// Empties the beam and sets its width, which is at least 1.
    pub fn reset(&mut self, width: usize) {
        (self.width, self.reach, self.cursor) = (width, width, 0);
        self.distances.clear();
        self.distances.resize(width.next_multiple_of(BLOCK), f32::INFINITY);
        self.slots.clear();
        self.slots.resize(width.next_multiple_of(BLOCK), Slot::NONE);
    }

    /// Empties the beam for a walk.
    pub fn reset_for(&mut self, width: Width) {
        self.reset(width.kept);
        self.reach = width.expanded;
    }

    /// The distance of the last member that a walk expands.
    pub fn horizon(&self) -> f32 {
        self.distances[self.reach - 1]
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

    /// The nearest unexpanded member, and its position.
    #[inline]
    pub fn next(&self, kernels: &Kernels) -> Option<(Neighbour, usize)> {
        let first = self.cursor - self.cursor % BLOCK;
        let at = (kernels.first_unexpanded)(&self.slots[first..]).map(|at| first + at).filter(|&at| at < self.reach)?;
        Some((Neighbour { slot: self.slots[at], distance: self.distances[at] }, at))
    }

    /// Marks the member that `next` returned as expanded.
    #[inline]
    pub fn mark(&mut self, at: usize) {
        // The whole block is rewritten, since a load of it would have to wait for a narrower store.
        let block = &mut self.slots.as_chunks_mut::<BLOCK>().0[at / BLOCK];
        let flags = &FLAGS[BLOCK - 1 - at % BLOCK..][..BLOCK];
        *block = std::array::from_fn(|lane| Slot(block[lane].0 | flags[lane]));
        self.cursor = at;
    }

    /// The position of the first of a beam's `slots` that is not marked as expanded.
    pub fn first_unexpanded(slots: &[Slot]) -> Option<usize> {
        slots.iter().position(|slot| slot.0 & EXPANDED == 0)
    }

    /// The portable form of [`Kernels::offer`].
    pub fn offer_each(&mut self, slots: &[Slot], distances: &[f32]) {
        for (&slot, &distance) in slots.iter().zip(distances) {
            if distance <= self.bound()
                && let Some(place) = self.place(slot, distance)
            {
                let last = self.distances.len() - 1;
                self.distances.copy_within(place..last, place + 1);
                self.slots.copy_within(place..last, place + 1);
                (self.distances[place], self.slots[place]) = (distance, slot);
                self.rewind(place);
            }
        }
    }

    /// Notes that a new member joins at `place` or later.
    #[inline]
    pub(super) fn rewind(&mut self, place: usize) {
        self.cursor = self.cursor.min(place);
    }

    /// Where a slot belongs, unless it falls off the end or is a member already.
    fn place(&self, slot: Slot, distance: f32) -> Option<usize> {
        let mut place = self.distances.partition_point(|&other| other < distance);
        while *self.distances.get(place)? == distance {
            match (self.slots[place].0 & !EXPANDED).cmp(&slot.0) {
                std::cmp::Ordering::Less => place += 1,
                std::cmp::Ordering::Equal => return None,
                std::cmp::Ordering::Greater => break,
            }
        }
        Some(place)
    }
}

/// The slots that a walk has scored, in a table small enough to stay in the nearest cache whatever the index's size.
///
/// A slot evicts the one that shares its entry, so the table may forget, but never claims a slot that it has not seen.
/// Forgetting costs one more distance and changes no result, since a beam refuses a repeat.
#[derive(Default)]
pub struct Visited {
    pub(super) table: Vec<Slot>,
}

impl Visited {
    /// Forgets everything, and makes room for about `expected` slots.
    pub fn reset(&mut self, expected: usize) {
        self.table.clear();
        self.table.resize(expected.next_power_of_two().min(1 << 18), Slot::NONE);
    }

    /// Records the slots of a padded list, copies the new ones to the start of `fresh`, and returns their count.
    #[inline]
    pub fn sift(&mut self, list: &[Slot], fresh: &mut [Slot]) -> usize {
        let (table, fresh) = (self.table.as_mut_slice(), &mut fresh[..list.len()]);
        let Some(mask) = table.len().checked_sub(1) else { return 0 };
        let mut count = 0;
        for &slot in list {
            let entry = &mut table[slot.index() & mask];
            fresh[count] = slot;
            count += usize::from((std::mem::replace(entry, slot) != slot) & (slot != Slot::NONE));
        }
        count
    }
}
