//! The CUDA device. The pool and every plan stay in GPU memory; only the caller's rows and results, slot numbers and
//! counts cross the bus.
//!
//! Each primitive is one [`call::Call`]: a few launches of the kernels in kernels/ that bear its name. [`queue`] says in
//! which order they run. The driver is loaded when a GPU is first asked for, so the library runs where there is none.

mod api;
mod args;
mod bulk;
mod call;
mod channel;
mod check;
mod codes;
mod combine;
mod commit;
mod delete;
mod driver;
mod insert;
mod kernels;
mod launch;
mod memory;
mod plans;
mod pool;
mod query;
mod queue;
mod rescue;
mod scan;
mod walk;

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

pub use driver::{GpuInfo, driver_version, gpus};
use parking_lot::Mutex;
pub use pool::pool_bytes;

use self::driver::Gpu;
use self::kernels::Kernels;
use self::memory::Scratch;
use super::code::{Codebook, Format};
use super::{
    Admit, Among, BadRow, Bridge, Description, Device, DeviceSpan, Groups, Hits, Host, InEdges, Layout, Lists,
    Neighbour, Prune, Queries, Refill, Replace, Rows, Search, Slot, State, Walk,
};
use crate::{Id, Result};

/// A pool on one GPU.
pub struct Cuda {
    gpu: &'static Gpu,
    kernels: Kernels,
    layout: Layout,
    /// The format of the search codes, if the pool has room for any.
    format: Option<Format>,
    book: Option<codes::Book>,
    arrays: Option<pool::Arrays>,
    slots: usize,
    used: AtomicUsize,
    queue: queue::Queue,
    /// The starved slots that `take_starved` has found and not yet returned.
    left_over: Mutex<Vec<Slot>>,
    combiner: combine::Combiner,
    scratch: Arc<Scratch>,
}

impl Cuda {
    /// An empty pool on the GPU of this ordinal.
    pub fn new(layout: Layout, ordinal: usize) -> Result<Self> {
        let gpu = Gpu::get(ordinal)?;
        Ok(Self {
            gpu,
            kernels: Kernels::load(gpu, layout.element)?,
            layout,
            format: None,
            book: None,
            arrays: None,
            slots: 0,
            used: 0.into(),
            queue: queue::Queue::default(),
            left_over: Mutex::default(),
            combiner: combine::Combiner::default(),
            scratch: Scratch::new(gpu, true),
        })
    }

    /// Sets whether an empty pool will keep search codes, for walks to read in place of the rows.
    pub fn with_codes(mut self, coded: bool) -> Self {
        self.format = codes::format(&self.layout, None).filter(|_| coded);
        self
    }

    /// Gives every plan a fresh allocation of its exact size. That is slow, but a memory checker then sees each
    /// buffer's bounds and unwritten bytes, which recycled scratch hides.
    pub fn without_recycling(mut self) -> Self {
        self.scratch = Scratch::new(self.gpu, false);
        self
    }

    /// Fails unless the GPU has room for a pool of `slots` slots now.
    pub fn expect_room(&self, slots: usize) -> Result<()> {
        let bytes = pool_bytes(&self.layout, slots, self.format.is_some());
        if bytes <= self.gpu.memory()?.0 { Ok(()) } else { Err(memory::exhausted(self.gpu, bytes)) }
    }
}

impl Device for Cuda {
    fn layout(&self) -> Layout {
        self.layout
    }

    fn describe(&self) -> Description {
        let arrays = self.arrays.iter().flat_map(pool::Arrays::each).map(|array| array.bytes);
        Description {
            ordinal: Some(self.gpu.info.ordinal),
            name: self.gpu.info.name.clone(),
            host_bytes: self.gpu.channels.pinned_bytes(),
            device_bytes: arrays.sum::<usize>() + self.scratch.bytes(),
        }
    }

    fn preferred_wave(&self) -> usize {
        pool::WAVE
    }

    fn preferred_queries(&self) -> usize {
        2 * query::PIECE
    }

    fn grow(&mut self, slots: usize) -> Result<()> {
        if slots > self.slots { self.grow_arrays(slots) } else { Ok(()) }
    }

    fn first_bad_row(&self, rows: Rows<'_>) -> Result<Option<BadRow>> {
        match rows {
            Rows::Host(bytes) => Ok(self.layout.first_bad_row(bytes)),
            Rows::Device(span) => self.read(|call| call.first_bad_row(span)),
        }
    }

    fn store(&self, slots: &[Slot], ids: &[Id], rows: Rows<'_>) -> Result<()> {
        self.claim(pool::end_of(slots.iter().copied()))?;
        self.write(|call| call.store(slots, ids, rows))
    }

    fn set_states(&self, changes: &[(Slot, State)]) -> Result<()> {
        self.claim(pool::end_of(changes.iter().map(|change| change.0)))?;
        self.write(|call| call.set_states(changes))
    }

    fn set_entries(&self, entries: &[Slot]) -> Result<()> {
        self.claim(pool::end_of(entries.iter().copied()))?;
        self.write(|call| call.set_entries(entries))
    }

    fn set_radius(&mut self, _: f32) {}

    fn read_rows(&self, slots: &[Slot], out: &mut [u8]) -> Result<()> {
        self.read(|call| call.read_rows(slots, out))
    }

    fn read_adjacency(&self, slots: Range<usize>, out: &mut [Slot]) -> Result<()> {
        self.write(|call| call.read_adjacency(slots, out))
    }

    fn write_adjacency(&self, first: usize, lists: &[Slot]) -> Result<()> {
        let targets = pool::end_of(lists.iter().copied().filter(|&slot| slot != Slot::NONE));
        self.claim(targets.max(first + lists.len() / self.layout.degree))?;
        self.write(|call| call.write_adjacency(first, lists))
    }

    fn deliver(&self, bytes: &[u8], to: DeviceSpan) -> Result<()> {
        let bytes = &bytes[..bytes.len().min(to.bytes)];
        self.read(|call| call.adopt(to).and_then(|()| call.upload_after_work(to.address, bytes)))
    }

    fn search(&self, queries: Queries<'_>, request: &Search<'_>) -> Result<Hits> {
        let (Rows::Host(rows), &[pick], Admit::All) = (queries.rows, queries.picks, request.admit) else {
            return self.read(|call| call.search(queries, request));
        };
        // This refuses a forked child before any lock is taken.
        drop(self.gpu.enter()?);
        self.catch_up()?;
        let row = &rows[pick * self.layout.row_bytes()..][..self.layout.row_bytes()];
        self.combiner.search((request.k, request.beam), row, |rows, count| {
            let picks: Vec<_> = (0..count).collect();
            self.read(|call| call.search(Queries { rows: Rows::Host(rows), picks: &picks }, request))
        })
    }

    fn scan(&self, queries: Queries<'_>, k: usize, among: Among<'_>) -> Result<Hits> {
        self.read(|call| call.scan(queries, k, among))
    }

    fn walk(&self, slots: &[Slot], rule: &Walk) -> Result<Lists> {
        self.write(|call| call.walk(slots, rule, None)).map(plans::Lists::held)
    }

    fn prune(&self, candidates: &Lists, rule: &Prune) -> Result<Lists> {
        self.write(|call| call.prune(candidates.contents()?, rule)).map(plans::Lists::held)
    }

    fn walk_and_prune(&self, slots: &[Slot], walk: &Walk, prune: &Prune) -> Result<Lists> {
        self.write(|call| call.walk(slots, walk, Some(prune))).map(plans::Lists::held)
    }

    fn group_by_target(&self, lists: &Lists, columns: Range<usize>) -> Result<Groups> {
        let lists: &plans::Lists = lists.contents()?;
        let table = lists.table.columns(columns);
        let offers = args::Offers { owners: lists.owners(0), table, count: lists.count(), turned_from: 0 };
        self.write(|call| call.group_by_target(offers)).map(plans::Groups::held)
    }

    fn merge(&self, groups: &Groups, scratch: usize, rule: &Prune) -> Result<Lists> {
        self.write(|call| call.merge(groups.contents()?, scratch, rule)).map(plans::Lists::held)
    }

    fn replace(&self, groups: &Groups, scratch: usize, rule: Replace) -> Result<Lists> {
        self.write(|call| call.replace(groups.contents()?, scratch, rule)).map(plans::Lists::held)
    }

    fn in_edges(&self, leaving: &[Slot], owners: Range<usize>) -> Result<InEdges> {
        self.write(|call| call.in_edges(leaving, owners)).map(|in_edges| InEdges::new(in_edges.len, in_edges))
    }

    fn refill(&self, in_edges: &InEdges, part: Range<usize>, rule: &Refill) -> Result<(Lists, Vec<Slot>)> {
        self.write(|call| call.refill(in_edges.contents()?, part, rule)).map(|(patch, thin)| (patch.held(), thin))
    }

    fn bridge(&self, candidates: &Lists, rule: &Bridge) -> Result<Groups> {
        self.write(|call| call.bridge(candidates.contents()?, rule)).map(plans::Groups::held)
    }

    fn bypass(&self, in_edges: &InEdges, part: Range<usize>, keep: usize) -> Result<Lists> {
        self.write(|call| call.bypass(in_edges.contents()?, part, keep)).map(plans::Lists::held)
    }

    fn hosts(&self, slots: &[Slot], rule: Host) -> Result<Groups> {
        self.write(|call| call.hosts(slots, rule)).map(plans::Groups::held)
    }

    fn random_lists(&self, count: usize, width: usize, seed: u32) -> Result<Lists> {
        self.write(|call| call.random_lists(count, width, seed)).map(plans::Lists::held)
    }

    fn descend(&self, lists: &Lists, reverse: &Groups, fan: usize) -> Result<(Lists, usize)> {
        let (lists, renewed) = self.write(|call| call.descend(lists.contents()?, reverse.contents()?, fan))?;
        Ok((lists.held(), renewed))
    }

    fn reorder(&self, lists: &Lists, keep: usize) -> Result<Lists> {
        self.write(|call| call.reorder(lists.contents()?, keep)).map(plans::Lists::held)
    }

    fn interleave(&self, lists: &Lists, reverse: &Groups) -> Result<Lists> {
        self.write(|call| call.interleave(lists.contents()?, reverse.contents()?)).map(plans::Lists::held)
    }

    fn apply(&self, patch: &Lists, part: Range<usize>) -> Result<()> {
        self.write(|call| call.apply(patch.contents()?, part))
    }

    fn take_starved(&self, also: &[Slot], most: usize) -> Result<Vec<Slot>> {
        self.write(|call| call.take_starved(also, most, &mut self.left_over.lock()))
    }

    fn read_owners(&self, lists: &Lists, part: Range<usize>) -> Result<Vec<Slot>> {
        self.write(|call| lists.contents::<plans::Lists>()?.read_owners(call, part))
    }

    fn read_lists(&self, lists: &Lists) -> Result<Vec<(Slot, Vec<Neighbour>)>> {
        self.write(|call| lists.contents::<plans::Lists>()?.read(call))
    }

    fn codebook(&self) -> Option<Arc<Codebook>> {
        self.book.as_ref().map(|book| book.codebook.clone())
    }

    fn set_codebook(&mut self, book: Arc<Codebook>) -> Result<()> {
        self.adopt_codebook(book)
    }

    fn recode(&self, slots: Range<usize>) -> Result<()> {
        self.write(|call| call.recode(slots))
    }
}
