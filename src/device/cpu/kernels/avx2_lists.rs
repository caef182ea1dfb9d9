//! Comparing and thinning lists of slots with AVX2.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::avx2_beam::compress;
use super::{RUN, portable};
use crate::device::Slot;
use crate::device::cpu::beam::BLOCK;
use crate::device::cpu::choose::{COVERED, Open};

#[target_feature(enable = "avx2")]
pub(super) fn shared(run: &[Slot], other: &[Slot]) -> u32 {
    let Some(blocks) = whole(run) else { return portable::shared(run, other) };
    let mut found = [_mm256_setzero_si256(); RUN / BLOCK];
    for slot in other {
        for (found, block) in found.iter_mut().zip(blocks) {
            *found = _mm256_or_si256(*found, _mm256_cmpeq_epi32(block, _mm256_set1_epi32(slot.0 as i32)));
        }
    }
    mask_of(found)
}

#[target_feature(enable = "avx2")]
pub(super) fn differing(a: &[Slot], b: &[Slot]) -> u32 {
    let (Some(mut same), Some(b_blocks)) = (whole(a), whole(b)) else { return portable::differing(a, b) };
    for (same, block) in same.iter_mut().zip(b_blocks) {
        *same = _mm256_cmpeq_epi32(*same, block);
    }
    !mask_of(same)
}

#[target_feature(enable = "avx2")]
pub(super) fn marked(run: &[Slot], words: &[u32]) -> u32 {
    let (Some(mut blocks), Ok(last @ 0..)) = (whole(run), i32::try_from(words.len()).map(|len| len - 1)) else {
        return portable::marked(run, words);
    };
    for block in &mut blocks {
        let positions = _mm256_min_epu32(_mm256_srli_epi32::<5>(*block), _mm256_set1_epi32(last));
        // SAFETY: no position is past the last word.
        let words = unsafe { _mm256_i32gather_epi32::<4>(words.as_ptr().cast(), positions) };
        *block = _mm256_sllv_epi32(words, _mm256_andnot_si256(*block, _mm256_set1_epi32(31)));
    }
    mask_of(blocks)
}

#[inline(always)]
fn whole(run: &[Slot]) -> Option<[__m256i; RUN / BLOCK]> {
    <[Slot; RUN]>::try_from(run).ok().map(cast)
}

#[inline]
#[target_feature(enable = "avx2")]
fn mask_of(blocks: [__m256i; RUN / BLOCK]) -> u32 {
    let mut mask = 0;
    for block in blocks.into_iter().rev() {
        mask = mask << BLOCK | _mm256_movemask_ps(_mm256_castsi256_ps(block)) as u32;
    }
    mask
}

/// [`Open::cull`], a block at a time.
#[target_feature(enable = "avx2,popcnt")]
pub(super) fn cull(open: &mut Open, at: usize, covers: &[f32], alpha: f32) {
    let (len, mut kept) = (open.len, at);
    assert!(
        at < len && [open.slots.len(), open.distances.len(), open.tags.len()].iter().all(|&room| room >= len + BLOCK)
    );
    let arrays =
        [open.slots.as_mut_ptr().cast::<u32>(), open.distances.as_mut_ptr().cast(), open.tags.as_mut_ptr().cast()];
    for (from, covers) in (at + 1..len).step_by(BLOCK).zip(covers.as_chunks::<BLOCK>().0) {
        // SAFETY: each array has a block's room past `len`, and `kept` stays below `from`, so no store reaches a
        // candidate that has not been read.
        unsafe {
            let [slots, distances, tags] = arrays.map(|array| _mm256_loadu_si256(array.add(from).cast()));
            let (covers, own): (__m256, __m256) = (cast(*covers), cast(distances));
            let covered = _mm256_castps_si256(_mm256_cmp_ps::<_CMP_LT_OQ>(covers, own));
            let tags = _mm256_or_si256(tags, _mm256_and_si256(covered, _mm256_set1_epi32(COVERED as i32)));
            let stays =
                _mm256_movemask_ps(_mm256_cmp_ps::<_CMP_GE_OQ>(_mm256_mul_ps(covers, _mm256_set1_ps(alpha)), own));
            let stays = stays as u8 & u8::MAX >> BLOCK.saturating_sub(len - from);
            for (array, block) in arrays.into_iter().zip([slots, distances, tags]) {
                _mm256_storeu_si256(array.add(kept).cast(), compress(block, stays));
            }
            kept += stays.count_ones() as usize;
        }
    }
    open.len = kept;
}
