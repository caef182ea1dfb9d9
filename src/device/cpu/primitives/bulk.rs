//! The primitives that plan a bulk build: NN-Descent, and CAGRA's optimisation of its result.

use std::sync::atomic::{AtomicUsize, Ordering};

use super::Engine;
use super::groups::Grouped;
use super::plan::{Plan, Shape};
use crate::Result;
use crate::device::cpu::simd::holds;
use crate::device::{Lists, Slot, mix};

const GRAIN: usize = 32;

impl Engine {
    pub fn random_lists(&self, count: usize, width: usize, seed: u32) -> Result<Lists> {
        let mut owners = self.recycler.take(count)?;
        owners.iter_mut().enumerate().for_each(|(index, owner)| *owner = Slot::at(index));
        let stride = (count - 1) / width;
        self.plan_rows(
            &owners,
            Shape { width, scored: true, grain: GRAIN, candidates: width },
            |chooser, row, owner, out| {
                let start = mix(seed, owner.0) as usize;
                chooser.slots.clear();
                chooser
                    .slots
                    .extend((0..width).map(|j| Slot::at((row + 1 + (start + j * stride) % (count - 1)) % count)));
                chooser.keep_nearest(&self.store, owner, width);
                out.extend(chooser.sorted.iter().copied());
            },
        )
    }

    pub fn descend(&self, lists: &Plan, reverse: &Grouped, fan: usize) -> Result<(Lists, usize)> {
        let (renewed, width) = (AtomicUsize::new(0), lists.width);
        let shape = Shape { width, scored: true, grain: GRAIN, candidates: (2 * fan + 1) * (width + 1) };
        let next = self.plan_rows(&lists.owners, shape, |chooser, row, owner, out| {
            let old = lists.slots(row);
            let bridges = old.iter().copied().take(fan).chain(reverse.nearest_to(owner, fan).map(|edge| edge.slot));
            chooser.visited.reset(2 * fan * width);
            chooser.slots.clear();
            let mut add =
                |slots: &[Slot]| chooser.slots.extend(slots.iter().filter(|&&slot| chooser.visited.insert(slot)));
            add(old);
            for bridge in bridges {
                add(&[bridge]);
                add(lists.slots(bridge.index()));
            }
            chooser.keep_nearest(&self.store, owner, width);
            renewed.fetch_add(chooser.sorted.iter().filter(|entry| !holds(old, entry.slot)).count(), Ordering::Relaxed);
            out.extend(chooser.sorted.iter().copied());
        })?;
        Ok((next, renewed.into_inner()))
    }

    pub fn reorder(&self, lists: &Plan, keep: usize) -> Result<Lists> {
        let shape = Shape { width: keep, scored: true, grain: GRAIN, candidates: lists.width };
        self.plan_rows(&lists.owners, shape, |chooser, row, _, out| {
            let sorted = &mut chooser.sorted;
            sorted.clear();
            sorted.extend(lists.entries(row));
            let mut detours: Vec<_> = (0..sorted.len()).map(|position| (0_u32, position)).collect();
            for (i, via) in sorted.iter().enumerate() {
                let onward = lists.slots(via.slot.index());
                for (j, target) in sorted.iter().enumerate().skip(i + 1) {
                    detours[j].0 += u32::from(holds(&onward[..j.min(onward.len())], target.slot));
                }
            }
            detours.sort_unstable();
            out.extend(detours.iter().map(|&(_, position)| sorted[position]));
        })
    }

    pub fn interleave(&self, lists: &Plan, reverse: &Grouped) -> Result<Lists> {
        let degree = self.store.layout.degree;
        let shape = Shape { width: degree, scored: false, grain: 8 * GRAIN, candidates: 0 };
        self.plan_rows(&lists.owners, shape, |_, row, owner, out| {
            let first = lists.entries(row).take(degree / 2);
            for entry in first.chain(reverse.nearest_to(owner, usize::MAX)).chain(lists.entries(row).skip(degree / 2)) {
                if out.len() == degree {
                    break;
                }
                if !holds(out.slots, entry.slot) {
                    out.push(entry);
                }
            }
        })
    }
}
