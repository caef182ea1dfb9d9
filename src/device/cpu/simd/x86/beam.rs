//! Keeping a beam sorted with AVX2 and AVX-512. Done one slot at a time it costs more than the distances, since its
//! branches cannot be predicted.
//!
//! A new member is inserted by one pass with no branch: each lane keeps its member if that is nearer than the new one,
//! and else takes the further of the new one and the member before it. Ties are left to the portable form.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::super::{BLOCK, RUN, Sorted, portable, set_bits};
use crate::device::Slot;

/// This many members are passed over whole for each new one, which costs less than one misprediction.
const SHORT: usize = 64;

#[target_feature(enable = "avx2,bmi1,popcnt")]
pub(super) fn offer_avx2(sorted: Sorted<'_>, slots: &[Slot], distances: &[f32]) -> usize {
    offer(sorted, slots, distances, |sorted, first, slot, distance| insert_avx2(sorted, first, slot, distance))
}

#[target_feature(enable = "avx2,bmi1,popcnt,avx512f")]
pub(super) fn offer_avx512(sorted: Sorted<'_>, slots: &[Slot], distances: &[f32]) -> usize {
    match sorted.slots.len() / BLOCK {
        2 => offer_in_registers::<2>(sorted, slots, distances),
        3 => offer_in_registers::<3>(sorted, slots, distances),
        4 => offer_in_registers::<4>(sorted, slots, distances),
        _ => offer(sorted, slots, distances, |sorted, first, slot, distance| {
            insert_avx512(sorted, first, slot, distance)
        }),
    }
}

/// A short beam stays in registers, so that no insertion waits for the stores of the last.
#[inline]
#[target_feature(enable = "avx2,bmi1,popcnt,avx512f")]
fn offer_in_registers<const BLOCKS: usize>(mut sorted: Sorted<'_>, slots: &[Slot], distances: &[f32]) -> usize {
    let load = |sorted: &Sorted<'_>| -> [Block; BLOCKS] {
        std::array::from_fn(|at| {
            (cast(sorted.distances.as_chunks::<BLOCK>().0[at]), cast(sorted.slots.as_chunks::<BLOCK>().0[at]))
        })
    };
    let store = |sorted: &mut Sorted<'_>, blocks: [Block; BLOCKS]| {
        for (at, (distances, slots)) in blocks.into_iter().enumerate() {
            sorted.distances.as_chunks_mut::<BLOCK>().0[at] = cast(distances);
            sorted.slots.as_chunks_mut::<BLOCK>().0[at] = cast(slots);
        }
    };
    for (slots, distances) in slots.chunks(RUN).zip(&distances.as_chunks::<RUN>().0[..slots.len().div_ceil(RUN)]) {
        let near = within(distances, sorted.distances[sorted.width - 1]) & u32::MAX >> (RUN - slots.len());
        let (mut blocks, mut tied) = (load(&sorted), 0);
        for at in set_bits(near) {
            let new = (_mm512_set1_ps(distances[at]), _mm512_set1_epi32(slots[at].0 as i32));
            if blocks.iter().fold(0, |ties, block| ties | _mm512_cmp_ps_mask::<_CMP_EQ_OQ>(block.0, new.0)) != 0 {
                tied |= 1 << at;
                continue;
            }
            let mut before = (_mm512_set1_ps(f32::NEG_INFINITY), new.1);
            for block in &mut blocks {
                before = std::mem::replace(block, inserted(before, *block, new));
            }
        }
        store(&mut sorted, blocks);
        set_bits(tied).for_each(|at| _ = portable::insert(&mut sorted, slots[at], distances[at]));
    }
    0
}

/// `insert` works on the members from a position on, and declines if one of the first [`SHORT`] of them ties.
#[inline(always)]
fn offer(
    mut sorted: Sorted<'_>,
    slots: &[Slot],
    distances: &[f32],
    insert: impl Fn(&mut Sorted<'_>, usize, Slot, f32) -> bool,
) -> usize {
    let mut moved = usize::MAX;
    for (slots, distances) in slots.chunks(RUN).zip(&distances.as_chunks::<RUN>().0[..slots.len().div_ceil(RUN)]) {
        // SAFETY: both callers have AVX2.
        let near = unsafe { within(distances, sorted.distances[sorted.width - 1]) } & u32::MAX >> (RUN - slots.len());
        for (slot, distance) in set_bits(near).map(|at| (slots[at], distances[at])) {
            // New members mostly land near the end, so a long beam is searched from there.
            let mut first = sorted.distances.len().saturating_sub(SHORT);
            while first > 0 && sorted.distances[first - 1] >= distance {
                first = first.saturating_sub(SHORT);
            }
            moved = moved.min(first);
            if !insert(&mut sorted, first, slot, distance) {
                portable::insert(&mut sorted, slot, distance);
            }
        }
    }
    moved
}

/// A bit for each distance that is at most `bound`.
#[inline]
#[target_feature(enable = "avx2")]
fn within(distances: &[f32; RUN], bound: f32) -> u32 {
    let mut mask = 0;
    for &block in distances.as_chunks::<8>().0.iter().rev() {
        mask = mask << 8 | _mm256_movemask_ps(_mm256_cmp_ps::<_CMP_LE_OQ>(cast(block), _mm256_set1_ps(bound))) as u32;
    }
    mask
}

#[inline]
#[target_feature(enable = "avx2")]
fn insert_avx2(sorted: &mut Sorted<'_>, first: usize, slot: Slot, distance: f32) -> bool {
    let (distances, slots) =
        (sorted.distances[first..].as_chunks_mut::<8>().0, sorted.slots[first..].as_chunks_mut::<8>().0);
    let (wide, wide_slot) = (_mm256_set1_ps(distance), _mm256_castsi256_ps(_mm256_set1_epi32(slot.0 as i32)));
    let ties = |tied, block: &[f32; 8]| _mm256_or_ps(tied, _mm256_cmp_ps::<_CMP_EQ_OQ>(cast(*block), wide));
    if _mm256_movemask_ps(distances.iter().take(SHORT / 8).fold(_mm256_setzero_ps(), ties)) != 0 {
        return false;
    }
    let mut before = (_mm256_set1_ps(f32::NEG_INFINITY), wide_slot);
    for (distances, slots) in distances.iter_mut().zip(slots) {
        let old: (__m256, __m256) = (cast(*distances), cast(*slots));
        let moved = (shift_in(before.0, old.0), shift_in(before.1, old.1));
        // In the other order, the compiler makes a masked store of the last blend, which is very slow on AMD cores.
        let stays = _mm256_blendv_ps(old.1, wide_slot, _mm256_cmp_ps::<_CMP_GT_OQ>(old.0, wide));
        *slots = cast(_mm256_blendv_ps(stays, moved.1, _mm256_cmp_ps::<_CMP_GT_OQ>(moved.0, wide)));
        *distances = cast(_mm256_min_ps(old.0, _mm256_max_ps(moved.0, wide)));
        before = old;
    }
    true
}

/// The last lane of `before`, then all of `block` but its last.
#[inline]
#[target_feature(enable = "avx2")]
fn shift_in(before: __m256, block: __m256) -> __m256 {
    let middle = _mm256_permute2f128_ps::<0x21>(before, block);
    _mm256_castsi256_ps(_mm256_alignr_epi8::<12>(_mm256_castps_si256(block), _mm256_castps_si256(middle)))
}

#[inline]
#[target_feature(enable = "avx512f")]
fn insert_avx512(sorted: &mut Sorted<'_>, first: usize, slot: Slot, distance: f32) -> bool {
    let distances = sorted.distances[first..].as_chunks_mut::<BLOCK>().0;
    let slots = sorted.slots[first..].as_chunks_mut::<BLOCK>().0;
    let (wide, wide_slot) = (_mm512_set1_ps(distance), _mm512_set1_epi32(slot.0 as i32));
    let ties = |tied, block: &[f32; BLOCK]| tied | _mm512_cmp_ps_mask::<_CMP_EQ_OQ>(cast(*block), wide);
    if distances.iter().take(SHORT / BLOCK).fold(0, ties) != 0 {
        return false;
    }
    let mut before = (_mm512_set1_ps(f32::NEG_INFINITY), wide_slot);
    for (distances, slots) in distances.iter_mut().zip(slots) {
        let old = (cast(*distances), cast(*slots));
        let new = inserted(before, old, (wide, wide_slot));
        (*distances, *slots, before) = (cast(new.0), cast(new.1), old);
    }
    true
}

/// The distances and the slots of sixteen members.
type Block = (__m512, __m512i);

/// What a block becomes, given the one before it and the new member in every lane.
#[inline]
#[target_feature(enable = "avx512f")]
fn inserted(before: Block, old: Block, new: Block) -> Block {
    let moved: __m512 = cast(_mm512_alignr_epi32::<15>(cast(old.0), cast(before.0)));
    let stays = _mm512_mask_mov_epi32(old.1, _mm512_cmp_ps_mask::<_CMP_GT_OQ>(old.0, new.0), new.1);
    let slots = _mm512_mask_alignr_epi32::<15>(stays, _mm512_cmp_ps_mask::<_CMP_GT_OQ>(moved, new.0), old.1, before.1);
    (_mm512_min_ps(old.0, _mm512_max_ps(moved, new.0)), slots)
}

/// From the sign bits of [`SHORT`] members at a time.
#[target_feature(enable = "avx2,bmi1")]
pub(super) fn first_unflagged(slots: &[Slot]) -> Option<usize> {
    for (run, blocks) in slots.as_chunks::<8>().0.chunks(SHORT / 8).enumerate() {
        let mut open = 0_u64;
        for block in blocks.iter().rev() {
            open = open << 8 | u64::from(!_mm256_movemask_ps(cast(*block)) as u8);
        }
        if open != 0 {
            return Some(run * SHORT + open.trailing_zeros() as usize);
        }
    }
    None
}
