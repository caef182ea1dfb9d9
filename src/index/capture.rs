//! One instant of an index, which can be read at leisure while writes go on.

use std::ops::Range;
use std::sync::Arc;

use super::locks::{Shared, Turn};
use super::transfer::used_slots;
use super::{Options, with_room};
use crate::device::code::Codebook;
use crate::device::{Slot, State};
use crate::graph::{Frozen, Upkeep};
use crate::{Id, NO_ID, Result};

/// It holds no lock, and is read together with the [`Shared`] that it came from.
pub(super) struct Capture {
    pub options: Options,
    pub upkeep: Upkeep,
    pub codebook: Option<Arc<Codebook>>,
    /// The counts of live and of hidden slots.
    pub live: usize,
    pub hidden: usize,
    ids: Vec<Id>,
    frozen: Arc<Frozen>,
}

impl Turn<'_> {
    /// The index as it is now. Its ids and states are copied, and nothing else until it is overwritten.
    pub(super) fn capture(&self) -> Result<Capture> {
        let (pool, roster) = (&self.shared.pool, self.graph.roster());
        let (codebook, frozen) = (pool.read().codebook(), self.graph.freeze(pool)?);
        let (mut ids, upkeep) = (with_room(roster.states().len())?, self.graph.upkeep().try_clone()?);
        let directory = self.shared.directory.read();
        ids.extend_from_slice(directory.ids());
        ids.resize(roster.states().len(), NO_ID);
        let (options, live, hidden) = (directory.options.clone(), roster.live(), roster.hidden());
        Ok(Capture { options, upkeep, codebook, live, hidden, ids, frozen })
    }
}

impl Capture {
    /// The state of each slot that had ever been taken.
    pub fn states(&self) -> &[State] {
        self.frozen.states()
    }

    /// Reads the ids and rows of the slots of `run` that were in use. A hidden slot has [`NO_ID`].
    pub fn read_rows(&self, shared: &Shared, run: Range<usize>, ids: &mut Vec<Id>, rows: &mut Vec<u8>) -> Result<()> {
        let slots: Vec<_> = used_slots(self.states(), run).collect();
        ids.clear();
        ids.extend(slots.iter().map(|slot| self.ids[slot.index()]));
        resize(rows, slots.len() * shared.layout.row_bytes(), 0)?;
        self.frozen.read_rows(&shared.pool, &slots, rows)
    }

    /// Reads the padded lists of the slots of `run` that were in use.
    pub fn read_lists(&self, shared: &Shared, run: Range<usize>, lists: &mut Vec<Slot>) -> Result<()> {
        let degree = shared.layout.degree;
        resize(lists, run.len() * degree, Slot::NONE)?;
        self.frozen.read_lists(&shared.pool, run.clone(), lists)?;
        let mut end = 0;
        for slot in used_slots(self.states(), run.clone()) {
            let start = (slot.index() - run.start) * degree;
            lists.copy_within(start..start + degree, end);
            end += degree;
        }
        lists.truncate(end);
        Ok(())
    }
}

fn resize<T: Clone>(values: &mut Vec<T>, len: usize, value: T) -> Result<()> {
    values.try_reserve_exact(len.saturating_sub(values.len()))?;
    values.resize(len, value);
    Ok(())
}
