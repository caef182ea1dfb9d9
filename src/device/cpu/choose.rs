//! Choosing among one owner's candidates: scoring, sorting, and GrANDRobustPrune (Algorithm 4).

use super::beam::{Beam, Visited};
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

/// The candidates that are neither taken nor covered at alpha, in order.
#[derive(Default)]
struct Open {
    slots: Vec<Slot>,
    candidates: Vec<Candidate>,
}

#[derive(Clone, Copy)]
struct Candidate {
    position: u32,
    distance: f32,
    /// Its distance from the nearest taken candidate that sorts before it.
    cover: f32,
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
        self.open.slots.clear();
        self.open.slots.extend(self.sorted.iter().map(|candidate| candidate.slot));
        self.open.candidates.clear();
        self.open.candidates.extend(self.sorted.iter().zip(0..).map(|(candidate, position)| Candidate {
            position,
            distance: candidate.distance,
            cover: f32::INFINITY,
        }));
        let mut cold = true;
        for factor in [1.0, rule.alpha].into_iter().skip(usize::from(!rule.strict_first)) {
            let mut at = 0;
            while out.len() < rule.keep {
                let uncovered = |candidate: &Candidate| factor * candidate.cover >= candidate.distance;
                let Some(skipped) = self.open.candidates[at..].iter().position(uncovered) else { break };
                at += skipped;
                let position = self.open.candidates[at].position as usize;
                self.taken[position] = true;
                out.push(self.sorted[position]);
                if out.len() == rule.keep {
                    return;
                }
                self.take(store, at, rule, coded, std::mem::take(&mut cold));
            }
        }
        if rule.fill {
            let rest = self.sorted.iter().zip(&self.taken).filter(|(_, taken)| !**taken);
            rest.take(rule.keep - out.len()).for_each(|(&candidate, _)| out.push(candidate));
        }
    }

    /// Removes the open candidate at `at`, and those after it that it covers at alpha.
    #[inline]
    fn take(&mut self, store: &Store, at: usize, rule: &Prune, coded: bool, cold: bool) {
        let Open { slots, candidates } = &mut self.open;
        if rule.alpha.is_infinite() && !rule.strict_first {
            slots.remove(at);
            candidates.remove(at);
            return;
        }
        self.probe.aim(store, slots[at], coded);
        if cold {
            self.probe.score_cold(store, &slots[at + 1..], &mut self.distances);
        } else {
            self.probe.score(store, &slots[at + 1..], &[], &mut self.distances);
        }
        let mut kept = at;
        for (from, &distance) in (at + 1..slots.len()).zip(&self.distances) {
            let mut candidate = candidates[from];
            candidate.cover = if distance < candidate.cover { distance } else { candidate.cover };
            (slots[kept], candidates[kept]) = (slots[from], candidate);
            kept += usize::from(rule.alpha * distance >= candidate.distance);
        }
        slots.truncate(kept);
        candidates.truncate(kept);
    }
}
