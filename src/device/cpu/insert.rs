//! The primitives that plan an insert.

use super::Cpu;
use super::beam::Width;
use super::choose::{Chooser, is_blurred, sort_key};
use super::groups::Grouped;
use super::plan::{Plan, Shape};
use super::probe::Probe;
use super::store::{Store, holds};
use super::walker::{Lane, walk_all};
use crate::Result;
use crate::device::{Lists, Neighbour, Prune, Slot, State, Walk};

impl Cpu {
    /// Lists each slot's candidates, or with `prune` those that it chooses.
    pub(super) fn find_candidates(&self, wave: &[Slot], rule: &Walk, prune: Option<&Prune>) -> Result<Lists> {
        let (store, beam) = (&self.store, Width::of(rule.beam.max(1)));
        let mates = rule.mates.min(wave.len().saturating_sub(1));
        let width = prune.map_or(rule.keep + mates, |prune| prune.keep);
        let shape = Shape { width, scored: true, grain: self.grain(wave.len(), 12) };
        self.plan(wave, shape, &|worker, task| {
            if task.first == 0 {
                store.prepare_next_waves(wave);
            }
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
                    lane.walk(store, beam);
                    gather(store, lane, owner, wave, rule, chooser);
                }
                let mut out = task.row(lane.row);
                out.set_coded(lane.probe.coded);
                match prune {
                    Some(prune) => chooser.prune(store, prune, lane.probe.coded, &mut out),
                    None => out.extend(chooser.sorted.iter().copied()),
                }
            };
            walk_all(store, &mut worker.lanes, owners.len(), beam, &aim, &mut finish);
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
        let any_hidden = store.hidden().iter().next().is_some();
        // Few lists overflow, and pruning one is bound by arithmetic.
        let no_prefetch = |_, _| {};
        self.plan_patch(&groups.owners, no_prefetch, |worker, row, owner, out| {
            let chooser = &mut worker.chooser;
            chooser.slots.clear();
            chooser.slots.extend_from_slice(store.neighbours(owner));
            if any_hidden {
                chooser.slots.retain(|&slot| !store.hidden().contains(slot));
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
