//! What the codes of one pool share, and fitting it to a sample.

use super::{Format, Rotation, filled, sum};
use crate::device::Layout;
use crate::{Metric, Result};

/// A column is *flat* if its variance is below this share of the mean over the columns.
const FLAT: f32 = 1.0 / 16.0;

/// Flat columns are amplified towards this share, if they are at most one column in sixteen.
const AMPLIFIED: f32 = 1.0 / 4.0;
const MOST_GAIN: f32 = 64.0;

/// Codes are made again once that would take this share off their squared norms, and so off their squared errors.
const WORTH_RECODING: f32 = 0.25;

/// The way from a point to its rotated residual, `rotation((point - centre) * gains)`.
#[derive(Debug, PartialEq)]
pub struct Codebook {
    /// The shape of a code.
    pub format: Format,
    /// One finite value a dimension.
    pub centre: Vec<f32>,
    /// One value a dimension, which is 1 but for a few flat columns under inner product. A query can be huge where the
    /// rows hardly vary, and would multiply the codes' errors by that; it is divided by the gain instead.
    pub gains: Vec<f32>,
    /// It depends on the format alone.
    pub rotation: Rotation,
}

impl Codebook {
    /// Fits a codebook to some points, which lie back to back.
    pub fn fit(layout: &Layout, format: Format, points: &[f32]) -> Result<Self> {
        let typical = if points.is_empty() { Vec::new() } else { without_outliers(points, layout.dim)? };
        let share = 1.0 / typical.len() as f32;
        let (mut centre, mut gains) = (filled(layout.dim, 0.0)?, filled(layout.dim, 0.0)?);
        for point in &typical {
            centre.iter_mut().zip(*point).for_each(|(mean, value)| *mean += value * share);
        }
        if layout.metric == Metric::InnerProduct {
            for point in &typical {
                let squares = point.iter().zip(&centre).map(|(value, mean)| (value - mean) * (value - mean));
                gains.iter_mut().zip(squares).for_each(|(variance, square)| *variance += square * share);
            }
        }
        variances_to_gains(&mut gains);
        Ok(Self { format, centre, gains, rotation: Rotation::new(format.fields)? })
    }

    /// Whether it serves most of `points` so much better than `other` that their codes are worth making again.
    pub fn beats(&self, other: &Self, points: &[f32]) -> bool {
        let squared_norm =
            |book: &Self, point: &[f32]| sum(point, &book.centre, |value, mean| (value - mean) * (value - mean));
        let shrinks = |point: &&[f32]| squared_norm(self, point) < (1.0 - WORTH_RECODING) * squared_norm(other, point);
        let points = points.chunks_exact(self.centre.len());
        let gains_differ = self.gains.iter().zip(&other.gains).any(|(a, b)| a.max(*b) > 8.0 * a.min(*b));
        self.format != other.format || gains_differ || 2 * points.clone().filter(shrinks).count() > points.len()
    }

    /// Writes the code of a point. `work` has room for two values a field.
    #[inline(always)]
    pub fn encode(&self, point: &[f32], work: &mut [f32], code: &mut [u8]) {
        self.format.round(self.rotated(point, work, |value, mean, gain| (value - mean) * gain), code);
    }

    /// Maps each component of a point, with its column's centre and gain, and rotates the result.
    #[inline(always)]
    pub(super) fn rotated<'a>(
        &self,
        point: &[f32],
        work: &'a mut [f32],
        map: impl Fn(f32, f32, f32) -> f32,
    ) -> &'a [f32] {
        let (values, spare) = work[..2 * self.format.fields].split_at_mut(self.format.fields);
        let (used, padding) = values.split_at_mut(self.centre.len());
        for ((out, &value), (&mean, &gain)) in used.iter_mut().zip(point).zip(self.centre.iter().zip(&self.gains)) {
            *out = map(value, mean, gain);
        }
        padding.fill(0.0);
        self.rotation.apply(values, spare)
    }

    /// Its saved form: the bits of a field, the centre and the gains, as little-endian words.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let mut bytes = filled(4 + 8 * self.centre.len(), 0)?;
        let floats = self.centre.iter().chain(&self.gains).map(|value| value.to_bits());
        for (out, word) in bytes.as_chunks_mut().0.iter_mut().zip([self.format.bits as u32].into_iter().chain(floats)) {
            *out = word.to_le_bytes();
        }
        Ok(bytes)
    }

    /// Reads a saved form, or gives `None` if the bytes are not one for this layout.
    pub fn from_bytes(layout: &Layout, bytes: &[u8]) -> Result<Option<Self>> {
        let words = bytes.as_chunks::<4>().0;
        let bits = words.first().filter(|_| bytes.len() == 4 + 8 * layout.dim).map(|word| u32::from_le_bytes(*word));
        let Some(format) = bits.and_then(|bits| Format::new(layout, Some(bits as usize))) else { return Ok(None) };
        let (mut centre, mut gains) = (filled(layout.dim, 0.0)?, filled(layout.dim, 0.0)?);
        centre.iter_mut().chain(&mut gains).zip(&words[1..]).for_each(|(out, word)| *out = f32::from_le_bytes(*word));
        // A mean can be rounded past the largest of its terms.
        let is_sound = centre.iter().all(|mean| mean.abs() <= 1.01 * layout.largest_component())
            && gains.iter().all(|gain| (1.0..=MOST_GAIN).contains(gain));
        let rotation = Rotation::new(format.fields)?;
        Ok(is_sound.then_some(Self { format, centre, gains, rotation }))
    }
}

/// The points that are not much further than most from a rough median. One outlier could drag a mean anywhere.
fn without_outliers(points: &[f32], dim: usize) -> Result<Vec<&[f32]>> {
    const FEW: usize = 15;
    let count = points.len() / dim;
    let mut median = filled(dim, 0.0)?;
    for (column, median) in median.iter_mut().enumerate() {
        let mut few: [f32; FEW] = std::array::from_fn(|at| points[at * count / FEW * dim + column]);
        *median = *few.select_nth_unstable_by(FEW / 2, f32::total_cmp).1;
    }
    let distance = |point: &[f32]| sum(point, &median, |value, middle| (value - middle) * (value - middle));
    let mut distances = filled(count, 0.0)?;
    distances.iter_mut().zip(points.chunks_exact(dim)).for_each(|(out, point)| *out = distance(point));
    let limit = 4.0 * *distances.select_nth_unstable_by(count * 3 / 4, f32::total_cmp).1;
    let mut typical = Vec::new();
    typical.try_reserve_exact(count)?;
    typical.extend(points.chunks_exact(dim).filter(|point| distance(point) <= limit));
    Ok(typical)
}

/// Link distances on codes count an amplified column for more than it is worth, by under 2% in all.
fn variances_to_gains(columns: &mut [f32]) {
    let mean = columns.iter().sum::<f32>() / columns.len() as f32;
    let are_few = 16 * columns.iter().filter(|&&variance| variance < FLAT * mean).count() <= columns.len();
    for column in columns {
        let is_amplified = are_few && *column < FLAT * mean;
        *column = if is_amplified { (AMPLIFIED * mean / *column).sqrt().clamp(1.0, MOST_GAIN) } else { 1.0 };
    }
}
