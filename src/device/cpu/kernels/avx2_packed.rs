//! Sums over packed codes with AVX2.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::CODE_STEP;
use super::avx2_codes::integer_totals;
use super::packed::{PACKED_UNIT, PER_WEIGHT};

/// For each of four codes, its squared distance from a query, less the query's squares. If `WEIGHTED`, the query is
/// weights, and the code's term is left out too.
///
/// # Safety
/// The machine has AVX2. `stride` bytes, a multiple of [`CODE_STEP`], can be read at each row, and twice as many at
/// `query`.
#[inline(always)]
pub(super) unsafe fn sums<const WEIGHTED: bool>(query: *const u8, rows: [*const u8; 4], stride: usize) -> __m128i {
    // SAFETY: the caller's promise; each offset is at least one step below `stride`.
    unsafe {
        let (mut totals, factor) = ([_mm256_setzero_si256(); 4], if WEIGHTED { PER_WEIGHT as i16 } else { 4 });
        // What two steps add to a 16-bit sum always fits it.
        for start in (0..stride).step_by(2 * CODE_STEP) {
            let mut runs = [_mm256_setzero_si256(); 4];
            for offset in [start, start + CODE_STEP] {
                if offset >= stride {
                    break;
                }
                let high = _mm256_loadu_si256(query.add(2 * offset).cast());
                let low = _mm256_loadu_si256(query.add(2 * offset + CODE_STEP).cast());
                for (run, row) in runs.iter_mut().zip(rows) {
                    let packed = _mm256_loadu_si256(row.add(offset).cast());
                    let step = if WEIGHTED { weighted(packed, high, low) } else { by_halves(packed, high, low) };
                    *run = _mm256_add_epi16(*run, step);
                }
            }
            for (total, run) in totals.iter_mut().zip(runs) {
                *total = _mm256_add_epi32(*total, _mm256_madd_epi16(run, _mm256_set1_epi16(factor)));
            }
        }
        integer_totals(totals)
    }
}

/// With `h` half of a stored level, `(q - 2h)² = q² + 4h(h - q)`, which needs no absolute value.
#[inline]
#[target_feature(enable = "avx2")]
fn by_halves(packed: __m256i, high: __m256i, low: __m256i) -> __m256i {
    let product = |shifted, query| {
        let halves = _mm256_and_si256(shifted, _mm256_set1_epi8(15 * PACKED_UNIT as i8 / 2));
        _mm256_maddubs_epi16(halves, _mm256_sub_epi8(halves, query))
    };
    _mm256_add_epi16(product(_mm256_srli_epi16::<2>(packed), high), product(_mm256_slli_epi16::<2>(packed), low))
}

#[inline]
#[target_feature(enable = "avx2")]
fn weighted(packed: __m256i, high: __m256i, low: __m256i) -> __m256i {
    let lows = _mm256_and_si256(packed, _mm256_set1_epi8(15));
    _mm256_add_epi16(_mm256_maddubs_epi16(packed, high), _mm256_maddubs_epi16(low, lows))
}

/// [`weigh`](super::packed::weigh).
#[target_feature(enable = "avx2")]
pub(super) fn weigh(packed: &[u8], weights: &mut [u8]) -> i32 {
    let (pairs, mut total) = (weights.as_chunks_mut::<{ 2 * CODE_STEP }>().0, _mm256_setzero_si256());
    for (pair, &packed) in pairs.iter_mut().zip(packed.as_chunks::<CODE_STEP>().0) {
        let (packed, fifteen) = (cast(packed), _mm256_set1_epi8(15));
        let (high, low) =
            (_mm256_and_si256(_mm256_srli_epi16::<4>(packed), fifteen), _mm256_and_si256(packed, fifteen));
        *pair = cast([high, _mm256_or_si256(_mm256_slli_epi16::<4>(low), _mm256_xor_si256(high, fifteen))]);
        let squares = _mm256_add_epi16(_mm256_maddubs_epi16(high, high), _mm256_maddubs_epi16(low, low));
        total = _mm256_add_epi32(total, _mm256_madd_epi16(squares, _mm256_set1_epi16(i16::from(PACKED_UNIT).pow(2))));
    }
    _mm_cvtsi128_si32(integer_totals([total; 4]))
}
