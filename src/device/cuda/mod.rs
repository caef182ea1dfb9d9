//! The CUDA device. The pool and every plan stay in GPU memory; only the caller's rows and results, slot numbers and
//! counts cross the bus.
//!
//! Each primitive is one [`call::Call`]: a few launches of the kernels in kernels/, on streams that it has to itself.
//! The driver is loaded when a GPU is first asked for, so the library runs where there is none.

mod args;
mod bulk;
mod call;
mod channel;
mod codes;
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
mod walk;

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use parking_lot::RwLock;

pub use driver::{GpuInfo, gpus};
pub use pool::pool_bytes;

use self::driver::Gpu;
use self::kernels::Kernels;
use self::memory::{Buffer, Scratch};
use super::{
    Among, BadRow, Bridge, Description, Device, DeviceSpan, Groups, Hits, Host, InEdges, Layout, Lists, Neighbour,
    Prune, Queries, Refill, Replace, Rows, Search, Slot, State, Walk,
};
use crate::{Id, Result};

/// A pool on one GPU.
pub struct Cuda {
    gpu: &'static Gpu,
    kernels: Kernels,
    layout: Layout,
    /// Whether rows that are worth it get search codes.
    coded: bool,
    arrays: Option<pool::Arrays>,
    slots: usize,
    /// No slot from here on was ever written, so passes over the pool stop here.
    used: AtomicUsize,
    entries: RwLock<Option<(Buffer<Slot>, usize)>>,
    scratch: Arc<Scratch>,
}

impl Cuda {
    /// An empty pool on the GPU of this ordinal.
    pub fn new(layout: Layout, ordinal: usize) -> Result<Self> {
        let gpu = Gpu::get(ordinal)?;
        let (kernels, scratch) = (Kernels::load(gpu, layout.element)?, Scratch::new(gpu, true));
        Ok(Self {
            gpu,
            kernels,
            layout,
            coded: false,
            arrays: None,
            slots: 0,
            used: 0.into(),
            entries: None.into(),
            scratch,
        })
    }

    /// Sets whether an empty pool will keep search codes, for walks to read in place of `f32` rows.
    pub fn with_codes(self, coded: bool) -> Self {
        Self { coded, ..self }
    }

    /// Gives every plan a fresh allocation of its exact size. That is slow, but a memory checker then sees each
    /// buffer's bounds and unwritten bytes, which recycled scratch hides.
    pub fn without_recycling(self) -> Self {
        Self { scratch: Scratch::new(self.gpu, false), ..self }
    }

    fn used(&self) -> usize {
        self.used.load(Ordering::Relaxed)
    }

    /// The address and count of the entry points.
    fn entries(&self) -> (u64, usize) {
        self.entries.read().as_ref().map_or((0, 0), |(entries, count)| (entries.address, *count))
    }
}

impl Device for Cuda {
    fn layout(&self) -> Layout {
        self.layout
    }

    fn describe(&self) -> Description {
        Description {
            ordinal: Some(self.gpu.info.ordinal),
            name: self.gpu.info.name.clone(),
            host_bytes: self.gpu.channels.pinned_bytes(),
            device_bytes: self.arrays.iter().flatten().map(|array| array.bytes).sum::<usize>() + self.scratch.bytes(),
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
            Rows::Device(span) => self.call(|call| call.first_bad_row(span)),
        }
    }

    fn store(&self, slots: &[Slot], ids: &[Id], rows: Rows<'_>) -> Result<()> {
        self.claim(pool::end_of(slots.iter().copied()))?;
        self.call(|call| call.store(slots, ids, rows))
    }

    fn set_states(&self, changes: &[(Slot, State)]) -> Result<()> {
        self.claim(pool::end_of(changes.iter().map(|change| change.0)))?;
        self.call(|call| call.set_states(changes))
    }

    fn set_entries(&self, entries: &[Slot]) -> Result<()> {
        self.claim(pool::end_of(entries.iter().copied()))?;
        *self.entries.write() = match entries.len() {
            0 => None,
            count => Some((self.call(|call| call.upload(entries))?, count)),
        };
        Ok(())
    }

    fn read_rows(&self, slots: &[Slot], out: &mut [u8]) -> Result<()> {
        self.call(|call| call.read_rows(slots, out))
    }

    fn read_adjacency(&self, slots: Range<usize>, out: &mut [Slot]) -> Result<()> {
        self.call(|call| call.read_adjacency(slots, out))
    }

    fn write_adjacency(&self, first: usize, lists: &[Slot]) -> Result<()> {
        let targets = pool::end_of(lists.iter().copied().filter(|&slot| slot != Slot::NONE));
        self.claim(targets.max(first + lists.len() / self.layout.degree))?;
        self.call(|call| call.write_adjacency(first, lists))
    }

    fn deliver(&self, bytes: &[u8], to: DeviceSpan) -> Result<()> {
        let bytes = &bytes[..bytes.len().min(to.bytes)];
        self.call(|call| call.adopt(to).and_then(|()| call.upload_to(to.address, std::iter::once(bytes))))
    }

    fn search(&self, queries: Queries<'_>, request: &Search<'_>) -> Result<Hits> {
        self.call(|call| call.search(queries, request))
    }

    fn scan(&self, queries: Queries<'_>, k: usize, among: Among<'_>) -> Result<Hits> {
        self.call(|call| call.scan(queries, k, among))
    }

    fn walk(&self, slots: &[Slot], rule: &Walk) -> Result<Lists> {
        self.call(|call| call.candidates(slots, rule)).map(plans::Lists::held)
    }

    fn prune(&self, candidates: &Lists, rule: &Prune) -> Result<Lists> {
        self.call(|call| call.prune(candidates.contents()?, rule)).map(plans::Lists::held)
    }

    fn group_by_target(&self, lists: &Lists, columns: Range<usize>) -> Result<Groups> {
        let lists: &plans::Lists = lists.contents()?;
        let table = lists.table.columns(columns);
        let offers = args::Offers { owners: lists.owners(0), table, count: lists.count(), turned_from: 0 };
        self.call(|call| call.group(offers)).map(plans::Groups::held)
    }

    fn merge(&self, groups: &Groups, scratch: usize, rule: &Prune) -> Result<Lists> {
        self.call(|call| call.merge(groups.contents()?, scratch, rule)).map(plans::Lists::held)
    }

    fn replace(&self, groups: &Groups, scratch: usize, rule: Replace) -> Result<Lists> {
        self.call(|call| call.replace(groups.contents()?, scratch, rule)).map(plans::Lists::held)
    }

    fn in_edges(&self, hidden: &[Slot], _: Range<usize>) -> Result<InEdges> {
        self.call(|call| call.in_edges(hidden)).map(|in_edges| InEdges::new(in_edges.dirty.len, in_edges))
    }

    fn refill(&self, in_edges: &InEdges, part: Range<usize>, rule: &Refill) -> Result<(Lists, Vec<Slot>)> {
        self.call(|call| call.refill(in_edges.contents()?, part, rule)).map(|(patch, thin)| (patch.held(), thin))
    }

    fn bridge(&self, candidates: &Lists, rule: &Bridge) -> Result<Groups> {
        self.call(|call| call.bridge(candidates.contents()?, rule)).map(plans::Groups::held)
    }

    fn bypass(&self, in_edges: &InEdges, part: Range<usize>, keep: usize) -> Result<Lists> {
        self.call(|call| call.bypass(in_edges.contents()?, part, keep)).map(plans::Lists::held)
    }

    fn random_lists(&self, count: usize, width: usize, seed: u32) -> Result<Lists> {
        self.call(|call| call.random_lists(count, width, seed)).map(plans::Lists::held)
    }

    fn descend(&self, lists: &Lists, reverse: &Groups, fan: usize) -> Result<(Lists, usize)> {
        let (lists, renewed) = self.call(|call| call.descend(lists.contents()?, reverse.contents()?, fan))?;
        Ok((lists.held(), renewed))
    }

    fn reorder(&self, lists: &Lists, keep: usize) -> Result<Lists> {
        self.call(|call| call.reorder(lists.contents()?, keep)).map(plans::Lists::held)
    }

    fn interleave(&self, lists: &Lists, reverse: &Groups) -> Result<Lists> {
        self.call(|call| call.interleave(lists.contents()?, reverse.contents()?)).map(plans::Lists::held)
    }

    fn apply(&self, patch: &Lists, part: Range<usize>) -> Result<()> {
        self.call(|call| call.apply(patch.contents()?, part))
    }

    fn take_starved(&self, also: &[Slot], _: usize) -> Result<Vec<Slot>> {
        self.call(|call| call.take_starved(also))
    }

    fn hosts(&self, _: &[Slot], _: Host) -> Result<Groups> {
        Err(crate::Error::new(crate::ErrorKind::Unsupported, "the GPU cannot rescue starved vectors"))
    }

    fn read_owners(&self, lists: &Lists, part: Range<usize>) -> Result<Vec<Slot>> {
        Ok(self.read_lists(lists)?[part].iter().map(|list| list.0).collect())
    }

    fn read_lists(&self, lists: &Lists) -> Result<Vec<(Slot, Vec<Neighbour>)>> {
        self.call(|call| lists.contents::<plans::Lists>()?.read(call))
    }
}
