//! A random rotation in `n log n` steps, for any multiple `n` of 32.

use std::f32::consts::FRAC_1_SQRT_2;

use super::{LANES, filled};
use crate::Result;
use crate::device::mix;

/// Saved codes depend on it.
const SEED: u32 = 0x0C0D_E5ED;

/// After `log₂ n` stages every component has reached every other. These further ones make the result close to normal.
const EXTRA_STAGES: usize = 6;

/// Stages of butterflies with random signs.
///
/// Stage `s` takes `a = x[i] * factors[s + i]` and `b = x[i + n / 2] * factors[s + i + n / 2]` for each `i` below
/// `n / 2`, and gives `y[2 i] = a + b` and `y[2 i + 1] = a - b`. No product is fused with its sum.
#[derive(Debug, PartialEq)]
pub struct Rotation {
    /// How many stages there are.
    pub stages: usize,
    /// `n + stages` values of `±1/√2`.
    pub factors: Vec<f32>,
}

impl Rotation {
    /// The rotation of `n` components.
    pub fn new(n: usize) -> Result<Self> {
        let stages = n.ilog2() as usize + EXTRA_STAGES;
        let mut factors = filled(n + stages, FRAC_1_SQRT_2)?;
        for (at, factor) in factors.iter_mut().enumerate() {
            *factor = if mix(SEED, at as u32) & 1 == 0 { *factor } else { -*factor };
        }
        Ok(Self { stages, factors })
    }

    /// Rotates `values`, and returns whichever of the two arrays then holds the result.
    #[inline(always)]
    pub fn apply<'a>(&self, mut values: &'a mut [f32], mut spare: &'a mut [f32]) -> &'a mut [f32] {
        let half = values.len() / 2;
        for stage in 0..self.stages {
            let (low, high) = values.split_at(half);
            let (low_factors, high_factors) = self.factors[stage..].split_at(half);
            butterflies([low, high, low_factors, high_factors], spare.as_chunks_mut().0);
            std::mem::swap(&mut values, &mut spare);
        }
        values
    }
}

#[inline(always)]
fn butterflies(inputs: [&[f32]; 4], out: &mut [[f32; 2 * LANES]]) {
    let [low, high, low_factors, high_factors] = inputs.map(|input| &input.as_chunks::<LANES>().0[..out.len()]);
    for (at, out) in out.iter_mut().enumerate() {
        let (mut a, mut b) = (low[at], high[at]);
        for lane in 0..LANES {
            (a[lane], b[lane]) = (a[lane] * low_factors[at][lane], b[lane] * high_factors[at][lane]);
        }
        for lane in 0..LANES {
            (out[2 * lane], out[2 * lane + 1]) = (a[lane] + b[lane], a[lane] - b[lane]);
        }
    }
}
