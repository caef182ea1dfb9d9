//! Distances with AVX2, FMA and F16C: four rows at a time, so that their sums share one reduction.

use std::arch::x86_64::*;
use std::marker::PhantomData;

use half::{bf16, f16};

use super::avx2_codes::{BYTES, PACKED, WEIGHTED};
use super::{
    BYTE_STEP, CODE_STEP, FLOAT_STEP, Job, Kernels, Score, avx2_beam, avx2_codes, avx2_lists, avx2_packed, code_stride,
    portable,
};
use crate::device::Layout;
use crate::device::cpu::memory::prefetch_line;
use crate::{ElementType, Metric};

/// The AVX2 set, if this machine runs it. Its functions are handed out nowhere else, which makes them safe to call.
pub(super) fn kernels(layout: &Layout) -> Option<Kernels> {
    let present = is_x86_feature_detected!("avx2")
        && is_x86_feature_detected!("fma")
        && is_x86_feature_detected!("f16c")
        && is_x86_feature_detected!("bmi1")
        && is_x86_feature_detected!("popcnt");
    let cosine = layout.metric == Metric::Cosine;
    present.then(|| match layout.element {
        ElementType::F32 => floats::<f32>(layout),
        ElementType::F16 => floats::<f16>(layout),
        ElementType::Bf16 => floats::<bf16>(layout),
        ElementType::I8 if cosine => floats::<i8>(layout),
        ElementType::U8 if cosine => floats::<u8>(layout),
        ElementType::I8 => integers::<i8>(layout),
        ElementType::U8 => integers::<u8>(layout),
    })
}

fn floats<T: Float>(layout: &Layout) -> Kernels {
    let cosine = layout.metric == Metric::Cosine;
    let packed_stride = (code_stride(layout) / 2).next_multiple_of(CODE_STEP);
    Kernels {
        name: "avx2",
        squares: if cosine { score::<Squares<T, true>>() } else { score::<Squares<T, false>>() },
        products: score::<Products<T>>(),
        // SAFETY: `kernels` has seen the features.
        codes: unsafe { avx2_codes::kernel::<BYTES>(code_stride(layout)) },
        // SAFETY: as above.
        packed_codes: unsafe { avx2_codes::kernel::<PACKED>(packed_stride) },
        // SAFETY: as above.
        weighted_codes: unsafe { avx2_codes::kernel::<WEIGHTED>(packed_stride) },
        // SAFETY: as above.
        weigh: |packed, weights| unsafe { avx2_packed::weigh(packed, weights) },
        // SAFETY: as above.
        sift: |visited, list, fresh| unsafe { avx2_beam::sift(visited, list, fresh) },
        // SAFETY: as above.
        first_unexpanded: |slots| unsafe { avx2_beam::first_unexpanded(slots) },
        // SAFETY: as above.
        offer: |beam, slots, distances| unsafe { avx2_beam::offer(beam, slots, distances) },
        // SAFETY: as above.
        shared: |run, other| unsafe { avx2_lists::shared(run, other) },
        // SAFETY: as above.
        differing: |a, b| unsafe { avx2_lists::differing(a, b) },
        // SAFETY: as above.
        marked: |run, words| unsafe { avx2_lists::marked(run, words) },
        // SAFETY: as above.
        cull: |open, at, covers, alpha| unsafe { avx2_lists::cull(open, at, covers, alpha) },
        // SAFETY: as above.
        widen: |row, out| unsafe { widen::<T>(row, out) },
        // SAFETY: as above.
        encode: |values, centre, per_step, code| unsafe { encode(values, centre, per_step, code) },
    }
}

fn integers<T: Float + Byte>(layout: &Layout) -> Kernels {
    Kernels { squares: score::<ByteSums<T, true>>(), products: score::<ByteSums<T, false>>(), ..floats::<T>(layout) }
}

fn score<S: Sum>() -> Score {
    // SAFETY: `kernels` has seen the features.
    |job, out| unsafe { score_rows::<S>(job, out) }
}

/// One way to sum over a row, 32 bytes of the query at a step.
trait Sum {
    /// Bytes of a row per step.
    const STEP: usize;
    /// Whether the sums are `i32`s, not `f32`s.
    const INTEGER: bool;
    /// Whether `step` reads its `scale`.
    const SCALED: bool = false;

    /// Adds one step's terms to eight partial sums.
    ///
    /// # Safety
    /// The machine has the features, and `STEP` bytes can be read at `row`.
    unsafe fn step(sums: __m256, query: __m256, row: *const u8, scale: f32) -> __m256;
}

#[target_feature(enable = "avx2,fma,f16c")]
fn score_rows<S: Sum>(job: &Job<'_>, out: &mut [f32]) {
    let (table, slots) = (job.table, job.slots);
    let steps = table.stride / S::STEP;
    assert!(job.query.len() >= steps * 32 && out.len() >= slots.len().next_multiple_of(4));
    let prefetch = |slot: &crate::device::Slot| {
        let row = table.bytes.as_ptr().wrapping_add(slot.index() * table.stride);
        let mut offset = 0;
        while offset < table.stride {
            prefetch_line(row.wrapping_add(offset));
            offset += 64;
        }
        if !table.stride.is_multiple_of(64) {
            prefetch_line(row.wrapping_add(table.stride - 1));
        }
    };
    let mut ahead = job.ahead.iter();
    for (first, out) in (0..slots.len()).step_by(4).zip(out.as_chunks_mut::<4>().0) {
        ahead.by_ref().take(4).for_each(prefetch);
        // The last row stands in for those that a short group lacks.
        let group = [0, 1, 2, 3].map(|at| slots[(first + at).min(slots.len() - 1)]);
        let rows = group.map(|slot| table.row(slot).as_ptr());
        let scales = group.map(|slot| if S::SCALED { job.scales[slot.index()] } else { 1.0 });
        let mut sums = [_mm256_setzero_ps(); 4];
        for step in 0..steps {
            // SAFETY: the query's length is asserted above, and each row is a checked slice of `steps` steps.
            unsafe {
                let query = _mm256_loadu_ps(job.query.as_ptr().add(step * 32).cast());
                for at in 0..4 {
                    sums[at] = S::step(sums[at], query, rows[at].add(step * S::STEP), scales[at]);
                }
            }
        }
        let totals = if S::INTEGER {
            _mm_cvtepi32_ps(avx2_codes::integer_totals(bytemuck::cast(sums)))
        } else {
            float_totals(sums)
        };
        *out = bytemuck::cast(_mm_mul_ps(totals, _mm_set1_ps(job.factor)));
    }
    ahead.for_each(prefetch);
}

#[inline]
#[target_feature(enable = "avx2")]
fn float_totals([a, b, c, d]: [__m256; 4]) -> __m128 {
    let halves = _mm256_hadd_ps(_mm256_hadd_ps(a, b), _mm256_hadd_ps(c, d));
    _mm_add_ps(_mm256_castps256_ps128(halves), _mm256_extractf128_ps::<1>(halves))
}

/// An element type, read eight at a time as `f32`s.
trait Float {
    /// # Safety
    /// The machine has the features, and eight elements can be read at `from`.
    unsafe fn load(from: *const u8) -> __m256;
    /// Bytes per element.
    const SIZE: usize;
}

/// A byte type, read sixteen at a time as `i16`s.
trait Byte {
    /// # Safety
    /// The machine has the features, and sixteen elements can be read at `from`.
    unsafe fn load_shorts(from: *const u8) -> __m256i;
}

macro_rules! float {
    ($element:ty, |$from:ident| $load:expr) => {
        impl Float for $element {
            const SIZE: usize = size_of::<$element>();

            #[inline(always)]
            unsafe fn load($from: *const u8) -> __m256 {
                // SAFETY: the caller's promise.
                unsafe { $load }
            }
        }
    };
}

float!(f32, |from| _mm256_loadu_ps(from.cast()));
float!(f16, |from| _mm256_cvtph_ps(_mm_loadu_si128(from.cast())));
float!(bf16, |from| _mm256_castsi256_ps(_mm256_slli_epi32::<16>(_mm256_cvtepu16_epi32(_mm_loadu_si128(from.cast())))));
float!(i8, |from| _mm256_cvtepi32_ps(_mm256_cvtepi8_epi32(_mm_loadl_epi64(from.cast()))));
float!(u8, |from| _mm256_cvtepi32_ps(_mm256_cvtepu8_epi32(_mm_loadl_epi64(from.cast()))));

impl Byte for i8 {
    #[inline(always)]
    unsafe fn load_shorts(from: *const u8) -> __m256i {
        // SAFETY: the caller's promise.
        unsafe { _mm256_cvtepi8_epi16(_mm_loadu_si128(from.cast())) }
    }
}

impl Byte for u8 {
    #[inline(always)]
    unsafe fn load_shorts(from: *const u8) -> __m256i {
        // SAFETY: the caller's promise.
        unsafe { _mm256_cvtepu8_epi16(_mm_loadu_si128(from.cast())) }
    }
}

struct Squares<T, const SCALED: bool>(PhantomData<T>);

impl<T: Float, const SCALED: bool> Sum for Squares<T, SCALED> {
    const STEP: usize = FLOAT_STEP * T::SIZE;
    const INTEGER: bool = false;
    const SCALED: bool = SCALED;

    #[inline(always)]
    unsafe fn step(sums: __m256, query: __m256, row: *const u8, scale: f32) -> __m256 {
        // SAFETY: the caller's promise.
        unsafe {
            // The product is rounded as the query's was, not fused, so that a copy of the query is at exactly 0.
            let row = if SCALED { _mm256_mul_ps(T::load(row), _mm256_set1_ps(scale)) } else { T::load(row) };
            let difference = _mm256_sub_ps(query, row);
            _mm256_fmadd_ps(difference, difference, sums)
        }
    }
}

struct Products<T>(PhantomData<T>);

impl<T: Float> Sum for Products<T> {
    const STEP: usize = FLOAT_STEP * T::SIZE;
    const INTEGER: bool = false;

    #[inline(always)]
    unsafe fn step(sums: __m256, query: __m256, row: *const u8, _: f32) -> __m256 {
        // SAFETY: the caller's promise.
        unsafe { _mm256_fmadd_ps(query, T::load(row), sums) }
    }
}

struct ByteSums<T, const SQUARES: bool>(PhantomData<T>);

impl<T: Byte, const SQUARES: bool> Sum for ByteSums<T, SQUARES> {
    const STEP: usize = BYTE_STEP;
    const INTEGER: bool = true;

    #[inline(always)]
    unsafe fn step(sums: __m256, query: __m256, row: *const u8, _: f32) -> __m256 {
        // SAFETY: the caller's promise.
        unsafe {
            let (query, row) = (_mm256_castps_si256(query), T::load_shorts(row));
            let difference = _mm256_sub_epi16(query, row);
            let terms = if SQUARES { _mm256_madd_epi16(difference, difference) } else { _mm256_madd_epi16(query, row) };
            _mm256_castsi256_ps(_mm256_add_epi32(_mm256_castps_si256(sums), terms))
        }
    }
}

#[target_feature(enable = "avx2,f16c")]
fn widen<T: Float>(row: &[u8], out: &mut [f32]) {
    for (step, out) in row.chunks_exact(FLOAT_STEP * T::SIZE).zip(out.as_chunks_mut::<FLOAT_STEP>().0) {
        // SAFETY: the chunk holds eight elements.
        *out = bytemuck::cast(unsafe { T::load(step.as_ptr()) });
    }
}

#[target_feature(enable = "avx2")]
fn encode(values: &[f32], centre: &[f32], per_step: f32, code: &mut [u8]) -> f32 {
    portable::encode(values, centre, per_step, code)
}
