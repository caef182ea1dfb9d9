//! What a filter costs a single query at recall 0.95, over no filter.

use std::time::{Duration, Instant};

use grand::{Bitset, Filter, GraphKind, Id, Index, SearchOptions};

use crate::Result;
use crate::data::{Data, ids};

const SHARES: [f64; 11] = [0.001, 0.003, 0.01, 0.015, 0.02, 0.03, 0.05, 0.1, 0.2, 0.4, 0.8];
const TURNS: usize = 3;
const BEAMS: [usize; 17] = [10, 12, 14, 16, 20, 24, 28, 32, 40, 48, 56, 64, 80, 96, 128, 256, 512];

/// A random share of `rows` vectors is admitted by a bitset. Their ids are in the order of arrival, and then shuffled.
/// The shuffled ones are also admitted by a list and by a callback.
pub fn run(data: &Data, rows: usize) -> Result {
    let mut ranks = ids(0..rows);
    fastrand::Rng::with_seed(1).shuffle(&mut ranks);
    for (order, ids, kinds) in [("in order", ids(0..rows), 1), ("shuffled", ranks.iter().rev().copied().collect(), 3)] {
        let index = Index::new(&data.options(GraphKind::Vamana))?;
        index.insert(&ids, &data.rows(0..rows)?)?;
        let plain = at_recall(&index, data, SearchOptions::new())?;
        for share in SHARES {
            let list: Vec<_> =
                (0..rows as Id).filter(|&id| (ranks[id as usize] as f64) < share * rows as f64).collect();
            let mut bits = vec![0u8; rows.div_ceil(8)];
            list.iter().for_each(|&id| bits[id as usize / 8] |= 1 << (id % 8));
            let filters = [
                ("bitset", Filter::bitset(Bitset::new(&bits, rows as u64))),
                ("list", Filter::allow(&list)),
                ("callback", Filter::callback(|id| bits[id as usize / 8] >> (id % 8) & 1 == 1)),
            ];
            print!("{rows} ids {order}, {:4.1}% admitted, in unfiltered queries:", 100.0 * share);
            for (kind, filter) in filters.into_iter().take(kinds) {
                let filtered = at_recall(&index, data, SearchOptions::new().filter(filter))?;
                let mut ratios = Vec::new();
                for _ in 0..TURNS {
                    ratios.push(singly(&index, data, &filtered)?.div_duration_f64(singly(&index, data, &plain)?));
                }
                ratios.sort_by(f64::total_cmp);
                print!("  {kind} {:.1} at beam {}", ratios[TURNS / 2], filtered.beam);
            }
            println!();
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
