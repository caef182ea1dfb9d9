//! One instant of an index, which can be read at leisure while writes go on.

use std::ops::Range;
use std::sync::Arc;

use super::locks::{Shared, Turn};
use super::runs::{runs, used_slots};
use super::{Options, resize, with_room};
use crate::device::code::Codebook;
use crate::device::{Slot, State};
use crate::graph::{Frozen, Stop, Upkeep, go_on};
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
    /// Reads the row of every slot, which verifies those that are mapped.
    pub(super) fn verify_rows(&self, stop: Stop<'_>) -> Result<()> {
        let (row_bytes, mut rows) = (self.shared.layout.row_bytes(), Vec::new());
        runs(self.graph.roster().states().len(), row_bytes).try_for_each(|run| {
            go_on(stop)?;
            resize(&mut rows, run.len() * row_bytes, 0)?;
            self.shared.pool.read().read_rows(&run.map(Slot::at).collect::<Vec<_>>(), &mut rows)
        })
    }

    /// The index as it is now. Its ids and states are copied, and nothing else until it is overwritten.
    pub(super) fn capture(&self) -> Result<Capture> {
        let (pool, roster) = (&self.shared.pool, self.graph.roster());
        let (codebook, frozen) = (pool.read().codebook(), pool.freeze(roster.states())?);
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

    /// The bytes that each slot has beside its row and its list, if the device hands them out.
    pub fn code_bytes(&self) -> Option<usize> {
        self.frozen.code_bytes()
    }

    /// The ids of the slots of `run` that were live.
    pub fn live_ids(&self, run: Range<usize>) -> impl Iterator<Item = Id> {
        self.ids[run].iter().copied().filter(|&id| id != NO_ID)
    }

    /// Reads the rows of the slots of `run` that were in use.
    pub fn read_rows(&self, shared: &Shared, run: Range<usize>, rows: &mut Vec<u8>) -> Result<()> {
        let slots: Vec<_> = used_slots(self.states(), run).collect();
        resize(rows, slots.len() * shared.layout.row_bytes(), 0)?;
        self.frozen.read_rows(&**shared.pool.read(), &slots, rows)
    }

    /// Reads the codes of the slots of `run` that were in use.
    pub fn read_codes(&self, shared: &Shared, run: Range<usize>, codes: &mut Vec<u8>) -> Result<()> {
        let slots: Vec<_> = used_slots(self.states(), run).collect();
        resize(codes, slots.len() * self.code_bytes().unwrap_or(0), 0)?;
        self.frozen.read_codes(&**shared.pool.read(), &slots, codes)
    }

    /// Reads the padded lists of the slots of `run` that were in use.
    pub fn read_lists(&self, shared: &Shared, run: Range<usize>, lists: &mut Vec<Slot>) -> Result<()> {
        let degree = shared.layout.degree;
        resize(lists, run.len() * degree, Slot::NONE)?;
        self.frozen.read_lists(&**shared.pool.read(), run.clone(), lists)?;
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
