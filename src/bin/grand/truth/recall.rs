//! Scoring a search against the truth.

use grand::{Id, Metric};

use super::{Nearest, Problem};
use crate::workload::Live;

/// The share of each query's true nearest `k` that its row of `found` holds, over all queries.
///
/// A vector as near as the k-th true one counts as a hit, so that the choice among copies costs nothing. A deleted or
/// repeated id is a miss. Nothing that the system says about its results is trusted.
pub fn recall(problem: &Problem<'_>, live: &Live, truth: &[Nearest], found: &[Id], k: usize) -> f64 {
    let (queries, wanted) = (problem.queries.rows(), k.min(live.len()));
    if wanted == 0 {
        return 1.0;
    }
    let (mut hits, mut ruler) = (0, Ruler { problem, pair: Vec::new() });
    for (query, (truth, found)) in (0..).zip(truth.chunks_exact(truth.len() / queries).zip(found.chunks_exact(k))) {
        let mut true_ids: Vec<Id> = truth[..wanted].iter().map(|one| one.id.into()).collect();
        let kth = live.row(true_ids[wanted - 1]);
        true_ids.sort_unstable();
        let mut found = found.to_vec();
        found.sort_unstable();
        found.dedup();
        let mut bound = None;
        let mut ties = |id: Id| {
            live.row(id).zip(kth).is_some_and(|(row, kth)| {
                let bound: f64 = *bound.get_or_insert_with(|| ruler.distance(query, kth));
                ruler.distance(query, row) <= bound + 1e-6 * bound.abs()
            })
        };
        hits += found.into_iter().filter(|&id| true_ids.binary_search(&id).is_ok() || ties(id)).count();
    }
    hits as f64 / (queries * wanted) as f64
}

/// Measures in double precision, without the library.
struct Ruler<'a> {
    problem: &'a Problem<'a>,
    pair: Vec<f32>,
}

impl Ruler<'_> {
    fn distance(&mut self, query: u32, row: u32) -> f64 {
        self.pair.clear();
        self.problem.queries.widen(query, &mut self.pair);
        self.problem.base.widen(row, &mut self.pair);
        let (query, row) = self.pair.split_at(self.pair.len() / 2);
        let sum =
            |term: fn(f64, f64) -> f64| query.iter().zip(row).map(|(&a, &b)| term(a.into(), b.into())).sum::<f64>();
        match self.problem.metric {
            Metric::InnerProduct => -sum(|a, b| a * b),
            Metric::Cosine => {
                let norms = (sum(|a, _| a * a) * sum(|_, b| b * b)).sqrt();
                if norms > 0.0 { 1.0 - sum(|a, b| a * b) / norms } else { 1.0 }
            }
            _ => sum(|a, b| (a - b) * (a - b)),
        }
    }
}
