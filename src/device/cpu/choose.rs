//! Choosing among one owner's candidates: scoring, sorting, and GrANDRobustPrune (Algorithm 4).

use super::beam::{BLOCK, Beam, Visited};
use super::plan::RowMut;
use super::probe::Probe;
use super::store::Store;
use crate::device::{Neighbour, Prune, Slot};

/// The rank of the candidate whose distance tells whether codes can order an owner's candidates. Nearer ones may be
/// too close for codes to tell apart, and are then linked like copies of the owner.
const WITNESS: usize = 3;

/// A neighbour as one integer that sorts by (distance, slot).
#[inline]
pub fn sort_key(neighbour: &Neighbour) -> u64 {
    let bits = neighbour.distance.to_bits();
    let ordered = bits ^ (((bits as i32) >> 31) as u32 | 1 << 31);
    u64::from(ordered) << 32 | u64::from(neighbour.slot.0)
}

/// The inverse of [`sort_key`].
#[inline]
pub fn from_key(key: u64) -> Neighbour {
    let ordered = (key >> 32) as u32;
    let bits = ordered ^ (((!ordered as i32) >> 31) as u32 | 1 << 31);
    Neighbour { slot: Slot(key as u32), distance: f32::from_bits(bits) }
}

/// Whether codes are too coarse for the sorted candidates of the probe's vector.
pub fn is_blurred(store: &Store, probe: &Probe, sorted: &[Neighbour]) -> bool {
    probe.coded && sorted.get(WITNESS).or(sorted.last()).is_some_and(|&witness| probe.is_blurred(store, witness))
}

/// Working space for one owner at a time.
#[derive(Default)]
pub struct Chooser {
    pub probe: Probe,
    /// Slots to score, and their distances.
    pub slots: Vec<Slot>,
    pub distances: Vec<f32>,
    /// The candidates.
    pub sorted: Vec<Neighbour>,
    /// For keeping the nearest of many.
    pub beam: Beam,
    pub visited: Visited,
    open: Open,
    taken: Vec<bool>,
}

/// Marks an open candidate that is covered at factor 1, and so waits for the pass at alpha.
pub const COVERED: u32 = 1 << 31;

/// The candidates that are neither taken nor covered at alpha, in order. The arrays are a block longer than `len`.
#[derive(Default)]
pub struct Open {
    pub(super) slots: Vec<Slot>,
    pub(super) distances: Vec<f32>,
    /// Each one's position among all candidates, and [`COVERED`].
    pub(super) tags: Vec<u32>,
    pub(super) len: usize,
}

impl Open {
    fn reset(&mut self, sorted: &[Neighbour]) {
        self.len = sorted.len();
        let room = self.slots.len().max(self.len + BLOCK);
        self.slots.resize(room, Slot::NONE);
        self.distances.resize(room, 0.0);
        self.tags.resize(room, 0);
        let arrays = self.slots.iter_mut().zip(&mut self.distances).zip(&mut self.tags);
        for (position, (candidate, ((slot, distance), tag))) in sorted.iter().zip(arrays).enumerate() {
            (*slot, *distance, *tag) = (candidate.slot, candidate.distance, position as u32);
        }
    }

    /// Removes the candidate at `at`, and those after it that it covers at `alpha`, given its distances from them.
    pub fn cull(&mut self, at: usize, covers: &[f32], alpha: f32) {
        let mut kept = at;
        for (from, &cover) in (at + 1..self.len).zip(covers) {
            let distance = self.distances[from];
            (self.slots[kept], self.distances[kept]) = (self.slots[from], distance);
            self.tags[kept] = self.tags[from] | if cover < distance { COVERED } else { 0 };
            kept += usize::from(alpha * cover >= distance);
        }
        self.len = kept;
    }
}

impl Chooser {
    /// Sorts the `most` of `self.slots` that are nearest to `owner` into `self.sorted`, without repeats or the owner.
    /// Returns whether codes gave the distances.
    pub fn keep_nearest(&mut self, store: &Store, owner: Slot, most: usize) -> bool {
        self.probe.aim(store, owner, store.codes.ready().is_some());
        loop {
            self.probe.score_cold(store, &self.slots, &mut self.distances);
            self.beam.reset(most + 1);
            (store.kernels.offer)(&mut self.beam, &self.slots, &self.distances);
            self.sorted.clear();
            self.sorted.extend(self.beam.members().filter(|member| member.slot != owner).take(most));
            if !is_blurred(store, &self.probe, &self.sorted) {
                return self.probe.coded;
            }
            self.probe.aim_at_slot(store, owner);
        }
    }

    /// Writes the list that `rule` chooses from `self.sorted`, whose distances came from codes if `coded`.
    pub fn prune(&mut self, store: &Store, rule: &Prune, coded: bool, out: &mut RowMut<'_>) {
        self.taken.clear();
        self.taken.resize(self.sorted.len(), false);
        // At an infinite alpha nothing is covered, and the main pass is the same as the filling one.
        let covers = rule.alpha.is_finite();
        let passes = [rule.strict_first.then_some(COVERED), covers.then_some(0)];
        self.open.reset(&self.sorted);
        for waiting in passes.into_iter().flatten() {
            let mut at = 0;
            while let Some(skipped) = self.open.tags[at..self.open.len].iter().position(|tag| tag & waiting == 0) {
                at += skipped;
                let position = (self.open.tags[at] & !COVERED) as usize;
                self.taken[position] = true;
                out.push(self.sorted[position]);
                if out.len() == rule.keep {
                    return;
                }
                self.probe.aim(store, self.open.slots[at], coded);
                let later = &self.open.slots[at + 1..self.open.len];
                if out.len() == 1 {
                    self.probe.score_cold(store, later, &mut self.distances);
                } else {
                    self.probe.score(store, later, &[], &mut self.distances);
                }
                (store.kernels.cull)(&mut self.open, at, &self.distances, rule.alpha);
            }
        }
        if rule.fill || !covers {
            let rest = self.sorted.iter().zip(&self.taken).filter(|(_, taken)| !**taken);
            rest.take(rule.keep - out.len()).for_each(|(&candidate, _)| out.push(candidate));
        }
    }
}
