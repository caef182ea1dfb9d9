//! The batch primitives that both graphs are written against.
//!
//! A device owns a pool of slots. Each holds a row (one vector, as inserted), its id, a [`State`], an adjacency list of
//! at most `degree` slots, and the count of edges that point at it. Primitives that take `&self` *plan*: they read the
//! pool and return buffers that stay on the device. Those that take `&mut self` *commit*, and are short. A primitive
//! that fails has changed nothing, unless the device itself is lost.
//!
//! # Distances
//!
//! Smaller is always nearer, and wherever neighbours are ordered it is by (distance, slot), so that results do not
//! depend on scheduling. With `s(x)` the factor of [`Layout::scale`]:
//!
//! | Metric | Query distance (`search`, `scan`) | Link distance (between stored vectors) |
//! |---|---|---|
//! | L2 | `‖q - x‖²` | `‖a - b‖²` |
//! | Inner product | `-q·x` | `(‖a - b‖² * t) * t` with `t = s(a) * s(b)` |
//! | Cosine | `‖q s(q) - x s(x)‖²`, or 2 if either is a zero vector | the same, but 0 if both are zero vectors |
//!
//! The inner product's link distance is L2 between the inverted vectors `x / ‖x‖²`, which needs no bound on the norms.
//! A link distance of exactly 0 is replaced by [`twin_distance`].
//!
//! # The walk
//!
//! `search` and `walk` share Algorithm 1 of the paper. The beam starts as the nearest `beam` entry points. Its nearest
//! unexpanded member is expanded until none is left: each neighbour not scored before is scored, and the beam keeps
//! the nearest `beam`. The walk crosses every slot that it meets, whatever its state; only results are filtered.

mod buffers;
pub mod cpu;
pub mod cuda;
mod open;
mod request;
mod rows;
mod rules;
mod self_test;
mod slot;

use std::ops::Range;

pub use buffers::{Groups, Held, InEdges, Lists};
pub use open::{DeviceChoice, Opened, open};
pub use request::{Admit, Among, Bitset, Hits, Queries, Search};
pub use rows::{BadRow, DeviceSpan, Layout, Rows};
pub use rules::{Bridge, Prune, Refill, Replace, SPARE_ALPHA, SPARE_TRIES, Walk};
pub use slot::{Neighbour, Slot, State, mix, twin_distance};

use crate::{Id, Result};

/// Where a device is and what it holds.
#[derive(Clone, Debug, Default)]
pub struct Description {
    /// The GPU's ordinal, or `None` for the CPU.
    pub ordinal: Option<usize>,
    /// The GPU's model, or the CPU's SIMD level.
    pub name: String,
    /// Bytes of host memory, pinned and scratch included.
    pub host_bytes: usize,
    /// Bytes of GPU memory, scratch included.
    pub device_bytes: usize,
}

/// The grid that search codes are rounded to: component `i` is stored as a count of `step`s from `centre[i]`.
#[derive(Clone, Debug, PartialEq)]
pub struct CodeGrid {
    /// One finite value per dimension.
    pub centre: Vec<f32>,
    /// Finite and positive.
    pub step: f32,
    /// Whether stored vectors keep only every eighth step, in four bits. Queries keep every step.
    pub packed: bool,
}

/// A pool of vectors and adjacency lists, and the batch operations on it.
pub trait Device: Send + Sync {
    /// The shape of the pool.
    fn layout(&self) -> Layout;

    /// Where the device is and what it holds now.
    fn describe(&self) -> Description;

    /// How many vectors to link at once to keep this device busy.
    fn preferred_wave(&self) -> usize;

    /// How many queries to take at once: enough to keep the device busy, few enough not to hold up a commit.
    fn preferred_queries(&self) -> usize;

    // The pool.

    /// Grows the pool to at least `slots` slots, keeping its contents. New slots are vacant, with empty lists.
    fn grow(&mut self, slots: usize) -> Result<()>;

    /// Finds the first row that cannot be stored or searched for, by the rule of [`Layout::first_bad_row`].
    fn first_bad_row(&self, rows: Rows<'_>) -> Result<Option<BadRow>>;

    /// Stores row `i` and `ids[i]` in `slots[i]`. The slots are distinct and vacant, and stay vacant.
    fn store(&mut self, slots: &[Slot], ids: &[Id], rows: Rows<'_>) -> Result<()>;

    /// Sets the states of slots, all or none. A slot that becomes live is *touched* (see `take_starved`). One that
    /// becomes vacant has its list emptied, as by `apply`.
    fn set_states(&mut self, changes: &[(Slot, State)]) -> Result<()>;

    /// Sets the distinct slots that every walk starts from. With none, a walk finds nothing.
    fn set_entries(&mut self, entries: &[Slot]) -> Result<()>;

    /// Copies the rows of `slots` into `out`, back to back, as they were stored.
    fn read_rows(&self, slots: &[Slot], out: &mut [u8]) -> Result<()>;

    /// Copies the lists of a run of slots into `out`: `degree` entries each, padded with [`Slot::NONE`].
    fn read_adjacency(&self, slots: Range<usize>, out: &mut [Slot]) -> Result<()>;

    /// Fills the empty lists of the slots from `first` on, in the form of `read_adjacency`, and counts their edges.
    fn write_adjacency(&mut self, first: usize, lists: &[Slot]) -> Result<()>;

    /// Copies results into the caller's GPU memory, ordered on the caller's stream.
    fn deliver(&self, bytes: &[u8], to: DeviceSpan) -> Result<()>;

    // Queries.

    /// Walks the graph for each query, and returns the nearest `k` live, admitted members of its final beam.
    fn search(&self, queries: Queries<'_>, request: &Search<'_>) -> Result<Hits>;

    /// Returns the exact nearest `k` of the given vectors for each query, for any `k`.
    fn scan(&self, queries: Queries<'_>, k: usize, among: Among<'_>) -> Result<Hits>;

    // Planning an insert.

    /// Finds link candidates for each of the distinct `slots`, sorted, with no repeat and never the owner itself.
    fn walk(&self, slots: &[Slot], rule: &Walk) -> Result<Lists>;

    /// Chooses each owner's list from its sorted candidates and their cached distances (Algorithm 4).
    fn prune(&self, candidates: &Lists, rule: &Prune) -> Result<Lists>;

    /// `walk`, then `prune`. A device may prune each list while its candidates are still in cache.
    fn walk_and_prune(&self, slots: &[Slot], walk: &Walk, prune: &Prune) -> Result<Lists> {
        self.prune(&self.walk(slots, walk)?, prune)
    }

    /// Turns the edges at positions `columns` of each list around, and groups them by their new owner.
    fn group_by_target(&self, lists: &Lists, columns: Range<usize>) -> Result<Groups>;

    /// Plans each owner's list as its edges to slots that are not hidden, then those of the nearest `scratch` of its
    /// group that it lacks. If they are more than `degree`, they are scored, sorted and pruned by `rule` (Algorithm 5).
    fn merge(&self, groups: &Groups, scratch: usize, rule: &Prune) -> Result<Lists>;

    /// Plans each owner's list by offering it the nearest `scratch` of its group in turn. One that it has is skipped;
    /// else it is appended if there is room, and otherwise overwrites the edge that `rule` picks, if any (Algorithm 7).
    fn replace(&self, groups: &Groups, scratch: usize, rule: Replace) -> Result<Lists>;

    // Planning a delete.

    /// Builds the reverse graph of `hidden`, which is sorted and holds every hidden slot (Algorithm 8).
    fn in_edges(&self, hidden: &[Slot]) -> Result<InEdges>;

    /// Plans lists with no edge to a hidden slot for the dirty slots at positions `part` (Algorithm 8).
    /// Also returns, sorted, the *thin* ones: those for which a wanted replacement was not found.
    fn refill(&self, in_edges: &InEdges, part: Range<usize>, rule: &Refill) -> Result<(Lists, Vec<Slot>)>;

    /// Proposes edges around each hidden owner of `candidates`, which come from `walk` (Algorithm 6).
    fn bridge(&self, candidates: &Lists, rule: &Bridge) -> Result<Groups>;

    /// Finds candidates for the dirty slots at positions `part`: the nearest `keep` live slots among the owner's
    /// neighbours and its hidden neighbours' neighbours, sorted. This is FreshDiskANN's consolidation step.
    fn bypass(&self, in_edges: &InEdges, part: Range<usize>, keep: usize) -> Result<Lists>;

    // Planning a bulk build of slots `0..count`. In all of these lists, row `i` belongs to slot `i`.

    /// Gives each slot `v` the slots `(v + 1 + (mix(seed, v) + j * stride) % (count - 1)) % count` for `j` below
    /// `width`, scored and sorted, where `stride = (count - 1) / width` and `width < count`.
    fn random_lists(&self, count: usize, width: usize, seed: u32) -> Result<Lists>;

    /// One round of NN-Descent. A slot's *bridges* are the first `fan` of its list and the nearest `fan` of its group
    /// in `reverse`. Its new list is the nearest `width` of its old list, its bridges and their lists, without itself.
    /// Also returns how many entries, over all lists, are new.
    fn descend(&self, lists: &Lists, reverse: &Groups, fan: usize) -> Result<(Lists, usize)>;

    /// CAGRA's reordering: keeps the first `keep` of each list by (detours, position). Entry `j` of a list has a
    /// detour for each `i < j` such that the list of entry `i` holds it at a position below `j`.
    fn reorder(&self, lists: &Lists, keep: usize) -> Result<Lists>;

    /// CAGRA's reverse edges: each list becomes its first `degree / 2`, then its group in `reverse`, nearest first,
    /// then its other entries, skipping repeats and stopping at `degree`.
    fn interleave(&self, lists: &Lists, reverse: &Groups) -> Result<Lists>;

    // Committing and inspecting.

    /// Overwrites the lists of the owners at positions `part` of `patch`, whose lists hold at most `degree` entries.
    /// The slot that stood at a position whose content changes is *touched*.
    fn apply(&mut self, patch: &Lists, part: Range<usize>) -> Result<()>;

    /// Returns, sorted, the live slots with fewer than [`MIN_IN_DEGREE`] in-edges among `also` and those touched since
    /// the last call.
    fn take_starved(&mut self, also: &[Slot]) -> Result<Vec<Slot>>;

    /// Returns, sorted, the live slots that no path from an entry point leads to.
    fn unreachable(&self) -> Result<Vec<Slot>>;

    /// Copies planned lists to the host, each with its owner.
    fn read_lists(&self, lists: &Lists) -> Result<Vec<(Slot, Vec<Neighbour>)>>;

    // The grid of search codes, which a device may do without.

    /// The grid of the search codes, if there is one.
    fn code_grid(&self) -> Option<CodeGrid> {
        None
    }

    /// Fits a grid to the rows of `sample`, and returns it if it is clearly better than the present one.
    fn fit_code_grid(&self, _sample: &[Slot]) -> Option<CodeGrid> {
        None
    }

    /// Adopts a grid. Walks use the stored rows until `recode_some` has caught up.
    fn set_code_grid(&mut self, _grid: &CodeGrid) {}

    /// Re-encodes a bounded run of rows, and returns whether all are now on the grid.
    fn recode_some(&mut self) -> bool {
        true
    }
}

/// A live vector with fewer in-edges than this is *starved*: a walk would hardly find it.
pub const MIN_IN_DEGREE: u32 = 2;
