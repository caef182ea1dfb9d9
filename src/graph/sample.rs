//! The rows that the codebook and the link geometry are fitted to.

use super::Pool;
use crate::Result;
use crate::device::{Slot, code};

/// The most rows that a codebook is fitted to, and the fewest that are worth one.
pub(super) const CODE_SAMPLE: std::ops::RangeInclusive<usize> = 128..=1024;

/// Of wide rows it takes fewer, which have at most about this many components.
const SAMPLE_COMPONENTS: usize = 1 << 18;

/// The points of some stored rows, back to back. Of wide rows it takes only some.
pub(super) fn points(pool: &Pool, sample: &[Slot]) -> Result<Vec<f32>> {
    let layout = pool.read().layout();
    let step = (sample.len() * layout.dim).div_ceil(SAMPLE_COMPONENTS).max(1);
    let (sample, mut rows): (Vec<_>, _) = (sample.iter().copied().step_by(step).collect(), Vec::new());
    rows.try_reserve_exact(sample.len() * layout.row_bytes())?;
    rows.resize(sample.len() * layout.row_bytes(), 0);
    pool.read().read_rows(&sample, &mut rows)?;
    code::points(&layout, &rows)
}
