//! Exact search of a batch, which passes over rows by a bound, against that of single queries, which scores them all.

use grand::{GraphKind, Metric};

use crate::support::*;

const ROWS: usize = 2500;
const QUERIES: usize = 41;

/// Each kind makes a component of its row, its column and a random value.
type Kind = fn(usize, usize, f32) -> f32;

const KINDS: [(&str, Kind); 9] = [
    ("plain", |_, _, value| value),
    ("far from the origin", |_, _, value| 1000.0 + value),
    ("one huge column", |_, column, value| if column == 3 { 300.0 * value } else { value }),
    ("mixed scales", |row, _, value| value * 10f32.powi(row as i32 % 45 - 30)),
    ("tiny", |_, _, value| value * 1e-21),
    ("huge", |_, _, value| value * 2e16),
    ("zeros and ties", |row, _, value| if row % 3 == 0 { 0.0 } else { (value / 2.0).round() }),
    ("all but equal", |_, column, value| column as f32 + value * 1e-5),
    // Every component but the largest is rounded down by almost half a step.
    ("the worst rounding", |_, column, value| if column == 0 { 127.0 } else { (value * 2.0).abs().floor() + 0.499 }),
];

#[test]
fn a_batch_gets_the_answers_of_its_single_queries_bit_for_bit() {
    let mut rng = fastrand::Rng::with_seed(1);
    for (name, kind) in KINDS {
        for (metric, dim) in [(Metric::L2, 40), (Metric::InnerProduct, 67), (Metric::Cosine, 130)] {
            let mut rows = |count: usize| -> Vec<f32> {
                (0..count * dim).map(|at| kind(at / dim, at % dim, 4.0 * (rng.f32() - rng.f32()))).collect()
            };
            let options = options(dim, GraphKind::Vamana).metric(metric).degree(2).knob("build_beam", 2).threads(1);
            let (index, queries) = (built(&options, &rows(ROWS)), rows(QUERIES));
            let batch = index.search_with(&queries, 7, &exact()).unwrap();
            for (at, query) in queries.chunks(dim).enumerate() {
                let single = index.search_with(query, 7, &exact()).unwrap();
                assert_eq!(batch.row(at), single.row(0), "query {at} of the kind {name:?} under {metric}");
            }
            // Only the x86 levels have a sieve.
            if name == "plain" && grand::device::cpu::simd_name().starts_with("avx") {
                let scored = work_of(|| index.search_with(&queries, 7, &exact()));
                assert!(scored < (ROWS * QUERIES / 2) as u64, "{scored} distances under {metric}");
            }
        }
    }
}
