//! GrAND-CAGRA: lists of one length, updated by replacing detours.

use super::{Params, Pool, Progress};
use crate::Result;
use crate::device::{Device, Lists, Prune, Replace, Slot, Walk};

/// NN-Descent stops after this many rounds, or once a round renews less than this share of the entries.
const MOST_ROUNDS: usize = 16;
const SETTLED: f32 = 0.02;

/// How many forward and how many reverse neighbours lend a slot their lists in one round.
const FAN: usize = 10;

/// Chooses the neighbours of one wave of stored vectors (the first half of Algorithm 7).
pub(super) fn choose(device: &dyn Device, wave: &[Slot], walk: &Walk, params: &Params) -> Result<Lists> {
    // No candidate covers another at an infinite alpha, which leaves the paper's rule: the nearest `degree`.
    let rule = Prune { keep: params.degree, strict_first: params.strict_first, alpha: params.alpha, fill: true };
    device.walk_and_prune(wave, walk, &rule)
}

/// Gives the wave those lists, and its neighbours edges back (the second half).
pub(super) fn link(pool: &Pool, forward: &Lists, params: &Params) -> Result<()> {
    pool.commit(forward)?;
    let reverse = pool.read().group_by_target(forward, 0..params.reverse_edges)?;
    let detour = if params.longest_detour { Replace::LongestDetour } else { Replace::Detour };
    let replaced = pool.read().replace(&reverse, params.scratch, detour)?;
    pool.commit(&replaced)
}

/// Builds the graph of slots `0..count` at once: NN-Descent, rank-based reordering, then reverse edges.
pub(super) fn build(pool: &Pool, count: usize, params: &Params, progress: Progress<'_>) -> Result<()> {
    let nearest = nn_descent(pool, count, params, progress)?;
    let forward = pool.read().reorder(&nearest, params.degree)?;
    drop(nearest);
    let reverse = pool.read().group_by_target(&forward, 0..params.degree)?;
    let lists = pool.read().interleave(&forward, &reverse)?;
    pool.commit(&lists)
}

fn nn_descent(pool: &Pool, count: usize, params: &Params, progress: Progress<'_>) -> Result<Lists> {
    let width = params.intermediate_degree;
    let mut lists = pool.read().random_lists(count, width, params.seed)?;
    for round in 0..MOST_ROUNDS {
        progress(round as f32 / MOST_ROUNDS as f32)?;
        let reverse = pool.read().group_by_target(&lists, 0..width / 2)?;
        let renewed;
        (lists, renewed) = pool.read().descend(&lists, &reverse, FAN)?;
        if (renewed as f32) < SETTLED * (count * width) as f32 {
            break;
        }
    }
    Ok(lists)
}
