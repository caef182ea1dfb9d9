//! The bookkeeping of a walk with AVX2. Done one slot at a time it costs more than the distances: its branches cannot
//! be predicted, and its stores go to addresses that depend on loads, which holds up every later load.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::OUT_STEP;
use crate::device::Slot;
use crate::device::cpu::beam::{BLOCK, Beam, EXPANDED, Visited};

/// A beam of up to this many blocks is passed over whole for each new member, which costs less than one misprediction.
const SHORT: usize = 8;

/// For each mask of a block's lanes, the positions of its set bits.
static SET_BITS: [[u8; BLOCK]; 1 << BLOCK] = {
    let mut table = [[0; BLOCK]; 1 << BLOCK];
    let mut mask = 0;
    while mask < table.len() {
        let (mut rest, mut count) = (mask, 0);
        while rest != 0 {
            table[mask][count] = rest.trailing_zeros() as u8;
            (rest, count) = (rest & (rest - 1), count + 1);
        }
        mask += 1;
    }
    table
};

/// Moves the lanes that `mask` selects to the front.
#[inline]
#[target_feature(enable = "avx2")]
pub(super) fn compress(block: __m256i, mask: u8) -> __m256i {
    let positions = _mm_cvtsi64_si128(i64::from_le_bytes(SET_BITS[usize::from(mask)]));
    _mm256_permutevar8x32_epi32(block, _mm256_cvtepu8_epi32(positions))
}

/// [`Visited::sift`], 32 slots at a time: all look-ups first, then all stores.
#[target_feature(enable = "avx2,popcnt")]
pub(super) fn sift(visited: &mut Visited, list: &[Slot], fresh: &mut [Slot]) -> usize {
    let (runs, rest) = list.as_chunks::<{ 4 * BLOCK }>();
    let Some(mask) = visited.table.len().checked_sub(1) else { return 0 };
    assert!(fresh.len() >= list.len() && mask < Slot::LIMIT);
    let (table, mut count) = (visited.table.as_mut_ptr(), 0);
    for run in runs {
        let blocks: [__m256i; 4] = cast(*run);
        let unseen = blocks.map(|block| {
            // SAFETY: each position is at most `mask`.
            let seen = unsafe {
                _mm256_i32gather_epi32::<4>(table.cast(), _mm256_and_si256(block, _mm256_set1_epi32(mask as i32)))
            };
            // The padding has its top bit set, as a comparison that holds does.
            !_mm256_movemask_ps(_mm256_castsi256_ps(_mm256_or_si256(_mm256_cmpeq_epi32(seen, block), block))) as u8
        });
        for &slot in run {
            // SAFETY: as above.
            unsafe { table.add(slot.index() & mask).write(slot) };
        }
        for (block, unseen) in blocks.into_iter().zip(unseen) {
            // SAFETY: `count` is at most the position of this block in the list, and `fresh` is as long as the list.
            unsafe { _mm256_storeu_si256(fresh.as_mut_ptr().add(count).cast(), compress(block, unseen)) };
            count += unseen.count_ones() as usize;
        }
    }
    if rest.is_empty() { count } else { count + visited.sift(rest, &mut fresh[count..]) }
}

/// Offers `slots` to the beam. `distances` is padded to a multiple of [`OUT_STEP`].
#[target_feature(enable = "avx2,bmi1,popcnt")]
pub(super) fn offer(beam: &mut Beam, slots: &[Slot], distances: &[f32]) {
    for (slots, distances) in
        slots.chunks(OUT_STEP).zip(&distances.as_chunks::<OUT_STEP>().0[..slots.len().div_ceil(OUT_STEP)])
    {
        let bound = _mm_set1_ps(beam.bound());
        // Read as they were just written, four at a time: a wider load would wait for those stores to finish.
        let near_in = |group: usize| _mm_castps_si128(_mm_cmple_ps(cast(distances.as_chunks::<4>().0[group]), bound));
        let sixteen = |at: usize| {
            let halves = [0, 2].map(|half| _mm_packs_epi32(near_in(at + half), near_in(at + half + 1)));
            _mm_movemask_epi8(_mm_packs_epi16(halves[0], halves[1])) as u32
        };
        let mut near = (sixteen(0) | sixteen(4) << 16) & u32::MAX >> (OUT_STEP - slots.len());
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
    // New members mostly land near the end, so a long beam is searched from there, a few blocks at a step.
    let mut first = blocks.len().saturating_sub(SHORT);
    while first > 0 && blocks[first - 1][BLOCK - 1] >= distance {
        first = first.saturating_sub(SHORT);
    }
    let tied = blocks[first..]
        .iter()
        .take(SHORT)
        .fold(_mm256_setzero_ps(), |tied, block| _mm256_or_ps(tied, _mm256_cmp_ps::<_CMP_EQ_OQ>(cast(*block), wide)));
    beam.rewind(first * BLOCK);
    if _mm256_movemask_ps(tied) != 0 {
        return insert_among_ties(beam, first, slot, distance);
    }

    // Each lane keeps its member if that is nearer than the new one, else takes the further of the new one and the
    // member before it.
    let wide_slot = _mm256_castsi256_ps(_mm256_set1_epi32(slot.0 as i32));
    let mut before = (_mm256_set1_ps(f32::NEG_INFINITY), wide_slot);
    let distances = &mut beam.distances.as_chunks_mut::<BLOCK>().0[first..];
    for (distances, slots) in distances.iter_mut().zip(&mut beam.slots.as_chunks_mut::<BLOCK>().0[first..]) {
        let old: (__m256, __m256) = (cast(*distances), cast(*slots));
        let moved = (shift_in(before.0, old.0), shift_in(before.1, old.1));
        // In the other order, the compiler makes a masked store of the last blend, which is very slow on AMD cores.
        let stays = _mm256_blendv_ps(old.1, wide_slot, _mm256_cmp_ps::<_CMP_GT_OQ>(old.0, wide));
        *slots = cast(_mm256_blendv_ps(stays, moved.1, _mm256_cmp_ps::<_CMP_GT_OQ>(moved.0, wide)));
        *distances = cast(_mm256_min_ps(old.0, _mm256_max_ps(moved.0, wide)));
        before = old;
    }
}

/// Inserts into the blocks from `first` on, in which a member is as far away. That is common with packed codes.
#[inline(never)]
#[target_feature(enable = "avx2")]
fn insert_among_ties(beam: &mut Beam, first: usize, slot: Slot, distance: f32) {
    let distances = &mut beam.distances.as_chunks_mut::<BLOCK>().0[first..];
    let slots = &mut beam.slots.as_chunks_mut::<BLOCK>().0[first..];
    let (wide, wide_slot) = (_mm256_set1_ps(distance), _mm256_set1_epi32(slot.0 as i32));
    let bare = |slots: __m256| _mm256_and_si256(cast(slots), _mm256_set1_epi32(!EXPANDED as i32));
    let repeats =
        |found, block: &[Slot; BLOCK]| _mm256_or_si256(found, _mm256_cmpeq_epi32(bare(cast(*block)), wide_slot));
    if _mm256_movemask_epi8(slots.iter().fold(_mm256_setzero_si256(), repeats)) != 0 {
        return;
    }
    let is_after = |(distances, slots): (__m256, __m256)| {
        let by_slot = _mm256_and_ps(
            _mm256_cmp_ps::<_CMP_EQ_OQ>(distances, wide),
            cast(_mm256_cmpgt_epi32(bare(slots), wide_slot)),
        );
        _mm256_or_ps(_mm256_cmp_ps::<_CMP_GT_OQ>(distances, wide), by_slot)
    };
    let mut before = (_mm256_set1_ps(f32::NEG_INFINITY), cast(wide_slot));
    for (distances, slots) in distances.iter_mut().zip(slots) {
        let old: (__m256, __m256) = (cast(*distances), cast(*slots));
        let moved = (shift_in(before.0, old.0), shift_in(before.1, old.1));
        let stays = _mm256_blendv_ps(old.1, cast(wide_slot), is_after(old));
        *slots = cast(_mm256_blendv_ps(stays, moved.1, is_after(moved)));
        *distances = cast(_mm256_min_ps(old.0, _mm256_max_ps(moved.0, wide)));
        before = old;
    }
}

/// The last lane of `before`, then all of `block` but its last.
#[inline]
#[target_feature(enable = "avx2")]
fn shift_in(before: __m256, block: __m256) -> __m256 {
    let middle = _mm256_permute2f128_ps::<0x21>(before, block);
    _mm256_castsi256_ps(_mm256_alignr_epi8::<12>(_mm256_castps_si256(block), _mm256_castps_si256(middle)))
}

/// [`Beam::first_unexpanded`], from the sign bits of 64 members at a time.
#[target_feature(enable = "avx2,bmi1")]
pub(super) fn first_unexpanded(slots: &[Slot]) -> Option<usize> {
    for (run, blocks) in slots.as_chunks::<BLOCK>().0.chunks(SHORT).enumerate() {
        let mut open = 0_u64;
        for block in blocks.iter().rev() {
            open = open << BLOCK | u64::from(!_mm256_movemask_ps(cast(*block)) as u8);
        }
        if open != 0 {
            return Some(run * SHORT * BLOCK + open.trailing_zeros() as usize);
        }
    }
    None
}
