//! The safe API: ids, capacity, locking, validation, search planning and snapshots.
//!
//! The graph below knows only slots. This layer keeps the [`Directory`](directory::Directory) between ids and slots,
//! and changes it in the same instant as the slots' states. [`locks`] has the protocol that makes that so.

mod capture;
mod directory;
mod durable;
mod filling;
mod filter;
mod inspect;
mod iterate;
mod locks;
mod matching;
mod memory;
mod options;
mod plan;
mod process;
mod progress;
mod range;
mod route;
mod runs;
mod saves;
mod search;
mod search_options;
mod snapshot;
mod stop;
mod transfer;
mod vectors;
mod waves;
mod write;

use std::fmt;
use std::sync::Arc;

pub use filter::{Bitset, Filter};
pub use inspect::Stats;
pub use iterate::NeighbourIter;
pub(crate) use locks::expect_no_filtering;
pub use memory::Memory;
pub use options::{MAX_CAPACITY, MAX_DEGREE, MAX_DIM, Options, knobs};
pub use progress::{Progress, WriteOptions};
pub use range::Ranges;
pub use search::{MAX_K, Neighbours, Output};
pub use search_options::SearchOptions;
pub use snapshot::{LoadOptions, SNAPSHOT_VERSION, SaveOptions, SnapshotInfo};
pub use vectors::{Element, Vectors};

use crate::device::cpu;
use crate::graph::{NEVER, Upkeep};
use crate::{ElementType, Metric, Result};
use filling::Filling;
use locks::Shared;

/// A set of vectors under the caller's ids, and a graph over them that is repaired in place as they come and go.
///
/// Every method takes `&self`, and any number of threads may call them at once. Searches run during writes, and
/// small inserts beside each other.
pub struct Index {
    /// Shared with the iterators, which may outlive the handle.
    shared: Arc<Shared>,
}

impl Index {
    /// Creates an empty index, and allocates room for [`Options::capacity`] vectors.
    pub fn new(options: &Options) -> Result<Self> {
        let mut parts = Filling::open(options)?.finish(Upkeep::default(), NEVER)?;
        parts.allocate()?;
        Ok(parts.into_index())
    }

    /// Components per vector.
    pub fn dim(&self) -> usize {
        self.shared.layout.dim
    }

    /// The type of each component.
    pub fn element(&self) -> ElementType {
        self.shared.layout.element
    }

    /// How vectors are scored.
    pub fn metric(&self) -> Metric {
        self.shared.layout.metric
    }

    /// Bytes per vector, as passed in and read back.
    pub fn row_bytes(&self) -> usize {
        self.shared.layout.row_bytes()
    }

    /// The count of live vectors.
    pub fn len(&self) -> usize {
        self.shared.gauges.live()
    }

    /// Whether no vector is live.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }
}

impl Drop for Index {
    fn drop(&mut self) {
        if let Some(journal) = self.shared.journal.get() {
            journal.close(&self.shared);
        }
    }
}

impl fmt::Debug for Index {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Index")
            .field("dim", &self.dim())
            .field("element", &self.element())
            .field("metric", &self.metric())
            .field("len", &self.len())
            .finish_non_exhaustive()
    }
}

/// The name of the SIMD kernels that the CPU device uses on this machine.
pub fn simd_level() -> &'static str {
    cpu::simd_name()
}

/// `len` copies of `value`, or an error if memory runs out. For sizes that the caller's input decides.
fn filled<T: Clone>(len: usize, value: T) -> Result<Vec<T>> {
    let mut values = with_room(len)?;
    values.resize(len, value);
    Ok(values)
}

/// An empty vector with room for `len` values, or an error if memory runs out.
fn with_room<T>(len: usize) -> Result<Vec<T>> {
    let mut values = Vec::new();
    values.try_reserve_exact(len)?;
    Ok(values)
}

/// Sets the length of a buffer, or fails if memory runs out.
fn resize<T: Clone>(buffer: &mut Vec<T>, len: usize, value: T) -> Result<()> {
    buffer.try_reserve_exact(len.saturating_sub(buffer.len()))?;
    buffer.resize(len, value);
    Ok(())
}

/// Runs `work` on each task, on at most `threads` threads, or on all cores if that is 0.
fn try_for_each<T>(
    threads: usize,
    tasks: impl ExactSizeIterator<Item = T> + Send,
    work: impl Fn(T) -> Result<()> + Sync,
) -> Result<()> {
    cpu::try_for_each(if threads == 0 { cpu::cores() } else { threads }, tasks, work)
}
