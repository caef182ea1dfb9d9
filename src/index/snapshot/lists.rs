//! Checking the adjacency lists of a snapshot.

use super::damaged;
use crate::Result;
use crate::device::{Slot, State};
use crate::index::try_for_each;

/// The lists that one task checks.
const GRAIN: usize = 512;

/// Refuses the padded lists of the slots from `first` on, unless each leads only to other slots that are in use, and
/// to none twice.
pub(super) fn check(lists: &[Slot], degree: usize, first: usize, states: &[State], threads: usize) -> Result<()> {
    try_for_each(threads, lists.chunks(GRAIN * degree).enumerate(), |(task, lists)| {
        for (owner, list) in (first + task * GRAIN..).zip(lists.chunks(degree)) {
            let (edges, padding) = list.split_at(list.iter().take_while(|&&to| to != Slot::NONE).count());
            let is_padded = padding.iter().all(|&to| to == Slot::NONE);
            if !is_padded || holds(edges, Slot::at(owner)) || !are_distinct_and_used(edges, states) {
                return Err(damaged(format_args!("slot {owner} has a faulty edge")));
            }
        }
        Ok(())
    })
}

pub(super) fn are_distinct_and_used(slots: &[Slot], states: &[State]) -> bool {
    // A bit for each hash of a slot spares most of them a search of those before.
    let mut seen = [0u64; 32];
    slots.iter().enumerate().all(|(at, &slot)| {
        let hash = (slot.0.wrapping_mul(0x9E37_79B1) >> 21) as usize;
        let (word, bit) = (&mut seen[hash / 64], 1 << (hash % 64));
        let is_repeated = *word & bit != 0 && holds(&slots[..at], slot);
        *word |= bit;
        !is_repeated && states.get(slot.index()).is_some_and(|&state| state != State::Vacant)
    })
}

/// With no early exit, the test vectorises.
fn holds(slots: &[Slot], slot: Slot) -> bool {
    slots.iter().fold(false, |found, &other| found | (other == slot))
}
