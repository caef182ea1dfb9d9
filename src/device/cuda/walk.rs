//! The launch plan of beam search, and the primitive `walk`.

use super::args::{self, CHUNK, KEY, Probes, SeenShape, Table, WARP, WIDEST_BLOCK};
use super::call::Call;
use super::insert::add_pruner;
use super::launch::{Plan, workspace};
use super::plans::Lists;
use super::pool::padded_row_bytes;
use crate::Result;
use crate::device::{Prune, Slot, Walk};

/// The warps of a wide block that fetch lists ahead, and the longest lists that are worth it.
const FETCHERS: usize = 4;
const MOST_FETCHED_DEGREE: usize = 64;

/// The warps that a multiprocessor holds, at 80 registers a thread.
const RESIDENT_WARPS: usize = 24;

/// A wide block scores this many entry points at once.
const WIDE_BATCH: usize = 256;

/// A narrower beam says too little of how fine the codes are.
const NARROWEST_CODED_BEAM: usize = 8;

impl SeenShape {
    /// The visited table of a walk that follows about `edges` edges in a pool of `slots`.
    ///
    /// A smaller table only forgets sooner, and lets more walks be resident. Most edges lead to slots that were met
    /// before, so beyond 4 KB a place for every second edge is enough. It never passes 16 KB.
    pub fn new(edges: usize, slots: usize) -> Self {
        let places = edges.min(2048).max(edges / 2).min(slots);
        let bucket_bits = (places / 4).next_power_of_two().ilog2().clamp(4, 11);
        Self { bucket_bits, tag_bits: if slots >> bucket_bits < u16::MAX.into() { 16 } else { 32 } }
    }

    pub fn bytes(self) -> usize {
        size_of::<u64>() << self.bucket_bits
    }
}

/// How some probes walk, but for the end of their kernel.
pub struct Walks {
    pub arg: args::Walk,
    threads: usize,
    resident: usize,
    arrays: Vec<usize>,
}

impl Walks {
    pub fn plan(&self, probes: Probes) -> Plan {
        Plan::blocks_with(probes.count as usize, self.threads, &self.arrays).with_resident(self.resident)
    }
}

impl Call<'_> {
    /// The pool's codes if a walk of this beam is to read them, or else none.
    pub fn codes_for(&self, beam: usize) -> args::Codes {
        if self.view.is_coded && beam >= NARROWEST_CODED_BEAM { self.cuda.codes() } else { args::Codes::default() }
    }

    /// Walks for `count` probes that find `keep` slots each, in a list with room for `width`. `beam` is from 1 to `keep`.
    pub fn walks(&self, count: usize, [beam, keep, width]: [usize; 3], codes: args::Codes) -> Walks {
        let (layout, multiprocessors) = (&self.cuda.layout, self.cuda.gpu.info.multiprocessors);
        let (entries, entry_count) =
            self.view.entries.as_ref().map_or((0, 0), |(slots, count)| (slots.address, *count));

        // With multiprocessors to spare, a block is wide enough to score a whole list at once. Otherwise narrow blocks
        // keep more walks resident, whose loads overlap each other's steering.
        let is_wide = count <= multiprocessors;
        let fetchers = if is_wide && layout.degree <= MOST_FETCHED_DEGREE { FETCHERS } else { 0 };
        let useful = (layout.degree << self.pool().team_shift).div_ceil(WARP).min(WIDEST_BLOCK / WARP - FETCHERS);
        let scorers = (RESIDENT_WARPS * multiprocessors / count.max(1)).clamp(1, useful);
        let batch = layout.degree.max(if is_wide { entry_count.min(WIDE_BATCH) } else { 0 }).next_multiple_of(WARP);
        let trail = if keep == beam { 0 } else { (keep - beam).next_power_of_two().max(WARP) };

        let seen = SeenShape::new(beam * layout.degree + entry_count, self.cuda.slots);
        let ahead = if fetchers > 0 { (layout.degree + 1) * size_of::<Slot>() } else { 0 };
        let resident = workspace(&[batch * KEY, seen.bytes(), ahead, ahead * layout.degree]);
        let arrays = vec![padded_row_bytes(layout).max(codes.aim_bytes()).max(CHUNK), width * KEY, trail * KEY];
        let threads = (scorers + fetchers) * WARP;
        let [entry_count, beam, keep, batch, trail, fetchers] =
            [entry_count, beam, keep, batch, trail, fetchers].map(|count| count as u32);
        let arg = args::Walk { codes, aims: 0, entries, seen, entry_count, beam, keep, batch, trail, fetchers };
        Walks { arg, threads, resident, arrays }
    }

    /// The primitive `walk`, and `prune` if a rule is given. Wide blocks do both in one launch.
    pub fn walk(&mut self, slots: &[Slot], rule: &Walk, prune: Option<&Prune>) -> Result<Lists> {
        let (count, owners) = (slots.len(), self.upload(slots)?);
        let keep = if rule.beam == 0 { 0 } else { rule.keep.max(rule.beam).min(self.cuda.used()) };
        let probes = Probes::stored(owners.address, count);
        let mates = Lists::new(self, &owners, 0..count, rule.mates.min(count.saturating_sub(1)))?;
        self.nearest_of_common(probes, args::Candidates::common(owners.address, count, count.max(1)), mates.table)?;
        if keep == 0 {
            return match prune {
                Some(prune) => self.prune(&mates, prune),
                None => Ok(mates),
            };
        }

        let (beam, width) = (rule.beam.min(keep), keep + mates.width());
        let mut walks = self.walks(count, [beam, keep, width], self.codes_for(beam));
        let fused = prune.filter(|prune| walks.arg.fetchers > 0 && prune.keep > 0);
        let room = fused.map_or(0, |prune| {
            let sizes = [walks.threads, walks.resident, width, prune.compared(width)];
            add_pruner(&mut walks.arrays, &self.cuda.layout, sizes)
        });
        let lists = mates.sibling(self, fused.map_or(width, |prune| prune.keep))?;
        let (mates, rule): (Table, _) = (mates.table, fused.map(args::Prune::from).unwrap_or_default());
        self.launch(
            "walk",
            walks.plan(probes),
            &[&self.pool(), &probes, &walks.arg, &mates, &rule, &room, &lists.table],
        )?;
        match prune.filter(|_| fused.is_none()) {
            Some(prune) => self.prune(&lists, prune),
            None => Ok(lists),
        }
    }
}
