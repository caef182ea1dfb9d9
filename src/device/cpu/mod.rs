//! The CPU device: SIMD kernels, search codes, huge pages and one thread pool for the process.
//!
//! Without a code grid it follows the rules of the primitives to the letter, and is the reference for other devices.
//! With one, link distances come from the codes wherever they are fine enough; scores never do.

mod adopt;
mod beam;
mod bulk;
mod choose;
mod codes;
mod cores;
mod delete;
mod edges;
mod fit;
mod groups;
mod insert;
mod kernels;
mod memory;
mod plan;
mod probe;
mod replace;
mod scratch;
mod search;
mod states;
mod store;
mod threads;
mod walker;
pub mod work;

use std::ops::Range;
use std::sync::atomic::Ordering::Release;

use plan::Plan;
use scratch::{Recycler, with_worker};
use store::Store;

use super::{
    Among, BadRow, Bridge, CodeGrid, Description, Device, DeviceSpan, Groups, Hits, Host, InEdges, Layout, Lists,
    Neighbour, Prune, Queries, Refill, Replace, Rows, Search, Slot, State, Walk,
};
use crate::{ElementType, Error, ErrorKind, Id, Metric, Result};

/// Rows or lists per task of a commit.
const COMMIT_GRAIN: usize = 128;

/// A pool in host memory.
pub struct Cpu {
    store: Store,
    recycler: Recycler,
    /// The most threads of a call, and how many of them had cores when the pool was made.
    threads: usize,
    cores: usize,
}

impl Cpu {
    /// An empty pool whose calls use at most `threads` threads; 0 means one per core.
    pub fn new(layout: Layout, threads: usize) -> Self {
        let threads = if threads == 0 { usize::MAX } else { threads };
        Self { store: Store::new(layout), recycler: Recycler::default(), threads, cores: threads.min(threads::cores()) }
    }

    /// Sets whether an empty pool expects to be given a code grid.
    pub fn with_codes(mut self, coded: bool) -> Self {
        // Walks then read few rows. Those are most of the pool, and small pages waste no end and are quick to provide:
        // a hypervisor that takes free huge pages back can make them a third of the time of a build.
        if coded && kernels::code_stride(&self.store.layout) > 0 {
            self.store.rows.forgo_huge_pages();
        }
        self
    }

    /// Rows per task: at most `most`, and fewer if that would leave threads idle.
    fn grain(&self, rows: usize, most: usize) -> usize {
        rows.div_ceil(self.cores.max(2)).clamp(scratch::LANES, most)
    }
}

/// The bytes of a pool of `slots` slots, with or without search codes.
pub fn pool_bytes(layout: Layout, slots: usize, codes: bool) -> usize {
    slots.saturating_mul(Store::slot_bytes(&layout) + if codes { kernels::code_stride(&layout) } else { 0 })
}

/// The SIMD level that a new pool would use.
pub fn simd_name() -> &'static str {
    kernels::Kernels::best(&Layout { dim: 1, element: ElementType::F32, metric: Metric::L2, degree: 2 }).name
}

fn host_rows(rows: Rows<'_>) -> Result<&[u8]> {
    match rows {
        Rows::Host(bytes) => Ok(bytes),
        Rows::Device(_) => Err(no_gpu_memory()),
    }
}

fn no_gpu_memory() -> Error {
    Error::new(ErrorKind::Unsupported, "the index is on the CPU and cannot use GPU memory; pass host memory")
}

impl Device for Cpu {
    fn layout(&self) -> Layout {
        self.store.layout
    }

    fn describe(&self) -> Description {
        let host_bytes = self.store.bytes() + self.recycler.bytes();
        Description { ordinal: None, name: self.store.kernels.name.into(), host_bytes, device_bytes: 0 }
    }

    // Not a function of the thread count, since the wave shapes the graph.
    fn preferred_wave(&self) -> usize {
        512
    }

    fn preferred_queries(&self) -> usize {
        512 * self.cores
    }

    fn grow(&mut self, slots: usize) -> Result<()> {
        self.store.grow(slots)
    }

    fn first_bad_row(&self, rows: Rows<'_>) -> Result<Option<BadRow>> {
        Ok(self.store.layout.first_bad_row(host_rows(rows)?))
    }

    fn store(&self, slots: &[Slot], ids: &[Id], rows: Rows<'_>) -> Result<()> {
        const GRAIN: usize = COMMIT_GRAIN / 4;
        let rows = host_rows(rows)?.chunks(GRAIN * self.store.layout.row_bytes());
        self.store.extend_to(slots.iter().copied());
        threads::for_each(
            self.threads,
            slots.chunks(GRAIN).zip(ids.chunks(GRAIN)).zip(rows),
            |((slots, ids), rows)| {
                with_worker(|worker| self.store.put(slots, ids, rows, &mut worker.chooser.probe));
            },
        );
        Ok(())
    }

    fn set_states(&self, changes: &[(Slot, State)]) -> Result<()> {
        let store = &self.store;
        store.extend_to(changes.iter().map(|change| change.0));
        if changes.iter().any(|change| change.1 != State::Live) {
            threads::for_each(self.threads, changes.chunks(COMMIT_GRAIN), |changes| store.retire_lists(changes));
        }
        store.states.change(changes);
        changes.iter().filter(|change| change.1 == State::Live).for_each(|change| store.touched.insert(change.0));
        Ok(())
    }

    fn set_entries(&self, entries: &[Slot]) -> Result<()> {
        *self.store.entries.write() = entries.into();
        Ok(())
    }

    fn read_rows(&self, slots: &[Slot], out: &mut [u8]) -> Result<()> {
        for (&slot, out) in slots.iter().zip(out.chunks_exact_mut(self.store.layout.row_bytes())) {
            out.copy_from_slice(&self.store.rows().row(slot)[..out.len()]);
        }
        Ok(())
    }

    fn read_adjacency(&self, slots: Range<usize>, out: &mut [Slot]) -> Result<()> {
        self.store.read_lists(slots, out);
        Ok(())
    }

    fn write_adjacency(&self, first: usize, lists: &[Slot]) -> Result<()> {
        let (store, degree) = (&self.store, self.store.layout.degree);
        store.extend_to((first..first + lists.len() / degree).map(Slot::at));
        threads::for_each(self.threads, lists.chunks(COMMIT_GRAIN * degree).enumerate(), |(task, lists)| {
            let owners: [_; COMMIT_GRAIN] = std::array::from_fn(|at| Slot::at(first + task * COMMIT_GRAIN + at));
            store.set_lists(&owners[..lists.len() / degree], |at| &lists[at * degree..][..degree]);
        });
        Ok(())
    }

    fn deliver(&self, _: &[u8], _: DeviceSpan) -> Result<()> {
        Err(no_gpu_memory())
    }

    fn search(&self, queries: Queries<'_>, request: &Search<'_>) -> Result<Hits> {
        self.search_graph(queries, request)
    }

    fn scan(&self, queries: Queries<'_>, k: usize, among: Among<'_>) -> Result<Hits> {
        self.scan_rows(queries, k, among)
    }

    fn walk(&self, slots: &[Slot], rule: &Walk) -> Result<Lists> {
        self.find_candidates(slots, rule, None)
    }

    fn walk_and_prune(&self, slots: &[Slot], walk: &Walk, prune: &Prune) -> Result<Lists> {
        self.find_candidates(slots, walk, Some(prune))
    }

    fn prune(&self, candidates: &Lists, rule: &Prune) -> Result<Lists> {
        self.prune_lists(candidates.contents()?, rule)
    }

    fn group_by_target(&self, lists: &Lists, columns: Range<usize>) -> Result<Groups> {
        self.turn_around(lists.contents()?, columns)
    }

    fn merge(&self, groups: &Groups, scratch: usize, rule: &Prune) -> Result<Lists> {
        self.merge_groups(groups.contents()?, scratch, rule)
    }

    fn replace(&self, groups: &Groups, scratch: usize, rule: Replace) -> Result<Lists> {
        self.replace_edges(groups.contents()?, scratch, rule)
    }

    fn in_edges(&self, leaving: &[Slot], owners: Range<usize>) -> Result<InEdges> {
        self.reverse_graph(leaving, owners)
    }

    fn refill(&self, in_edges: &InEdges, part: Range<usize>, rule: &Refill) -> Result<(Lists, Vec<Slot>)> {
        self.refill_lists(in_edges.contents()?, part, rule)
    }

    fn bridge(&self, candidates: &Lists, rule: &Bridge) -> Result<Groups> {
        self.bridge_gaps(candidates.contents()?, rule)
    }

    fn bypass(&self, in_edges: &InEdges, part: Range<usize>, keep: usize) -> Result<Lists> {
        self.bypass_hidden(in_edges.contents()?, part, keep)
    }

    fn hosts(&self, starved: &[Slot], rule: Host) -> Result<Groups> {
        self.offer_to_hosts(starved, rule)
    }

    fn random_lists(&self, count: usize, width: usize, seed: u32) -> Result<Lists> {
        self.random_graph(count, width, seed)
    }

    fn descend(&self, lists: &Lists, reverse: &Groups, fan: usize) -> Result<(Lists, usize)> {
        self.descend_once(lists.contents()?, reverse.contents()?, fan)
    }

    fn reorder(&self, lists: &Lists, keep: usize) -> Result<Lists> {
        self.reorder_by_rank(lists.contents()?, keep)
    }

    fn interleave(&self, lists: &Lists, reverse: &Groups) -> Result<Lists> {
        self.add_reverse_edges(lists.contents()?, reverse.contents()?)
    }

    fn apply(&self, patch: &Lists, part: Range<usize>) -> Result<()> {
        let patch: &Plan = patch.contents()?;
        threads::for_each(
            self.threads,
            patch.owners[part.clone()].chunks(COMMIT_GRAIN).enumerate(),
            |(task, owners)| {
                self.store.set_lists(owners, |at| patch.padded(part.start + task * COMMIT_GRAIN + at));
            },
        );
        Ok(())
    }

    fn take_starved(&self, also: &[Slot], most: usize) -> Result<Vec<Slot>> {
        Ok(self.store.take_starved(also, most))
    }

    fn read_owners(&self, lists: &Lists, part: Range<usize>) -> Result<Vec<Slot>> {
        Ok(lists.contents::<Plan>()?.owners[part].to_vec())
    }

    fn read_lists(&self, lists: &Lists) -> Result<Vec<(Slot, Vec<Neighbour>)>> {
        let plan: &Plan = lists.contents()?;
        Ok(plan.owners.iter().enumerate().map(|(row, &owner)| (owner, plan.entries(row).collect())).collect())
    }

    fn code_grid(&self) -> Option<CodeGrid> {
        self.store.code_grid()
    }

    fn takes_code_grid(&self) -> bool {
        kernels::code_stride(&self.store.layout) > 0
    }

    fn fit_code_grid(&self, sample: &[Slot]) -> Result<Option<CodeGrid>> {
        Ok(with_worker(|worker| self.store.fit_code_grid(sample, &mut worker.chooser.probe)))
    }

    fn set_code_grid(&mut self, grid: &CodeGrid) {
        self.store.set_code_grid(grid);
    }

    fn recode(&self, slots: Range<usize>) -> Result<()> {
        let end = slots.end.min(self.store.end());
        threads::for_each(self.threads, (slots.start..end).step_by(COMMIT_GRAIN), |first| {
            let run = (first..end.min(first + COMMIT_GRAIN)).map(Slot::at);
            with_worker(|worker| run.for_each(|slot| self.store.encode(slot, &mut worker.chooser.probe)));
        });
        self.store.codes.complete.store(slots.end == usize::MAX, Release);
        Ok(())
    }
}
