//! Seeded vectors.

use fastrand::Rng;
use grand::{ElementType, bf16, f16};

/// Like real embeddings, the vectors vary in far fewer directions than they have components.
const DIRECTIONS: usize = 12;

/// An endless source of vectors whose components have about mean 0 and variance 1.
pub struct Cloud {
    pub rng: Rng,
    directions: usize,
    /// The standard deviation of what is added to each component.
    noise: f32,
    /// `dim x directions`.
    basis: Vec<f32>,
}

impl Cloud {
    pub fn new(dim: usize, seed: u64) -> Self {
        Self::with_directions(dim, DIRECTIONS, seed)
    }

    pub fn with_directions(dim: usize, directions: usize, seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let basis = (0..dim * directions).map(|_| normal(&mut rng) / (directions as f32).sqrt()).collect();
        Self { rng, directions, noise: 0.1 / 12f32.sqrt(), basis }
    }

    /// Sixteen directions, and more noise.
    pub fn latent(dim: usize, seed: u64) -> Self {
        Self { noise: 0.1, ..Self::with_directions(dim, 16, seed) }
    }

    /// The next `count` vectors, back to back.
    pub fn rows(&mut self, count: usize) -> Vec<f32> {
        let mut rows = Vec::new();
        for _ in 0..count {
            let point: Vec<_> = (0..self.directions).map(|_| normal(&mut self.rng)).collect();
            for weights in self.basis.chunks(self.directions) {
                let noise = self.noise * 12f32.sqrt() * (self.rng.f32() - 0.5);
                rows.push(weights.iter().zip(&point).map(|(weight, value)| weight * value).sum::<f32>() + noise);
            }
        }
        rows
    }

    /// The next `count` vectors, shrunk to `spread` and moved to `centre`.
    pub fn around(&mut self, centre: &[f32], spread: f32, count: usize) -> Vec<f32> {
        self.rows(count).iter().zip(centre.iter().cycle()).map(|(value, centre)| centre + spread * value).collect()
    }
}

/// About normal: the sum of four uniform draws.
pub fn normal(rng: &mut Rng) -> f32 {
    (rng.f32() + rng.f32() + rng.f32() + rng.f32() - 2.0) * 3f32.sqrt()
}

/// `count` rows that lie `spread` around `centre` in every component, each on its own.
pub fn ball(rng: &mut Rng, centre: &[f32], spread: f32, count: usize) -> Vec<f32> {
    centre.iter().cycle().take(count * centre.len()).map(|centre| centre + spread * normal(rng)).collect()
}

/// The rows at some positions.
pub fn picked(rows: &[f32], dim: usize, ids: &[grand::Id]) -> Vec<f32> {
    ids.iter().flat_map(|&id| &rows[id as usize * dim..][..dim]).copied().collect()
}

pub fn scaled(rows: &[f32], factor: f32) -> Vec<f32> {
    rows.iter().map(|value| value * factor).collect()
}

/// A cloud's components in an element type, the integer ones stretched over their range.
pub fn encode(rows: &[f32], element: ElementType) -> Vec<u8> {
    match element {
        ElementType::F32 => rows.iter().flat_map(|value| value.to_ne_bytes()).collect(),
        ElementType::F16 => rows.iter().flat_map(|&value| f16::from_f32(value).to_ne_bytes()).collect(),
        ElementType::Bf16 => rows.iter().flat_map(|&value| bf16::from_f32(value).to_ne_bytes()).collect(),
        ElementType::I8 => rows.iter().map(|value| (value * 50.0) as i8 as u8).collect(),
        ElementType::U8 => rows.iter().map(|value| (value * 50.0 + 128.0) as u8).collect(),
        other => panic!("no test data for {other}"),
    }
}

pub fn decode(bytes: &[u8], element: ElementType) -> Vec<f64> {
    let component = |bytes: &[u8]| match element {
        ElementType::F32 => f64::from(f32::from_ne_bytes(bytes.try_into().unwrap())),
        ElementType::F16 => f16::from_ne_bytes(bytes.try_into().unwrap()).to_f64(),
        ElementType::Bf16 => bf16::from_ne_bytes(bytes.try_into().unwrap()).to_f64(),
        ElementType::I8 => f64::from(bytes[0] as i8),
        _ => f64::from(bytes[0]),
    };
    bytes.chunks(element.size()).map(component).collect()
}
