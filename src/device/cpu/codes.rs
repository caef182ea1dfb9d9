//! Search codes: one byte per component, on one grid for the whole pool.
//!
//! Under L2 a code stands for the vector. Under cosine and inner product it stands for the direction, and the norm is
//! kept exactly. One kernel, the squared distance between codes, then serves all three metrics.
//!
//! No grid suits all data, so nothing rests on this one: each walk compares the noise of its codes with the spread of
//! the distances that it found, and is done again on the stored rows if the noise is too large.

use super::kernels::{CODE_MAX, Table, code_stride, padded_dim};
use super::memory::Region;
use super::probe::Probe;
use super::store::Store;
use crate::Result;
use crate::device::{CodeGrid, Layout, Slot};

/// About how many bytes of rows one call of `recode_some` reads.
const RECODE_BYTES: usize = 4 << 20;

/// The mean squared error of rounding one component, in steps.
pub const ROUNDING: f32 = 1.0 / 12.0;

/// The codes of a pool.
pub struct Codes {
    bytes: Region<u8>,
    stride: usize,
    /// The centre is padded like a row.
    grid: Option<CodeGrid>,
    /// The slots whose codes are on an older grid, or on none.
    stale: std::ops::Range<usize>,
}

impl Codes {
    pub fn new(layout: &Layout) -> Self {
        Self { bytes: Region::default(), stride: code_stride(layout), grid: None, stale: 0..0 }
    }

    pub fn grow(&mut self, slots: usize) -> Result<()> {
        self.bytes.grow(slots * self.stride)
    }

    /// With no grid the mapping is never written, and takes no memory.
    pub fn bytes(&self) -> usize {
        if self.grid.is_some() { self.bytes.bytes() } else { 0 }
    }

    /// The grid, if walks may use the codes now.
    #[inline]
    pub fn ready(&self) -> Option<&CodeGrid> {
        self.grid.as_ref().filter(|_| self.stale.is_empty())
    }

    #[inline]
    pub fn table(&self) -> Table<'_> {
        Table { bytes: &self.bytes, stride: self.stride }
    }
}

impl Store {
    pub fn code_grid(&self) -> Option<CodeGrid> {
        let grid = self.codes.grid.as_ref()?;
        Some(CodeGrid { centre: grid.centre[..self.layout.dim].to_vec(), step: grid.step })
    }

    pub fn set_code_grid(&mut self, grid: &CodeGrid) {
        if self.codes.stride > 0 && self.is_usable(grid.step) {
            let mut centre = grid.centre.clone();
            centre.resize(padded_dim(&self.layout), 0.0);
            self.codes.grid = Some(CodeGrid { centre, step: grid.step });
            self.codes.stale = 0..self.end;
        }
    }

    pub fn recode_some(&mut self, probe: &mut Probe) -> bool {
        for _ in 0..RECODE_BYTES.div_ceil(self.layout.row_bytes()) {
            let Some(index) = self.codes.stale.next() else { break };
            self.encode(Slot::at(index), probe);
        }
        self.codes.stale.is_empty()
    }

    /// Writes the code of a stored row, if there is a grid.
    pub(super) fn encode(&mut self, slot: Slot, probe: &mut Probe) {
        if let Some(grid) = &self.codes.grid {
            probe.aim_at_slot(self, slot);
            let code = probe.encode(self, grid);
            self.codes.bytes[slot.index() * code.len()..][..code.len()].copy_from_slice(code);
        }
    }

    /// The grid that spans the sample but for its outliers, if the present one clips the sample or is much coarser.
    pub fn fit_code_grid(&self, sample: &[Slot], probe: &mut Probe) -> Option<CodeGrid> {
        if self.codes.stride == 0 || sample.is_empty() {
            return None;
        }
        let typical = self.without_outliers(sample, probe);
        let (mut low, mut high) = (vec![f32::MAX; self.layout.dim], vec![f32::MIN; self.layout.dim]);
        let mut clipped = 0;
        for &slot in &typical {
            probe.aim_at_slot(self, slot);
            for ((low, high), &value) in low.iter_mut().zip(&mut high).zip(probe.coded_values(self)) {
                (*low, *high) = (low.min(value), high.max(value));
            }
            if let Some(grid) = &self.codes.grid {
                probe.encode(self, grid);
                clipped += usize::from(probe.code_error > 4.0 * ROUNDING);
            }
        }
        let step = low.iter().zip(&high).map(|(low, high)| high - low).fold(0.0, f32::max) / f32::from(CODE_MAX - 1);
        let serves =
            self.codes.grid.as_ref().is_some_and(|grid| grid.step < 1.4 * step && clipped * 50 <= typical.len());
        let centre = low.iter().zip(&high).map(|(low, high)| low.midpoint(*high)).collect();
        (self.is_usable(step) && !serves).then_some(CodeGrid { centre, step })
    }

    /// The rows of `sample` whose furthest component from the median is not far beyond that of most rows.
    fn without_outliers(&self, sample: &[Slot], probe: &mut Probe) -> Vec<Slot> {
        const FEW: usize = 15;
        let mut columns = vec![[0.0; FEW]; self.layout.dim];
        for at in 0..FEW {
            probe.aim_at_slot(self, sample[at * sample.len() / FEW]);
            columns.iter_mut().zip(probe.coded_values(self)).for_each(|(column, &value)| column[at] = value);
        }
        let median: Vec<_> = columns.iter_mut().map(|c| *c.select_nth_unstable_by(FEW / 2, f32::total_cmp).1).collect();
        let reach = |&slot: &Slot| {
            probe.aim_at_slot(self, slot);
            let gaps = probe.coded_values(self).iter().zip(&median).map(|(value, median)| (value - median).abs());
            // Magnitudes order as their bits do, and an integer maximum vectorises.
            (gaps.map(f32::to_bits).max().unwrap_or(0), slot)
        };
        let mut reaches: Vec<_> = sample.iter().map(reach).collect();
        reaches.sort_unstable();
        let limit = 1.5 * f32::from_bits(reaches[reaches.len() * 95 / 100].0);
        reaches.into_iter().filter(|&(reach, _)| f32::from_bits(reach) <= limit).map(|(_, slot)| slot).collect()
    }

    /// Whether distances on a grid of this step neither vanish nor overflow.
    fn is_usable(&self, step: f32) -> bool {
        let widest = (step * f32::from(CODE_MAX)).powi(2) * self.layout.dim as f32;
        step > 1e-12 && widest < f32::MAX / 8.0
    }
}
