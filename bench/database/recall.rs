//! Recall of filtered and range search at the default beam, against exact search.

use std::time::Instant;

use grand::{Bitset, Filter, Id, Index, Metric, SearchOptions};

use crate::data::{Data, ids};
use crate::{GRAPHS, Result};

const SHARES: [f64; 9] = [0.0001, 0.001, 0.01, 0.03, 0.1, 0.3, 0.5, 0.9, 0.99];

pub fn run(data: &Data, rows: usize) -> Result {
    for graph in GRAPHS {
        for metric in [Metric::L2, Metric::InnerProduct, Metric::Cosine] {
            let index = data.index(&data.options(graph).metric(metric), rows)?;
            if metric == Metric::L2 {
                let mut order = ids(0..rows);
                fastrand::Rng::with_seed(1).shuffle(&mut order);
                filtered(&format!("{graph} filter at random"), &index, &data.queries, &order)?;
                filtered(&format!("{graph} filter by region"), &index, &data.queries, &by_region(&index, data)?)?;
            }
            for rank in [10, 100, 1000] {
                ranged(&format!("{graph} range {metric}"), &index, &data.queries, rank)?;
            }
        }
    }
    Ok(())
}

/// Every id by its distance from one vector: a filter that admits the first of them lies far from most queries.
fn by_region(index: &Index, data: &Data) -> Result<Vec<Id>> {
    Ok(index.iterate(&data.rows(0..1)?, &SearchOptions::new().exact(true))?.next_page(index.len())?.ids)
}

/// Admits each share of `order` in turn.
fn filtered(name: &str, index: &Index, queries: &[f32], order: &[Id]) -> Result {
    for share in SHARES {
        let mut bits = vec![0u8; order.len().div_ceil(8)];
        let admitted = &order[..(share * order.len() as f64).ceil() as usize];
        admitted.iter().for_each(|&id| bits[id as usize / 8] |= 1 << (id % 8));
        let options = SearchOptions::new().filter(Filter::bitset(Bitset::new(bits, order.len() as u64)));
        let timed = |exact| {
            let start = Instant::now();
            index.search_with(queries, 10, &options.clone().exact(exact)).map(|found| (found, start.elapsed()))
        };
        let ((truth, scanning), (found, searching)) = (timed(true)?, timed(false)?);
        let (mut hits, mut wanted) = (0, 0);
        for query in 0..queries.len() / index.dim() {
            // A result that ties with the last true one counts.
            let (true_scores, scores) = (truth.row(query).1, found.row(query).1);
            hits += scores.iter().filter(|&score| Some(score) <= true_scores.last()).count();
            wanted += true_scores.len();
        }
        let (recall, speed) = (hits as f64 / wanted as f64, scanning.div_duration_f64(searching));
        println!("{name}, {:5.2}% admitted: recall@10 {recall:.4}, {speed:.1}x the speed of a scan", 100.0 * share);
    }
    Ok(())
}

/// Searches within the median score of the queries' neighbours of `rank`.
fn ranged(name: &str, index: &Index, queries: &[f32], rank: usize) -> Result {
    let exact = SearchOptions::new().exact(true);
    let mut radii: Vec<_> =
        index.search_with(queries, rank, &exact)?.scores.chunks(rank).map(|row| row[rank - 1]).collect();
    radii.sort_by(f32::total_cmp);
    let radius = radii[radii.len() / 2];
    let (truth, found) = (index.range_search_with(queries, radius, &exact)?, index.range_search(queries, radius)?);
    let (recall, mean) = (found.ids.len() as f64 / truth.ids.len() as f64, truth.ids.len() / radii.len());
    println!("{name}, {mean} results a query: recall {recall:.4}");
    Ok(())
}
