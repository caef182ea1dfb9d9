//! Vamana and CAGRA, each written once against the device trait.
//!
//! A [`Graph`] belongs to the one writer; the [`Pool`] is shared with searches. Every update *plans* under the pool's
//! shared lock and *commits* under its exclusive lock, a bounded number of lists at a time. The graph knows slots, not
//! ids. An insert is [`add`](Graph::add), [`publish`](Graph::publish) and [`settle`](Graph::settle) for each wave; a
//! delete is `publish` and `settle`. Only `publish` changes what a search may return, so a caller that holds its own
//! lock around it changes its ids in the same instant.

mod cagra;
mod check;
mod entries;
mod params;
mod repair;
mod rescue;
mod roster;
mod vamana;

use parking_lot::RwLock;

pub use check::{Report, check};
pub use params::{KNOBS, Params};
pub use roster::Roster;

use crate::device::{Device, Lists, Rows, Slot, State};
use crate::{GraphKind, Id, Result};

/// The device, shared between the writer and any number of searches.
pub type Pool = RwLock<Box<dyn Device>>;

/// Told the finished fraction of a long step. An error stops the step.
pub type Progress<'a> = &'a mut dyn FnMut(f32) -> Result<()>;

/// The most lists or slots that one hold of the exclusive lock changes.
const COMMIT: usize = 8192;

/// The most rows that a code grid is fitted to, and the fewest that are worth one.
const CODE_SAMPLE: std::ops::RangeInclusive<usize> = 128..=1024;

/// What a snapshot must keep, beside the pool and the slots' states, for the graph to evolve as it would have.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Upkeep {
    /// Where walks start: distinct slots, live or hidden.
    pub entries: Vec<Slot>,
    /// Inserts and deletes so far. The other counts are its value at the last run of a periodic task.
    pub changes: u64,
    /// When the entry points were last drawn.
    pub entries_drawn_at: u64,
    /// When the code grid was last compared with the data.
    pub codes_checked_at: u64,
    /// When unreachable vectors were last looked for.
    pub reconnected_at: u64,
}

/// The writer's side of a graph.
pub struct Graph {
    params: Params,
    roster: Roster,
    upkeep: Upkeep,
}

impl Graph {
    /// A graph for an empty pool.
    pub fn new(params: Params) -> Self {
        Self { params, roster: Roster::default(), upkeep: Upkeep::default() }
    }

    /// A graph for a pool that was filled from a snapshot or another pool: rows, lists, states and, if it had one, its
    /// code grid. `states` covers the slots in use, and the caller has checked that edges and entries point at them.
    pub fn resume(params: Params, states: Vec<State>, upkeep: Upkeep, pool: &Pool) -> Result<Self> {
        let graph = Self { params, roster: Roster::from_states(states)?, upkeep };
        pool.write().set_entries(&graph.upkeep.entries)?;
        // The filling touched every slot, which the graph that was saved had already dealt with.
        pool.write().take_starved(&[])?;
        // The slots are in use either way; a grid is missing when the graph comes from a device that has none.
        if pool.read().code_grid().is_none() && graph.upkeep.codes_checked_at > 0 {
            graph.refit_codes(pool, &graph.roster.sample(*CODE_SAMPLE.end(), graph.seed()));
        }
        while !pool.write().recode_some() {}
        Ok(graph)
    }

    /// The tuning.
    pub fn params(&self) -> &Params {
        &self.params
    }

    /// The state of each slot.
    pub fn roster(&self) -> &Roster {
        &self.roster
    }

    /// The entry points and the periodic tasks' counts.
    pub fn upkeep(&self) -> &Upkeep {
        &self.upkeep
    }

    /// Grows the pool to at least `slots` slots. On failure it holds what it held.
    pub fn grow(&mut self, pool: &Pool, slots: usize) -> Result<()> {
        if slots > self.roster.slots() {
            self.roster.reserve(slots)?;
            pool.write().grow(slots)?;
            self.roster.set_slots(slots);
        }
        Ok(())
    }

    /// How many of `remaining` rows the next `add` should take.
    pub fn insert_wave(&self, pool: &Pool, remaining: usize) -> usize {
        if self.builds_in_bulk(remaining) {
            return remaining;
        }
        let wave = self.params.wave.unwrap_or_else(|| pool.read().preferred_wave());
        let (live, degree) = (self.roster.live(), self.params.degree);
        // Vectors of one wave see few of each other or none, so a wave must not outnumber the graph that it joins.
        remaining.min(wave).min(if live <= degree { degree + 1 - live } else { live })
    }

    /// How many of `remaining` live vectors the next `publish` should hide before a `settle`.
    pub fn delete_wave(&self, remaining: usize) -> usize {
        let live = self.roster.live();
        // A repair takes its replacements from the survivors, so most of the graph must survive each wave.
        if remaining >= live { remaining } else { remaining.min((live / 4).max(16)) }
    }

    /// Stores and links one wave, for which the roster has vacant slots. Searches do not return it until it is
    /// published. On failure its slots are hidden, to be freed by the next repair.
    pub fn add(&mut self, pool: &Pool, ids: &[Id], rows: Rows<'_>, progress: Progress<'_>) -> Result<Vec<Slot>> {
        let in_bulk = self.builds_in_bulk(ids.len());
        let slots = self.roster.take(ids.len())?;
        let linked = store(pool, &slots, ids, rows)
            .and_then(|()| if in_bulk { self.build(pool, &slots, progress) } else { self.link(pool, &slots) });
        match linked {
            Ok(()) => Ok(slots),
            Err(error) => {
                self.abandon(&slots);
                Err(error)
            }
        }
    }

    /// Gives up slots that `add` returned and `publish` did not take.
    pub fn abandon(&mut self, slots: &[Slot]) {
        // Edges may point at them. The device learns that they are hidden when the repair begins.
        self.roster.set(slots, State::Hidden);
    }

    /// In one commit, makes slots from `add` live and hides live ones. On failure nothing has changed.
    pub fn publish(&mut self, pool: &Pool, added: &[Slot], deleted: &[Slot]) -> Result<()> {
        let changes: Vec<_> = with_state(added, State::Live).chain(with_state(deleted, State::Hidden)).collect();
        let mut device = pool.write();
        if self.upkeep.entries.is_empty() && !added.is_empty() {
            // Until `settle` draws them properly. Should the next step fail, a hidden entry point does no harm.
            device.set_entries(&added[..1])?;
            self.upkeep.entries = added[..1].to_vec();
        }
        device.set_states(&changes)?;
        self.roster.set(added, State::Live);
        self.roster.set(deleted, State::Hidden);
        self.upkeep.changes = self.upkeep.changes.wrapping_add(changes.len() as u64);
        Ok(())
    }

    /// Does whatever upkeep is due after a `publish`. Each task's period is a share of the index, so that its cost per
    /// change does not grow with the index.
    pub fn settle(&mut self, pool: &Pool) -> Result<()> {
        let hidden = self.roster.hidden().len();
        if hidden as f64 > f64::from(self.params.repair_threshold) * self.roster.live() as f64 {
            self.repair(pool)?;
        }
        if self.is_due(self.upkeep.entries_drawn_at, self.params.entry_period()) {
            self.draw_entries(pool)?;
        }
        if self.roster.live() >= *CODE_SAMPLE.start() && self.is_due(self.upkeep.codes_checked_at, 0.125) {
            self.upkeep.codes_checked_at = self.upkeep.changes;
            self.refit_codes(pool, &self.roster.sample(*CODE_SAMPLE.end(), self.seed()));
        }
        self.rescue_starved(pool)?;
        if self.params.rescue && self.is_due(self.upkeep.reconnected_at, 0.25) {
            self.reconnect(pool)?;
        }
        Ok(())
    }

    /// Bytes of host memory, beside the device's.
    pub fn host_bytes(&self) -> usize {
        self.roster.bytes() + size_of_val(self.upkeep.entries.as_slice())
    }

    fn builds_in_bulk(&self, rows: usize) -> bool {
        self.params.nn_descent && self.roster.in_use() == 0 && rows > 4 * self.params.intermediate_degree
    }

    fn build(&self, pool: &Pool, slots: &[Slot], progress: Progress<'_>) -> Result<()> {
        let sample: Vec<_> = slots.iter().step_by(slots.len().div_ceil(*CODE_SAMPLE.end())).copied().collect();
        self.refit_codes(pool, &sample);
        cagra::build(pool, slots.len(), &self.params, progress)
    }

    /// Gives stored vectors their lists, and their neighbours edges back.
    fn link(&self, pool: &Pool, slots: &[Slot]) -> Result<()> {
        let mut params = self.params.clone();
        if self.roster.live() <= params.degree {
            // The first vectors all meet each other, so that a CAGRA graph starts complete and every list stays full.
            (params.mates, params.reverse_edges) = (params.degree, params.degree);
        }
        match params.kind {
            GraphKind::Vamana => vamana::link(pool, slots, &params),
            GraphKind::Cagra => cagra::link(pool, slots, &params),
        }
    }

    fn refit_codes(&self, pool: &Pool, sample: &[Slot]) {
        let better = if self.params.codes { pool.read().fit_code_grid(sample) } else { None };
        if let Some(grid) = better {
            pool.write().set_code_grid(&grid);
            while !pool.write().recode_some() {}
        }
    }

    /// Whether the changes since `last` have reached `share` of the live vectors.
    fn is_due(&self, last: u64, share: f64) -> bool {
        let since = self.upkeep.changes.wrapping_sub(last);
        since > 0 && since as f64 >= share * self.roster.live() as f64
    }

    /// A seed that depends on the caller's and on the count of changes.
    fn seed(&self) -> u32 {
        crate::device::mix(self.params.seed, self.upkeep.changes as u32)
    }
}

/// Applies a patch, letting searches in between its parts. Each list is valid on its own.
pub fn commit(pool: &Pool, patch: &Lists) -> Result<()> {
    parts(patch.len(), COMMIT).try_for_each(|part| pool.write().apply(patch, part))
}

/// Cuts `0..len` into runs of at most `most`.
pub fn parts(len: usize, most: usize) -> impl Iterator<Item = std::ops::Range<usize>> {
    (0..len).step_by(most).map(move |start| start..len.min(start + most))
}

fn store(pool: &Pool, slots: &[Slot], ids: &[Id], rows: Rows<'_>) -> Result<()> {
    let row_bytes = pool.read().layout().row_bytes();
    parts(slots.len(), COMMIT)
        .try_for_each(|part| pool.write().store(&slots[part.clone()], &ids[part.clone()], rows.slice(part, row_bytes)))
}

fn with_state(slots: &[Slot], state: State) -> impl Iterator<Item = (Slot, State)> {
    slots.iter().map(move |&slot| (slot, state))
}
