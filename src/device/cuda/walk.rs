//! The launch plans of the two ways to find neighbours: the walk, and the exact top-k.

use super::args::{self, CHUNK, Candidates, KEY, Probes, Table};
use super::call::Call;
use super::launch::{BUDGET, MOST_SHARED, Plan, WARP, narrow, workspace};
use super::plans::{Keys, Lists};
use super::pool::padded_row_bytes;
use crate::Result;
use crate::device::{Slot, Walk};

/// A bucket of the visited table holds two slots.
const BUCKET: usize = 2 * size_of::<Slot>();

/// `MOST_WALK_THREADS` of kernels/walk.cuh.
const MOST_THREADS: usize = 256;

/// The fewest candidates that are worth a warp of their own.
const SHORTEST_RUN: usize = 128;

/// The longest list that one warp keeps sorted at little cost. A larger k comes from merging such lists.
const LONGEST_LIST: usize = 1024;

/// The buckets of the visited table of a walk that follows about `edges` edges, with `room` for as many in shared memory.
///
/// A smaller table only forgets sooner, and lets more blocks be resident. With a bucket for every two edges a walk
/// scores some 3% of its rows twice, and with one for every four some 10%.
fn visited_buckets(edges: usize, slots: usize, room: usize) -> usize {
    let wanted = (edges / 2).min(1024).max(edges / 4).min(slots).clamp(64, 1 << 20);
    (if 3 * room >= 2 * wanted { wanted.min(room) } else { wanted }) & !1
}

/// What a walk scores.
#[derive(Clone, Copy)]
pub enum Reads {
    Rows,
    /// Rows, and only for the probes whose flags, at this address, are set.
    RowsFor(u64),
    /// The pool's codes, and the probes' own if they are queries.
    Codes {
        codes: args::Codes,
        queries: args::Codes,
    },
}

impl Call<'_> {
    /// Queues one kernel of [`walk`](Self::walk).
    pub fn launch_walk(&mut self, probes: Probes, beam: usize, found: Table, reads: Reads) -> Result<()> {
        let (pool, (entries, entry_count)) = (self.cuda.pool(), self.cuda.entries());
        let (count, degree) = (probes.count as usize, self.cuda.layout.degree);
        let (chunks, team_shift) = match reads {
            Reads::Codes { codes, .. } => (codes.chunks, codes.team_shift),
            _ => (pool.chunks, pool.team_shift),
        };
        let batch = degree.max(2 * WARP);
        let trail = (found.width as usize - beam).next_power_of_two().max(WARP);

        // With multiprocessors to spare, a probe gets more of them: several blocks score its entry points, and its
        // own block is wide enough to score a whole list at once. Otherwise narrow blocks keep more walks resident,
        // whose loads overlap each other's steering.
        let is_small = count <= self.cuda.gpu.info.multiprocessors;
        let lanes = degree << team_shift;
        let threads = if is_small { lanes.min(MOST_THREADS) } else { (lanes / 2).min(2 * WARP) };
        let mut scored_entries = Table::default();
        if is_small && entry_count > batch && matches!(reads, Reads::Rows) {
            let candidates = Candidates { with_owner: 1, ..Candidates::common(entries, entry_count, WARP) };
            let runs = self.keys(count * candidates.runs as usize, WARP)?.table;
            self.nearest(probes, candidates, runs)?;
            let width = candidates.runs * runs.width;
            scored_entries = Table { stride: width, width, ..runs };
        }

        let mut arrays = [chunks as usize * CHUNK, beam * KEY, trail * KEY, batch * KEY, 0];
        let room = MOST_SHARED.saturating_sub(workspace(&arrays)) / BUCKET;
        let buckets = visited_buckets(beam * degree + entry_count, self.cuda.used(), room);
        arrays[4] = buckets * BUCKET;

        let [entry_count, beam, batch, trail, buckets] = [entry_count, beam, batch, trail, buckets].map(|n| n as u32);
        let wanted = if let Reads::RowsFor(flags) = reads { flags } else { 0 };
        let walk = args::Walk { scored_entries, entries, wanted, entry_count, beam, batch, trail, buckets, unused: 0 };
        let plan = Plan::blocks_with(count, threads.max(1).next_multiple_of(WARP), &arrays);
        match reads {
            Reads::Codes { codes, queries } => {
                self.launch("walk_codes", plan, &[&pool, &probes, &walk, &found, &codes, &queries])
            }
            _ => self.launch("walk", plan, &[&pool, &probes, &walk, &found]),
        }
    }

    /// Writes a row of `found` for each run of each probe's candidates: the nearest, sorted.
    pub fn nearest(&mut self, probes: Probes, candidates: Candidates, found: Table) -> Result<()> {
        let tasks = narrow(probes.count as usize * candidates.runs as usize)? as usize;
        let arrays = [padded_row_bytes(&self.cuda.layout), found.width as usize * KEY];
        let plan = Plan::warps_with(if found.width == 0 { 0 } else { tasks }, &arrays);
        self.launch("nearest", plan, &[&self.cuda.pool(), &probes, &candidates, &found])
    }

    /// Each probe's nearest `k` of the same `count` slots, or of the live ones below `count` if `slots` is 0.
    pub fn top_k(&mut self, probes: Probes, slots: u64, count: usize, k: usize) -> Result<Keys> {
        let (rows, k) = (probes.count as usize, k.min(count).max(1));
        let to_fill_gpu = (WARP * self.cuda.gpu.info.multiprocessors).div_ceil(rows).min(count / SHORTEST_RUN);
        let mut runs = to_fill_gpu.max(if k > LONGEST_LIST { count.div_ceil(LONGEST_LIST) } else { 1 });
        if rows * count * KEY > BUDGET {
            runs = runs.min(BUDGET / (rows * k * KEY)).max(1);
        }
        let candidates = Candidates::common(slots, count, count.div_ceil(runs).max(1));
        let mut runs = candidates.runs as usize;
        let mut found = self.keys(rows * runs, k.min(candidates.run as usize))?;
        self.nearest(probes, candidates, found.table)?;
        while runs > 1 {
            let (pairs, width) = (runs.div_ceil(2), found.table.width as usize);
            let merged = self.keys(rows * pairs, k.min(2 * width))?;
            let plan = Plan::threads(rows * 2 * pairs * width);
            self.launch("merge_runs", plan, &[&found.table, &(rows as u32), &(runs as u32), &merged.table])?;
            (found, runs) = (merged, pairs);
        }
        Ok(found)
    }

    /// The primitive `walk`: each row is the walk's part and the mates' part side by side, then united.
    pub fn candidates(&mut self, slots: &[Slot], rule: &Walk) -> Result<Lists> {
        let (count, used) = (slots.len(), self.cuda.used());
        let keep = if rule.beam == 0 { 0 } else { rule.keep.max(rule.beam).min(used) };
        let width = keep + rule.mates.min(count.saturating_sub(1));
        let owners = self.upload(slots)?;
        let lists = Lists::new(self, &owners, 0..count, width)?;
        let probes = Probes::stored(owners.address, count);
        if keep > 0 {
            self.walk(probes, rule.beam.min(keep), lists.table.columns(0..keep))?;
        }
        let mates = Candidates::common(owners.address, count, count.max(1));
        self.nearest(probes, mates, lists.table.columns(keep..width))?;
        if 0 < keep && keep < width {
            self.launch("unite", Plan::warps_with(count, &[width * KEY]), &[&lists.table, &lists.count()])?;
        }
        Ok(lists)
    }
}
