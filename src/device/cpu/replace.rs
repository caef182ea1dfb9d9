//! Find-and-replace (Algorithm 7): a full list trades one edge for each that it is offered.

use super::Cpu;
use super::choose::Chooser;
use super::groups::Grouped;
use super::kernels::{RUN, set_bits};
use super::store::{Store, holds, unpadded};
use crate::Result;
use crate::device::{Lists, MIN_IN_DEGREE, Neighbour, Replace, SPARE_ALPHA, SPARE_TRIES, Slot, mix};

impl Cpu {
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
                    Replace::LongestDetour => spare_edge(store, owner, list, offer, &mut worker.chooser),
                    Replace::MostLinked => most_linked(store, list, old),
                };
                if let Some(place) = place {
                    list[place] = offer.slot;
                }
            }
        })
    }
}

fn detour(list: &[Slot], onward: &[Slot]) -> Option<usize> {
    let shared = onward.iter().find(|&&slot| holds(list, slot))?;
    list.iter().position(|slot| slot == shared)
}

/// The place that [`Replace::LongestDetour`] picks. Most offers are settled by its first rule, the cheapest.
fn spare_edge(store: &Store, owner: Slot, list: &[Slot], offer: Neighbour, chooser: &mut Chooser) -> Option<usize> {
    chooser.probe.aim(store, owner, store.codes.ready().is_some());
    if chooser.probe.coded && chooser.probe.is_blurred(store, offer) {
        chooser.probe.aim_at_slot(store, owner);
    }
    let (head, tail) = (list.len() / 4, &list[list.len() / 4..]);
    longest_detour(store, list, offer, chooser).or_else(|| {
        let start = mix(owner.0, offer.slot.0) as usize % tail.len();
        let mut tries = (start..start + SPARE_TRIES).map(|at| head + at % tail.len());
        tries.find(|&place| is_covered(store, owner, list, place, chooser)).or_else(|| {
            chooser.probe.aim(store, owner, chooser.probe.coded);
            chooser.probe.score(store, tail, &[], &mut chooser.distances);
            let lengths = chooser.distances[..tail.len()].iter().map(|&length| (length, true));
            longest(lengths, offer.distance).map(|at| head + at)
        })
    })
}

/// The probe is aimed at the list's owner.
fn longest_detour(store: &Store, list: &[Slot], offer: Neighbour, chooser: &mut Chooser) -> Option<usize> {
    let Chooser { probe, slots, distances, sorted: shared, .. } = chooser;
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
    longest(detours, offer.distance).and_then(|at| list.iter().position(|&slot| slot == slots[at]))
}

fn is_covered(store: &Store, owner: Slot, list: &[Slot], place: usize, chooser: &mut Chooser) -> bool {
    // With the owner in the edge's own place, one pass gives its length and its distances from all the others.
    list.clone_into(&mut chooser.slots);
    chooser.slots[place] = owner;
    chooser.probe.aim(store, list[place], chooser.probe.coded);
    chooser.probe.score_cold(store, &chooser.slots, &mut chooser.distances);
    let length = chooser.distances[place];
    chooser.distances[..list.len()].iter().fold(false, |covered, &other| covered | (SPARE_ALPHA * other < length))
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
