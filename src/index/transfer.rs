//! Moving an index into a new pool: a smaller one, or one on another device.

use super::filling::{Filling, Parts};
use super::locks::Writer;
use super::options::slots_for;
use super::runs::{list_bytes, runs, used_slots};
use super::{Index, filled};
use crate::device::{Slot, State};
use crate::graph::{NEVER, Stop, Upkeep, go_on};
use crate::{DeviceChoice, Result};

impl Index {
    /// Repairs pending deletes and moves the live vectors into a pool of just their size, which becomes the capacity.
    /// Both pools exist for a moment. Searches go on, and on failure the index keeps the old one.
    pub fn compact(&self) -> Result<()> {
        self.compact_with(NEVER)
    }

    /// [`compact`](Self::compact), with a way to stop as in [`repair_with`](Self::repair_with).
    pub fn compact_with(&self, stop: &dyn Fn() -> bool) -> Result<()> {
        let mut writer = self.shared.writer()?;
        go_on(stop)?;
        writer.graph.free_hidden(&self.shared.pool, stop)?;
        let directory = self.shared.directory.read();
        let (options, here) = (directory.options.clone().capacity(directory.len()), directory.place.choice());
        let fallback = directory.place.fallback.clone();
        drop(directory);
        let mut filling = Filling::open(&options.clone().device(here))?;
        (filling.options.device, filling.place.fallback) = (options.device, fallback);
        writer.move_into(filling, stop)
    }

    /// Repairs pending deletes and moves the index to another device. Searches go on, and on failure the index stays
    /// where it was.
    pub fn move_to(&self, device: DeviceChoice) -> Result<()> {
        self.move_to_with(device, NEVER)
    }

    /// [`move_to`](Self::move_to), with a way to stop as in [`repair_with`](Self::repair_with).
    pub fn move_to_with(&self, device: DeviceChoice, stop: &dyn Fn() -> bool) -> Result<()> {
        let mut writer = self.shared.writer()?;
        go_on(stop)?;
        let options = self.shared.directory.read().options.clone().device(device);
        let filling = Filling::open(&options)?;
        writer.graph.free_hidden(&self.shared.pool, stop)?;
        writer.move_into(filling, stop)
    }
}

impl Writer<'_> {
    /// Copies a graph with no hidden slot into `filling`, closing the gaps between its slots, and swaps the pools.
    fn move_into(&mut self, filling: Filling, stop: Stop<'_>) -> Result<()> {
        let Parts { graph, mut directory, pool } = self.copy(filling, stop)?;
        let shared = self.shared;
        shared.pool.exchange(pool, || {
            std::mem::swap(&mut *shared.directory.write(), &mut directory);
            shared.gauges.advance();
        });
        *self.graph = graph;
        Ok(())
    }

    fn copy(&self, mut filling: Filling, stop: Stop<'_>) -> Result<Parts> {
        let (shared, layout, capture) = (self.shared, self.shared.layout, self.capture()?);
        let states = capture.states();
        let mut moved = filled(states.len(), Slot::NONE)?;
        for (index, slot) in used_slots(states, 0..states.len()).enumerate() {
            moved[slot.index()] = Slot::at(index);
        }
        let follow = |slot: &mut Slot| *slot = moved.get(slot.index()).copied().unwrap_or(Slot::NONE);

        if let Some(book) = &capture.codebook {
            filling.set_codebook(book.clone())?;
        }
        filling.grow(slots_for(filling.options.capacity))?;
        let (mut rows, mut lists) = (Vec::new(), Vec::new());
        for run in runs(states.len(), layout.row_bytes()) {
            go_on(stop)?;
            let first = filling.states().len();
            capture.live_ids(run.clone()).for_each(|id| filling.push_slot(State::Live, id));
            capture.read_rows(shared, run, &mut rows)?;
            filling.store_rows(first..filling.states().len(), &rows)?;
        }
        for run in runs(states.len(), list_bytes(&layout)) {
            go_on(stop)?;
            capture.read_lists(shared, run, &mut lists)?;
            lists.iter_mut().for_each(follow);
            filling.push_lists(&lists)?;
        }
        // Every row has just been encoded.
        let mut upkeep = Upkeep { recoded: None, ..capture.upkeep };
        upkeep.entries.iter_mut().for_each(follow);
        let mut parts = filling.finish(upkeep, stop)?;
        parts.allocate()?;
        Ok(parts)
    }
}
