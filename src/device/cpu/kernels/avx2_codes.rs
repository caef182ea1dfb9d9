//! Distances between codes with AVX2: the loop that walks and pruning spend most of their time in.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::{CODE_RUN, CODE_STEP, Job, Score, avx2_packed};
use crate::device::cpu::memory::prefetch_line;
use crate::device::{Slot, twin_distance};

/// The forms of the kernel: [`Kernels`](super::Kernels) has one of each.
pub(super) const BYTES: u8 = 0;
pub(super) const PACKED: u8 = 1;
pub(super) const WEIGHTED: u8 = 2;

/// The kernel for codes of `stride` bytes. Common lengths get their own, with no loop over a code.
///
/// # Safety
/// The machine has AVX2.
pub(super) unsafe fn kernel<const FORM: u8>(stride: usize) -> Score {
    macro_rules! of_steps {
        ($steps:literal) => {
            // SAFETY: the caller's promise.
            |job, out| unsafe { score::<$steps, FORM>(job, out) }
        };
    }
    match stride / CODE_STEP {
        2 if FORM == BYTES => of_steps!(2),
        3 => of_steps!(3),
        4 => of_steps!(4),
        6 => of_steps!(6),
        _ => of_steps!(0),
    }
}

/// `STEPS` is the length of a code in registers, or 0 to read it from the job.
#[target_feature(enable = "avx2")]
fn score<const STEPS: usize, const FORM: u8>(job: &Job<'_>, out: &mut [f32]) {
    let stride = if STEPS == 0 { job.table.stride } else { STEPS * CODE_STEP };
    let (codes, slots) = (job.table.bytes.as_ptr(), job.slots);
    assert!(
        stride == job.table.stride
            && stride <= job.table.bytes.len()
            && stride << usize::from(FORM != BYTES) <= job.query.len()
    );
    assert!(out.len() >= slots.len().next_multiple_of(4));
    // Offsets are clamped to the last code, which makes any slot safe to read at less cost than a branch.
    let last = job.table.bytes.len() - stride;
    let prefetch = |slot: &Slot| {
        let code = codes.wrapping_add(slot.index() * stride);
        (0..stride).step_by(64).for_each(|offset| prefetch_line(code.wrapping_add(offset)));
        if FORM == WEIGHTED {
            prefetch_line(job.terms.as_ptr().wrapping_add(slot.index()));
        }
        if !stride.is_multiple_of(64) {
            prefetch_line(code.wrapping_add(stride - 1));
        }
    };
    let (mut ahead, mut first) = (job.ahead, 0);
    while first < slots.len() {
        if let Some((soon, later)) = ahead.split_first_chunk::<4>() {
            soon.iter().for_each(prefetch);
            ahead = later;
        }
        // The last slot stands in for those that a short group lacks.
        let group = [0, 1, 2, 3].map(|at| slots[(first + at).min(slots.len() - 1)]);
        // SAFETY: each offset is at most `last`, so the query and each row have `stride` bytes.
        let sums = unsafe {
            let (query, rows) = (job.query.as_ptr(), group.map(|slot| codes.add((slot.index() * stride).min(last))));
            match FORM {
                BYTES => sums(query, rows, stride),
                PACKED => _mm_add_epi32(avx2_packed::sums::<false>(query, rows, stride), _mm_set1_epi32(job.squares)),
                _ => {
                    let terms =
                        _mm_add_epi32(cast(group.map(|slot| job.terms[slot.index()])), _mm_set1_epi32(job.squares));
                    _mm_add_epi32(avx2_packed::sums::<true>(query, rows, stride), terms)
                }
            }
        };
        let mut distances = _mm_mul_ps(_mm_cvtepi32_ps(sums), _mm_set1_ps(job.factor));
        if let Some(owner) = job.owner
            && _mm_movemask_epi8(_mm_cmpeq_epi32(sums, _mm_setzero_si128())) != 0
        {
            distances = _mm_max_ps(distances, cast(group.map(|slot| twin_distance(owner, slot))));
        }
        // SAFETY: `out` is asserted to hold whole groups.
        unsafe { _mm_storeu_ps(out.as_mut_ptr().add(first), distances) };
        first += 4;
    }
    ahead.iter().for_each(prefetch);
}

/// The sums of squared differences between a query and four codes, saturated as [`CODE_RUN`] describes.
///
/// # Safety
/// The machine has AVX2, and `stride` bytes, a multiple of [`CODE_STEP`], can be read at each row and at `query`.
#[inline(always)]
unsafe fn sums(query: *const u8, rows: [*const u8; 4], stride: usize) -> __m128i {
    // SAFETY: the caller's promise; each offset is at least one step below `stride`.
    unsafe {
        let mut totals = [_mm256_setzero_si256(); 4];
        for start in (0..stride).step_by(CODE_RUN) {
            let mut runs = [_mm256_setzero_si256(); 4];
            for step in 0..CODE_RUN / CODE_STEP {
                let offset = start + step * CODE_STEP;
                if offset >= stride {
                    break;
                }
                let query = _mm256_loadu_si256(query.add(offset).cast());
                for (run, row) in runs.iter_mut().zip(rows) {
                    let gap = _mm256_abs_epi8(_mm256_sub_epi8(query, _mm256_loadu_si256(row.add(offset).cast())));
                    *run = _mm256_adds_epi16(*run, _mm256_maddubs_epi16(gap, gap));
                }
            }
            for (total, run) in totals.iter_mut().zip(runs) {
                *total = _mm256_add_epi32(*total, _mm256_madd_epi16(run, _mm256_set1_epi16(1)));
            }
        }
        integer_totals(totals)
    }
}

/// The sum of each register's eight integers. Unpacking is faster than the horizontal adds.
#[inline]
#[target_feature(enable = "avx2")]
pub(super) fn integer_totals([a, b, c, d]: [__m256i; 4]) -> __m128i {
    let pair = |a, b| _mm256_add_epi32(_mm256_unpacklo_epi32(a, b), _mm256_unpackhi_epi32(a, b));
    let (ab, cd) = (pair(a, b), pair(c, d));
    let halves = _mm256_add_epi32(_mm256_unpacklo_epi64(ab, cd), _mm256_unpackhi_epi64(ab, cd));
    _mm_add_epi32(_mm256_castsi256_si128(halves), _mm256_extracti128_si256::<1>(halves))
}
