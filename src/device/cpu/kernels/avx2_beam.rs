//! Keeping a beam sorted with AVX2. A walk spends as long on mispredicted branches here as on distances, unless the
//! place of a new member is counted, and the members behind it are moved, with none.

use std::arch::x86_64::*;

use bytemuck::cast;

use crate::device::Slot;
use crate::device::cpu::beam::{BLOCK, Beam};

/// A beam of up to this many blocks is passed over whole for each new member, which costs less than one misprediction.
const SHORT: usize = 8;

/// Offers `slots` to the beam. `distances` is padded to whole blocks.
#[target_feature(enable = "avx2,bmi1,popcnt")]
pub(super) fn offer(beam: &mut Beam, slots: &[Slot], distances: &[f32]) {
    for (slots, distances) in slots.chunks(64).zip(distances.chunks(64)) {
        let bound = _mm256_set1_ps(beam.bound());
        let blocks = &distances.as_chunks::<BLOCK>().0[..slots.len().div_ceil(BLOCK)];
        let mut near = 0;
        for (at, block) in blocks.iter().enumerate() {
            near |= (_mm256_movemask_ps(_mm256_cmp_ps::<_CMP_LE_OQ>(cast(*block), bound)) as u64) << (at * BLOCK);
        }
        near &= u64::MAX >> (64 - slots.len());
        while near != 0 {
            let at = near.trailing_zeros() as usize;
            near &= near - 1;
            insert(beam, slots[at], distances[at]);
        }
    }
}

#[inline]
#[target_feature(enable = "avx2,bmi1,popcnt")]
fn insert(beam: &mut Beam, slot: Slot, distance: f32) {
    let wide = _mm256_set1_ps(distance);
    let blocks = beam.distances.as_chunks::<BLOCK>().0;
    let short = blocks.len() <= SHORT;
    let nearer =
        |block: &[f32; BLOCK]| _mm256_movemask_ps(_mm256_cmp_ps::<_CMP_LT_OQ>(cast(*block), wide)).count_ones();
    let place = if short {
        blocks.iter().map(nearer).sum::<u32>() as usize
    } else {
        let block = blocks.partition_point(|block| block[BLOCK - 1] < distance);
        block * BLOCK + blocks.get(block).map_or(0, nearer) as usize
    };
    let Some(place) = beam.settle_ties(place, slot, distance) else { return };

    let first = if short { 0 } else { place / BLOCK };
    let rotation = _mm256_setr_epi32(7, 0, 1, 2, 3, 4, 5, 6);
    let wide_slot = _mm256_castsi256_ps(_mm256_set1_epi32(slot.0 as i32));
    let wide_place = _mm256_set1_epi32((place - first * BLOCK) as i32);
    let mut positions = _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7);
    let mut carried = (wide, wide_slot);
    let distances = &mut beam.distances.as_chunks_mut::<BLOCK>().0[first..];
    for (distances, slots) in distances.iter_mut().zip(&mut beam.slots.as_chunks_mut::<BLOCK>().0[first..]) {
        let behind = _mm256_castsi256_ps(_mm256_cmpgt_epi32(positions, wide_place));
        let here = _mm256_castsi256_ps(_mm256_cmpeq_epi32(positions, wide_place));
        let shift = |old: __m256, carry: &mut __m256, new: __m256| {
            let rotated = _mm256_permutevar8x32_ps(old, rotation);
            let moved = _mm256_blend_ps::<1>(rotated, std::mem::replace(carry, rotated));
            _mm256_blendv_ps(_mm256_blendv_ps(old, moved, behind), new, here)
        };
        *distances = cast(shift(cast(*distances), &mut carried.0, wide));
        *slots = cast(shift(cast(*slots), &mut carried.1, wide_slot));
        positions = _mm256_add_epi32(positions, _mm256_set1_epi32(BLOCK as i32));
    }
}
