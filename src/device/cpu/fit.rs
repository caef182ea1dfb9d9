//! Fitting the grid of the search codes to a sample, and choosing between eight and four bits.

use super::codes::{ROUNDING, blur, is_usable, rounding};
use super::kernels::packed::PACKED_UNIT;
use super::kernels::{CODE_MAX, code_stride, padded_dim};
use super::probe::Probe;
use super::store::Store;
use crate::device::{CodeGrid, Neighbour, Slot};

/// Narrower vectors have too few components for the errors of four bits to average out, and few cache lines to save.
const PACKED_FROM: usize = 192;

/// The best spacing of 16 levels for normally distributed values, in standard deviations.
const PACKED_SPACING: f32 = 0.335;

/// The most noise, as a share of the distance to a near neighbour, at which codes are packed.
const PACKED_NOISE: f32 = 0.035;

impl Store {
    /// A grid for the sample, unless the present one serves about as well.
    pub fn fit_code_grid(&self, sample: &[Slot], probe: &mut Probe) -> Option<CodeGrid> {
        if code_stride(&self.layout) == 0 || sample.is_empty() {
            return None;
        }
        let typical = self.without_outliers(sample, probe);
        let present = self.codes.grid();
        if self.layout.dim >= PACKED_FROM {
            // The present grid is held to a lower standard, so that data on the edge is not encoded back and forth.
            let gap = self.small_gap(&typical, probe);
            if present.is_some_and(|grid| grid.packed && self.packs_well(grid, &typical, 1.25 * gap, probe)) {
                return None;
            }
            let packed = self.packed_grid(&typical, probe);
            if is_usable(&self.layout, packed.step) && self.packs_well(&packed, &typical, gap, probe) {
                return Some(packed);
            }
        }
        let spanning = self.spanning_grid(&typical, probe);
        let serves = present.is_some_and(|grid| {
            let clipped = self.errors(grid, &typical, probe).filter(|&error| error > 4.0 * ROUNDING).count();
            !grid.packed && grid.step < 1.4 * spanning.step && clipped * 50 <= typical.len()
        });
        (is_usable(&self.layout, spanning.step) && !serves).then_some(spanning)
    }

    /// The finest grid of bytes that clips none of `slots`.
    fn spanning_grid(&self, slots: &[Slot], probe: &mut Probe) -> CodeGrid {
        let (mut low, mut high) = (vec![f32::MAX; padded_dim(&self.layout)], vec![f32::MIN; padded_dim(&self.layout)]);
        for &slot in slots {
            probe.aim_at_slot(self, slot);
            for ((low, high), &value) in low.iter_mut().zip(&mut high).zip(probe.coded_values(self)) {
                (*low, *high) = (low.min(value), high.max(value));
            }
        }
        let step = low.iter().zip(&high).map(|(low, high)| high - low).fold(0.0, f32::max) / f32::from(CODE_MAX - 1);
        CodeGrid { centre: low.iter().zip(&high).map(|(low, high)| low.midpoint(*high)).collect(), step, packed: false }
    }

    /// Sixteen levels around each component's mean, spaced for the component that varies most.
    fn packed_grid(&self, slots: &[Slot], probe: &mut Probe) -> CodeGrid {
        let mut sums = vec![(0.0, 0.0); padded_dim(&self.layout)];
        for &slot in slots {
            probe.aim_at_slot(self, slot);
            for ((sum, squares), &value) in sums.iter_mut().zip(probe.coded_values(self)) {
                (*sum, *squares) = (*sum + f64::from(value), *squares + f64::from(value).powi(2));
            }
        }
        let count = slots.len() as f64;
        let variance = sums.iter().map(|(sum, squares)| squares / count - (sum / count).powi(2)).fold(0.0, f64::max);
        let step = PACKED_SPACING * variance.sqrt() as f32 / f32::from(PACKED_UNIT);
        // The levels reach half a unit less far above the centre than below. The padding stays at the centre.
        let mut centre: Vec<_> =
            sums.iter().map(|(sum, _)| (sum / count) as f32 + step * f32::from(PACKED_UNIT / 2)).collect();
        centre[self.layout.dim..].fill(0.0);
        CodeGrid { centre, step, packed: true }
    }

    /// Whether a packed grid clips `slots` little, and is fine enough for neighbours that are `gap` apart.
    fn packs_well(&self, grid: &CodeGrid, slots: &[Slot], gap: f32, probe: &mut Probe) -> bool {
        let noise = 2.0 * grid.step * (2.0 * rounding(grid) * gap).sqrt();
        let mut clipped = || self.errors(grid, slots, probe).filter(|&error| error > rounding(grid)).count();
        gap > 1.5 * blur(&self.layout, grid) && noise < PACKED_NOISE * gap && clipped() * 50 <= slots.len()
    }

    /// The squared distance, between what the codes stand for, that nine in ten of `slots` exceed to a near neighbour.
    fn small_gap(&self, slots: &[Slot], probe: &mut Probe) -> f32 {
        let mut distances = Vec::new();
        let gap = |&owner: &Slot| {
            let Some(&slot) = self.neighbours(owner).get(1) else { return 0.0 };
            probe.aim_at_slot(self, owner);
            probe.score(self, &[slot], &[], &mut distances);
            probe.code_gap(self, Neighbour { slot, distance: distances[0] }).0
        };
        let mut gaps: Vec<_> = slots.iter().map(gap).collect();
        *gaps.select_nth_unstable_by(slots.len() / 10, f32::total_cmp).1
    }

    /// The mean squared error of each of `slots` on a grid, before any packing.
    fn errors(&self, grid: &CodeGrid, slots: &[Slot], probe: &mut Probe) -> impl Iterator<Item = f32> {
        slots.iter().map(|&slot| {
            probe.aim_at_slot(self, slot);
            probe.encode(self, grid);
            probe.code_error
        })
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
}
