//! What a filter costs a single query at recall 0.95, over no filter.

use std::time::{Duration, Instant};

use grand::{Bitset, Filter, GraphKind, Index, SearchOptions};

use crate::Result;
use crate::data::{Data, ids};

const SHARES: [f64; 11] = [0.001, 0.003, 0.01, 0.015, 0.02, 0.03, 0.05, 0.1, 0.2, 0.4, 0.8];
const BEAMS: [usize; 17] = [10, 12, 14, 16, 20, 24, 28, 32, 40, 48, 56, 64, 80, 96, 128, 256, 512];

/// A random share of `rows` vectors is admitted by a bitset. Their ids are in the order of arrival, and then shuffled.
pub fn run(data: &Data, rows: usize) -> Result {
    let mut ranks = ids(0..rows);
    fastrand::Rng::with_seed(1).shuffle(&mut ranks);
    for (order, ids) in [("in order", ids(0..rows)), ("shuffled", ranks.iter().rev().copied().collect())] {
        let index = Index::new(&data.options(GraphKind::Vamana))?;
        index.insert(&ids, &data.rows(0..rows)?)?;
        let plain = at_recall(&index, data, SearchOptions::new())?;
        for share in SHARES {
            let mut bits = vec![0u8; rows.div_ceil(8)];
            (0..rows)
                .filter(|&id| (ranks[id] as f64) < share * rows as f64)
                .for_each(|id| bits[id / 8] |= 1 << (id % 8));
            let filtered =
                at_recall(&index, data, SearchOptions::new().filter(Filter::bitset(Bitset::new(bits, rows as u64))))?;
            let mut ratios = Vec::new();
            for _ in 0..9 {
                ratios.push(singly(&index, data, &filtered)?.div_duration_f64(singly(&index, data, &plain)?));
            }
            ratios.sort_by(f64::total_cmp);
            let (percent, beam) = (100.0 * share, filtered.beam);
            println!(
                "{rows} ids {order}, {percent:4.1}% admitted: {:.1} unfiltered queries, at beam {beam}",
                ratios[4]
            );
        }
    }
    Ok(())
}

/// The options with the narrowest beam that reaches the recall.
fn at_recall<'a>(index: &Index, data: &Data, options: SearchOptions<'a>) -> Result<SearchOptions<'a>> {
    let truth = index.search_with(&data.queries, 10, &options.clone().exact(true))?.scores;
    for beam in BEAMS {
        let scores = index.search_with(&data.queries, 10, &options.clone().beam(beam))?.scores;
        let hits = scores.iter().enumerate().filter(|&(at, &score)| score <= truth[at / 10 * 10 + 9]).count();
        if hits * 100 >= truth.len() * 95 {
            return Ok(options.beam(beam));
        }
    }
    Err("no beam reaches the recall".into())
}

fn singly(index: &Index, data: &Data, options: &SearchOptions<'_>) -> Result<Duration> {
    let start = Instant::now();
    data.queries.chunks(data.dim).try_for_each(|query| index.search_with(query, 10, options).map(drop))?;
    Ok(start.elapsed())
}
