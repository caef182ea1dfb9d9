//! Filtered searches that score only what they may return.

use super::Engine;
use super::hits::Asked;
use super::rerank::Rerank;
use super::search::is_overtaken;
use super::worker::Chooser;
use crate::Result;
use crate::device::cpu::score::{Basis, Probe};
use crate::device::cpu::simd::RUN;
use crate::device::cpu::store::Store;
use crate::device::cpu::walk::{Beam, Lane, Width};
use crate::device::{Bitset, Hits, Queries, Shortcut, Slot};

/// Slots per call of a scan's kernel.
const SCANNED: usize = 8 * RUN;

/// A scan misses nothing but through noise, so it re-ranks as a walk of this many times its beam would.
const SCAN_CAUTION: usize = 4;

/// A filter follows the data if a walk meets a share of admitted slots that is off by more than this factor. Its
/// admitted slots may then lie in islands, unless the walk met hardly any others.
const UNEVEN: f32 = 2.0;
const HARDLY_ANY: f32 = 0.1;

impl Engine {
    pub fn search_filtered(&self, queries: Queries<'_>, k: usize, beam: usize, shortcut: Shortcut<'_>) -> Result<Hits> {
        let (store, basis, beam) = (&self.store, Basis::cheapest(&self.store), beam.min(self.store.end()).max(1));
        let rerank = Rerank::new(k, if matches!(shortcut, Shortcut::Scan(_)) { SCAN_CAUTION * beam } else { beam });
        let width = Width { expanded: beam, kept: rerank.fewest_kept().max(beam), trail: 0 };
        let room = ((width.kept + 8) * store.layout.degree).max(SCANNED);
        self.answer(Asked::new(store, queries)?, (k, 16, room), &|worker, task| {
            worker.reserve_walks(store, 1, width)?;
            let (Lane { probes, walker, .. }, chooser) = (&mut worker.lanes[0], &mut worker.chooser);
            for at in 0..task.asked.picks.len() {
                for basis in [basis, Basis::Rows] {
                    let probe = probes.aim(store, basis, task.asked.origin(at));
                    walker.began = store.states.now();
                    walker.beam.reset(width.kept);
                    match shortcut {
                        Shortcut::Scan(slots) => scan(store, probe, slots, &mut walker.beam, &mut chooser.distances),
                        Shortcut::Walk { bitset, share } => {
                            let met = walk(store, probe, (bitset, share), beam, &mut walker.beam, chooser)?;
                            let is_even = met >= 1.0 - HARDLY_ANY || (share / UNEVEN..share * UNEVEN).contains(&met);
                            if !is_even || is_overtaken(store, walker, k) {
                                break;
                            }
                        }
                    }
                    let is_listed = matches!(shortcut, Shortcut::Scan(_));
                    chooser.sorted.clear();
                    chooser.sorted.extend(
                        walker
                            .beam
                            .members()
                            .filter(|found| is_listed || store.states.was_live(found.slot, walker.began)),
                    );
                    let admitted = chooser.sorted.len();
                    if basis == Basis::Rows
                        || rerank.finish(store, task.asked.origin(at), probes, &walker.beam, chooser)
                    {
                        task.admitted[at] = admitted as u32;
                        task.answer(store, at, &chooser.sorted);
                        break;
                    }
                }
            }
            Ok(())
        })
    }
}

fn scan(store: &Store, probe: &dyn Probe, slots: &[Slot], beam: &mut Beam, distances: &mut [f32]) {
    for run in slots.chunks(SCANNED) {
        probe.score_cold(store, run, distances);
        beam.offer(&store.kernels, run, distances);
    }
}

/// Beam search among the admitted slots, as in ACORN: the excluded neighbours of a slot stand for their own neighbours,
/// until it has as many admitted ones as a list holds. Returns the admitted share of the slots that it met.
fn walk(
    store: &Store,
    probe: &dyn Probe,
    (bitset, share): (Bitset<'_>, f32),
    reach: usize,
    beam: &mut Beam,
    chooser: &mut Chooser,
) -> Result<f32> {
    let Chooser { slots, distances, visited, .. } = chooser;
    let (degree, entries) = (store.layout.degree, store.entries.read().clone());
    let ids = &store.ids[..];
    let admits = |slot: Slot| bitset.admits(ids[slot.index()]);
    distances.lengthen(entries.len() + RUN, 0.0)?;
    probe.score(store, &entries, &[], distances);
    let mut current = entries.iter().zip(distances.iter()).min_by(|a, b| a.1.total_cmp(b.1)).map(|(&entry, _)| entry);
    for (at, &entry) in entries.iter().enumerate().filter(|&(_, &entry)| admits(entry)) {
        beam.offer(&store.kernels, &[entry], &[distances[at]; RUN]);
    }
    visited.reset((reach + 8) * degree);
    slots.resize(4 * degree + 1, Slot::NONE);
    let (admitted, excluded) = slots.split_at_mut(2 * degree + 1);
    let (mut all_admitted, mut all_met) = (0, 0);
    while let Some(slot) = current {
        let (mut count, passed) = sort_out(store.shared_neighbours(slot), admits, admitted, excluded);
        let (passed, spare) = excluded.split_at_mut(passed);
        let wanted = ((degree - count) as f32 / (share * degree as f32) * 1.25) as usize + 1;
        passed.iter().take(wanted).for_each(|&via| store.prefetch_list(via));
        all_met += count + passed.len();
        for &via in passed.iter() {
            if count < degree {
                let onward = store.shared_neighbours(via).filter(|&other| other != slot);
                let (more, others) = sort_out(onward, admits, &mut admitted[count..], spare);
                (count, all_met) = (count + more, all_met + more + others);
            }
        }
        all_admitted += count;
        let mut unseen = 0;
        for at in 0..count {
            admitted[unseen] = admitted[at];
            unseen += usize::from(visited.insert(admitted[at]));
        }
        probe.score_cold(store, &admitted[..unseen], distances);
        beam.offer(&store.kernels, &admitted[..unseen], distances);
        current = beam.next(&store.kernels, reach).map(|(next, at)| {
            beam.mark(at);
            next.slot
        });
        if let Some((runner_up, _)) = beam.next(&store.kernels, reach) {
            store.prefetch_list(runner_up.slot);
        }
    }
    Ok(all_admitted as f32 / all_met as f32)
}

/// Copies each slot to the start of one array or the other, and returns both counts.
#[inline]
fn sort_out(
    slots: impl Iterator<Item = Slot>,
    admits: impl Fn(Slot) -> bool,
    admitted: &mut [Slot],
    excluded: &mut [Slot],
) -> (usize, usize) {
    slots.fold((0, 0), |counts, slot| {
        // With no branch on the verdict, the reads of many ids overlap.
        let is_admitted = admits(slot);
        (admitted[counts.0], excluded[counts.1]) = (slot, slot);
        (counts.0 + usize::from(is_admitted), counts.1 + usize::from(!is_admitted))
    })
}
