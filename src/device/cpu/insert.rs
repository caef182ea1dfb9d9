//! The primitives that plan an insert.

use super::Cpu;
use super::choose::{Chooser, is_blurred, sort_key};
use super::groups::Grouped;
use super::kernels::{RUN, set_bits};
use super::plan::{Plan, Shape};
use super::probe::Probe;
use super::store::{Store, holds, unpadded};
use super::walker::{Lane, walk_all};
use crate::Result;
use crate::device::{Lists, MIN_IN_DEGREE, Neighbour, Prune, Replace, Slot, State, Walk};

impl Cpu {
    pub(super) fn find_candidates(&self, wave: &[Slot], rule: &Walk) -> Result<Lists> {
        let store = &self.store;
        let mates = rule.mates.min(wave.len().saturating_sub(1));
        let shape = Shape { width: rule.keep + mates, scored: true, grain: self.grain(wave.len(), 32) };
        self.plan(wave, shape, &|worker, task| {
            let (owners, chooser) = (task.owners, &mut worker.chooser);
            let aim = |row: usize, probe: &mut Probe| {
                probe.aim_at_slot(store, owners[row]);
                probe.try_codes(store);
            };
            let mut finish = |lane: &mut Lane| {
                let owner = owners[lane.row];
                gather(store, lane, owner, wave, rule, chooser);
                if is_blurred(store, &lane.probe, &chooser.sorted) || is_clipped(store, &lane.probe, &chooser.sorted) {
                    lane.probe.coded = false;
                    lane.walk(store, rule.beam.max(1));
                    gather(store, lane, owner, wave, rule, chooser);
                }
                let mut out = task.row(lane.row);
                out.set_coded(lane.probe.coded);
                out.extend(chooser.sorted.iter().copied());
            };
            walk_all(store, &mut worker.lanes, owners.len(), rule.beam.max(1), &aim, &mut finish);
        })
    }

    pub(super) fn prune_lists(&self, candidates: &Plan, rule: &Prune) -> Result<Lists> {
        let shape = Shape { width: rule.keep, scored: true, grain: 16 };
        self.plan_rows(&candidates.owners, shape, |worker, row, _, out| {
            let coded = candidates.is_coded(row) && self.store.codes.ready().is_some();
            worker.chooser.sorted.clear();
            worker.chooser.sorted.extend(candidates.entries(row));
            worker.chooser.prune(&self.store, rule, coded, out);
        })
    }

    pub(super) fn merge_groups(&self, groups: &Grouped, scratch: usize, rule: &Prune) -> Result<Lists> {
        let store = &self.store;
        self.plan_patch(&groups.owners, |worker, row, owner, out| {
            let chooser = &mut worker.chooser;
            chooser.slots.clear();
            chooser.slots.extend_from_slice(store.neighbours(owner));
            if store.hidden > 0 {
                chooser.slots.retain(|&slot| !store.is(slot, State::Hidden));
            }
            for offer in groups.nearest(row, scratch) {
                if !holds(&chooser.slots, offer.slot) {
                    chooser.slots.push(offer.slot);
                }
            }
            if let Some(room) = out.slots.get_mut(..chooser.slots.len()) {
                room.copy_from_slice(&chooser.slots);
            } else {
                let coded = chooser.keep_nearest(store, owner, chooser.slots.len());
                chooser.prune(store, rule, coded, out);
            }
        })
    }

    pub(super) fn replace_edges(&self, groups: &Grouped, scratch: usize, rule: Replace) -> Result<Lists> {
        let store = &self.store;
        self.plan_patch(&groups.owners, |worker, row, owner, out| {
            let (old, list) = (store.list(owner), &mut *out.slots);
            list.copy_from_slice(old);
            let mut len = unpadded(old).len();
            for offer in groups.nearest(row, scratch) {
                let place = match rule {
                    _ if holds(list, offer.slot) => None,
                    _ if len < list.len() => {
                        len += 1;
                        Some(len - 1)
                    }
                    Replace::Detour => detour(list, store.neighbours(offer.slot)),
                    Replace::LongestDetour => longest_detour(store, owner, list, offer, &mut worker.chooser),
                    Replace::MostLinked => most_linked(store, list, old),
                };
                if let Some(place) = place {
                    list[place] = offer.slot;
                }
            }
        })
    }
}

/// Collects an ended walk's candidates, and the owner's nearest wave-mates, into `chooser.sorted`.
fn gather(store: &Store, lane: &Lane, owner: Slot, wave: &[Slot], rule: &Walk, chooser: &mut Chooser) {
    let sorted = &mut chooser.sorted;
    sorted.clear();
    if rule.beam > 0 {
        sorted.extend(lane.beam.members());
        let (members, last) = (sorted.len(), sorted.last().map_or(0, sort_key));
        sorted.extend(lane.trail.iter().filter(|expanded| sort_key(expanded) > last));
        sorted[members..].sort_unstable_by_key(sort_key);
        sorted.truncate(rule.keep);
        sorted.retain(|found| found.slot != owner && store.is(found.slot, State::Live));
    }
    if rule.mates > 0 && wave.len() > 1 {
        lane.probe.score(store, wave, &[], &mut chooser.distances);
        chooser.beam.reset(rule.mates + 1);
        (store.kernels.offer)(&mut chooser.beam, wave, &chooser.distances);
        sorted.extend(chooser.beam.members().filter(|mate| mate.slot != owner).take(rule.mates));
        sorted.sort_by_key(sort_key);
        sorted.dedup_by_key(|candidate| candidate.slot);
    }
}

/// Whether the owner lies so far off the grid that its code is wrong by a good part of the way to its neighbours.
fn is_clipped(store: &Store, probe: &Probe, sorted: &[Neighbour]) -> bool {
    probe.coded && sorted.get(sorted.len() / 4).is_some_and(|&near| probe.noise(store, near) > near.distance / 8.0)
}

fn detour(list: &[Slot], onward: &[Slot]) -> Option<usize> {
    let shared = onward.iter().find(|&&slot| holds(list, slot))?;
    list.iter().position(|slot| slot == shared)
}

fn longest_detour(store: &Store, owner: Slot, list: &[Slot], offer: Neighbour, chooser: &mut Chooser) -> Option<usize> {
    let Chooser { probe, slots, distances, sorted: shared, .. } = chooser;
    probe.aim(store, owner, store.codes.ready().is_some());
    if probe.coded && probe.is_blurred(store, offer) {
        probe.aim_at_slot(store, owner);
    }
    // Most offers find a detour, and then only the few edges that the two lists share need a length.
    slots.clear();
    for run in list.chunks(RUN) {
        slots.extend(set_bits((store.kernels.shared)(run, store.list(offer.slot))).map(|at| run[at]));
    }
    probe.score_cold(store, slots, distances);
    shared.clear();
    shared.extend(slots.iter().zip(&*distances).map(|(&slot, &distance)| Neighbour { slot, distance }));
    probe.aim(store, offer.slot, probe.coded);
    probe.score(store, slots, &[], distances);
    let detours = shared.iter().zip(&*distances).map(|(edge, &onward)| (edge.distance, onward < edge.distance));
    if let Some(at) = longest(detours, offer.distance) {
        return list.iter().position(|&slot| slot == slots[at]);
    }
    let protected = list.len() / 4;
    probe.aim(store, owner, probe.coded);
    probe.score_cold(store, &list[protected..], distances);
    let lengths = distances[..list.len() - protected].iter().map(|&length| (length, true));
    longest(lengths, offer.distance).map(|at| protected + at)
}

/// The position of the greatest of the eligible lengths above `least`, the first of equals. It has no branch to
/// mispredict: lengths are not negative, so they order as their bits do.
fn longest(lengths: impl Iterator<Item = (f32, bool)>, least: f32) -> Option<usize> {
    let key = |(at, (length, eligible)): (usize, (f32, bool))| {
        u64::from(length.to_bits() * u32::from(eligible)) << 32 | u64::from(!(at as u32))
    };
    let best = lengths.enumerate().map(key).fold(0, u64::max);
    (f32::from_bits((best >> 32) as u32) > least).then_some(!(best as u32) as usize)
}

fn most_linked(store: &Store, list: &[Slot], old: &[Slot]) -> Option<usize> {
    let in_degree = |place: usize| store.in_degrees[list[place].index()];
    let unchanged = (0..list.len()).rev().filter(|&place| list[place] == old[place]);
    unchanged.max_by_key(|&place| in_degree(place)).filter(|&place| in_degree(place) > 2 * MIN_IN_DEGREE)
}
