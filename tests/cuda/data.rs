//! Seeded vectors.

use std::ops::Range;

use grand::device::{Layout, mix};
use grand::{ElementType, GraphKind, Id, Index, Metric, NO_ID, Options, SearchOptions, Vectors, bf16, f16};

pub const ELEMENTS: [ElementType; 5] =
    [ElementType::F32, ElementType::F16, ElementType::Bf16, ElementType::I8, ElementType::U8];
pub const METRICS: [Metric; 3] = [Metric::L2, Metric::InnerProduct, Metric::Cosine];
pub const GRAPHS: [GraphKind; 2] = [GraphKind::Vamana, GraphKind::Cagra];

/// Options under which a few hundred vectors are walked and not scanned.
pub fn small(dim: usize, graph: GraphKind) -> Options {
    Options::new(dim).graph(graph).degree(8).beam(16).knob("build_beam", 16)
}

pub fn ids(range: Range<usize>) -> Vec<Id> {
    range.map(|id| id as Id).collect()
}

/// The share of the exact nearest `k` that a search finds.
pub fn recall(index: &Index, queries: Vectors<'_>, k: usize, options: impl Fn() -> SearchOptions<'static>) -> f64 {
    let found = index.search_with(queries, k, &options()).unwrap().ids;
    let exact = index.search_with(queries, k, &options().exact(true)).unwrap().ids;
    let hits = found
        .chunks(k)
        .zip(exact.chunks(k))
        .map(|(found, exact)| exact.iter().filter(|&&id| id != NO_ID && found.contains(&id)).count());
    hits.sum::<usize>() as f64 / exact.iter().filter(|&&id| id != NO_ID).count() as f64
}

/// Rows of an element type. Integer types round, and `u8` takes magnitudes.
pub fn encode(element: ElementType, values: impl IntoIterator<Item = f32>) -> Vec<u8> {
    let bytes = |value: f32| match element {
        ElementType::F32 => value.to_ne_bytes().to_vec(),
        ElementType::F16 => f16::from_f32(value).to_ne_bytes().to_vec(),
        ElementType::Bf16 => bf16::from_f32(value).to_ne_bytes().to_vec(),
        ElementType::I8 => vec![value.round() as i8 as u8],
        _ => vec![value.round().abs() as u8],
    };
    values.into_iter().flat_map(bytes).collect()
}

/// Rows whose distances every device computes exactly, in any order of summing. Some are copies, and some are zero.
///
/// They are small integers. Under cosine a row has 1, 4 or 16 components of one magnitude, so its norm is a power of 2.
pub fn exact_rows(layout: &Layout, count: usize, seed: u32) -> Vec<u8> {
    let dim = layout.dim;
    let row = |index: usize| {
        let hash = mix(seed, if index % 11 == 10 { index / 40 } else { index } as u32);
        let mut values: Vec<f32> = (0..dim).map(|i| (mix(hash, i as u32) % 15) as f32 - 7.0).collect();
        if layout.metric == Metric::Cosine {
            let mut order: Vec<usize> = (0..dim).collect();
            order.sort_by_key(|&i| mix(!hash, i as u32));
            let set = [16, 4, 1].into_iter().find(|&set| set <= dim).unwrap();
            for (rank, i) in order.into_iter().enumerate() {
                values[i] = if rank < set { values[i].signum() * (1 << (hash % 3)) as f32 } else { 0.0 };
            }
        }
        if index % 53 == 17 {
            values.fill(0.0);
        }
        values
    };
    encode(layout.element, (0..count).flat_map(row))
}

/// Fractional values from -100 to 100 near a six-dimensional subspace, as real embeddings lie near one.
pub fn smooth(dim: usize, count: usize, seed: u32) -> Vec<f32> {
    let unit = |seed: u32, index: usize| mix(seed, index as u32) as f32 / u32::MAX as f32 * 2.0 - 1.0;
    let component = |row: usize, i: usize| {
        let signal: f32 = (0..6).map(|axis| unit(seed, row * 6 + axis) * unit(u32::MAX, i * 6 + axis)).sum();
        16.0 * signal + unit(!seed, row * dim + i)
    };
    (0..count * dim).map(|at| component(at / dim, at % dim)).collect()
}
