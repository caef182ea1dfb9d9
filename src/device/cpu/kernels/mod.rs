//! The inner loops, in a portable and an AVX2 form. A device picks its set once, and each call covers a run of rows.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx2_beam;
#[cfg(target_arch = "x86_64")]
mod avx2_codes;
#[cfg(target_arch = "x86_64")]
mod avx2_lists;
#[cfg(target_arch = "x86_64")]
mod avx2_packed;
pub mod packed;
mod portable;
#[cfg(test)]
mod tests;

use super::beam::{Beam, Visited};
use super::choose::Open;
use super::memory::prefetch_line;
use crate::device::{Layout, Slot};
use crate::{ElementType, Metric};

/// Rows are padded with zeros to a multiple of this many components, and codes to a multiple of this many bytes.
pub const FLOAT_STEP: usize = 8;
/// See [`FLOAT_STEP`].
pub const BYTE_STEP: usize = 16;
/// See [`FLOAT_STEP`].
pub const CODE_STEP: usize = 32;

/// The largest value of a code byte. Two squared differences then fit the 16-bit sums of AVX2's byte multiply.
pub const CODE_MAX: u8 = 127;

/// Codes are compared in runs of this many bytes. Within one, the squares at bytes `2i` and `2i + 1` of each
/// [`CODE_STEP`] share a sum that saturates at 32,767. Only vectors far apart, whose order does not matter, reach that.
/// Sums over packed codes are exact.
pub const CODE_RUN: usize = 128;

/// Rows of one padded length, back to back.
#[derive(Clone, Copy, Default)]
pub struct Table<'a> {
    /// The rows.
    pub bytes: &'a [u8],
    /// Bytes per row.
    pub stride: usize,
}

impl<'a> Table<'a> {
    /// The row of `slot`.
    #[inline(always)]
    pub fn row(&self, slot: Slot) -> &'a [u8] {
        &self.bytes[slot.index() * self.stride..][..self.stride]
    }

    /// Asks for the rows of some slots, without waiting. The rows start on a page.
    #[inline(always)]
    pub fn prefetch(&self, slots: &[Slot]) {
        for slot in slots {
            let row = self.bytes.as_ptr().wrapping_add(slot.index() * self.stride);
            prefetch_line(row);
            // Two lines are the usual case, which then takes no loop.
            if self.stride > 128 || !self.stride.is_multiple_of(32) {
                (64..self.stride).step_by(64).for_each(|offset| prefetch_line(row.wrapping_add(offset)));
            }
            prefetch_line(row.wrapping_add(self.stride - 1));
        }
    }
}

/// One query against a run of rows.
#[derive(Default)]
pub struct Job<'a> {
    /// Padded like a row: `f32`s, but `i16`s for byte rows under L2 and inner product, and a code for codes.
    pub query: &'a [u8],
    /// The rows.
    pub table: Table<'a>,
    /// Under cosine, each slot's factor.
    pub scales: &'a [f32],
    /// For packed codes, each slot's term and the sum of the query's squares.
    pub terms: &'a [i32],
    /// See `terms`.
    pub squares: i32,
    /// What each sum is multiplied by.
    pub factor: f32,
    /// For codes: if the query is a stored vector, no result is less than the twin distance from it.
    pub owner: Option<Slot>,
    /// The rows to score.
    pub slots: &'a [Slot],
    /// Rows to prefetch meanwhile, for whatever is scored next.
    pub ahead: &'a [Slot],
}

/// Writes one result per slot of the job. `out` has room for that count rounded up to a multiple of [`OUT_STEP`].
pub type Score = fn(&Job<'_>, &mut [f32]);

/// See [`Score`].
pub const OUT_STEP: usize = 32;

/// The slots that one mask speaks of.
pub const RUN: usize = 32;

/// The loops for one element type, metric and SIMD level.
#[derive(Clone, Copy)]
pub struct Kernels {
    /// The SIMD level.
    pub name: &'static str,
    /// Sums `(q - x)²` over stored rows; under cosine, `(q - x * scale)²`.
    pub squares: Score,
    /// Sums `q * x` over stored rows.
    pub products: Score,
    /// Sums `(q - x)²` over codes.
    pub codes: Score,
    /// The same over packed codes, for a query that is not packed.
    pub packed_codes: Score,
    /// The same, for a query that is the weights of a packed code.
    pub weighted_codes: Score,
    /// See [`packed::weigh`].
    pub weigh: fn(&[u8], &mut [u8]) -> i32,
    /// Offers scored slots to a beam.
    pub offer: fn(&mut Beam, &[Slot], &[f32]),
    /// See [`Visited::sift`].
    pub sift: fn(&mut Visited, &[Slot], &mut [Slot]) -> usize,
    /// See [`Beam::first_unexpanded`].
    pub first_unexpanded: fn(&[Slot]) -> Option<usize>,
    /// For a run of at most [`RUN`] slots, a bit for each that the other list holds.
    pub shared: fn(run: &[Slot], other: &[Slot]) -> u32,
    /// For two runs of at most [`RUN`] slots, a bit for each position at which they differ.
    pub differing: fn(&[Slot], &[Slot]) -> u32,
    /// For a run of at most [`RUN`] slots, their bits in a bitmap, whose last word stands for all slots beyond it.
    pub marked: fn(run: &[Slot], words: &[u32]) -> u32,
    /// See [`Open::cull`].
    pub cull: fn(&mut Open, usize, &[f32], f32),
    /// Widens a stored row to `f32`s.
    pub widen: fn(&[u8], &mut [f32]),
    /// Rounds `(x - centre) * per_step` into a code, and returns the sum of the squared errors, in steps.
    pub encode: fn(values: &[f32], centre: &[f32], per_step: f32, code: &mut [u8]) -> f32,
}

impl Kernels {
    /// The fastest set that this machine runs. `GRAND_SIMD=portable` in the environment asks for the portable one.
    pub fn best(layout: &Layout) -> Self {
        #[cfg(target_arch = "x86_64")]
        if std::env::var_os("GRAND_SIMD").is_none_or(|level| level != "portable")
            && let Some(kernels) = avx2::kernels(layout)
        {
            return kernels;
        }
        portable::kernels(layout)
    }
}

/// Whether rows are scored in integers, against a query of `i16`s.
pub fn scores_integers(layout: &Layout) -> bool {
    matches!(layout.element, ElementType::I8 | ElementType::U8) && layout.metric != Metric::Cosine
}

/// The positions of the set bits of a mask, ascending.
#[inline]
pub fn set_bits(mut mask: u32) -> impl Iterator<Item = usize> + Clone {
    (0..mask.count_ones()).map(move |_| {
        let at = mask.trailing_zeros();
        mask &= mask - 1;
        at as usize
    })
}

/// Bytes per code, or 0 if rows are so short that a code would save nothing.
pub fn code_stride(layout: &Layout) -> usize {
    let worthwhile = layout.element.size() > 1 && layout.row_bytes() > 64;
    if worthwhile { layout.dim.next_multiple_of(CODE_STEP) } else { 0 }
}

/// The components of a padded row.
pub fn padded_dim(layout: &Layout) -> usize {
    layout.dim.next_multiple_of(if layout.element.size() == 1 { BYTE_STEP } else { FLOAT_STEP })
}
