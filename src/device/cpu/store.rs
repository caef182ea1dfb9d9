//! The pool: one array per property of a slot.

use std::ops::Range;

use super::codes::Codes;
use super::kernels::{Kernels, Table, padded_dim};
use super::memory::{Region, prefetch_line};
use super::probe::Probe;
use crate::device::{Layout, Slot, State};
use crate::{Id, Metric, Result};

/// The vectors and the graph.
pub struct Store {
    pub(super) layout: Layout,
    pub(super) kernels: Kernels,
    /// `slots x stride` bytes: each row as inserted, then zeros.
    pub(super) rows: Region<u8>,
    stride: usize,
    /// The factor `s(x)` of each row; empty under L2.
    pub(super) scales: Region<f32>,
    pub(super) codes: Codes,
    pub(super) ids: Region<Id>,
    /// A [`State`] each.
    states: Region<u8>,
    /// `slots x degree`, each list padded with [`Slot::NONE`]. Written only below `end`.
    pub(super) lists: Region<Slot>,
    pub(super) in_degrees: Region<u32>,
    pub(super) entries: Vec<Slot>,
    /// Every slot from here on has never been used.
    pub(super) end: usize,
    /// The count of hidden slots, which spares most waves a look at the states.
    pub(super) hidden: usize,
    /// The touched slots that had few in-edges at that moment. No other can be starved without another touch.
    pub(super) touched: Vec<Slot>,
}

impl Store {
    pub fn new(layout: Layout) -> Self {
        Self {
            layout,
            kernels: Kernels::best(&layout),
            rows: Region::default(),
            stride: padded_dim(&layout) * layout.element.size(),
            scales: Region::default(),
            codes: Codes::new(&layout),
            ids: Region::default(),
            states: Region::default(),
            lists: Region::default(),
            in_degrees: Region::default(),
            entries: Vec::new(),
            end: 0,
            hidden: 0,
            touched: Vec::new(),
        }
    }

    /// The bytes that `grow` maps per slot, beside its code.
    pub fn slot_bytes(layout: &Layout) -> usize {
        let scale = if layout.metric == Metric::L2 { 0 } else { size_of::<f32>() };
        let fixed = size_of::<Id>() + size_of::<State>() + size_of::<u32>();
        padded_dim(layout) * layout.element.size() + layout.degree * size_of::<Slot>() + scale + fixed
    }

    pub fn bytes(&self) -> usize {
        let vectors = self.rows.bytes() + self.scales.bytes() + self.codes.bytes() + self.ids.bytes();
        let lists = (self.entries.capacity() + self.touched.capacity()) * size_of::<Slot>();
        vectors + lists + self.states.bytes() + self.lists.bytes() + self.in_degrees.bytes()
    }

    pub fn grow(&mut self, slots: usize) -> Result<()> {
        self.rows.grow(slots * self.stride)?;
        self.lists.grow(slots * self.layout.degree)?;
        self.codes.grow(slots)?;
        self.scales.grow(if self.layout.metric == Metric::L2 { 0 } else { slots })?;
        self.ids.grow(slots)?;
        self.in_degrees.grow(slots)?;
        self.states.grow(slots)
    }

    #[inline]
    pub fn rows(&self) -> Table<'_> {
        Table { bytes: &self.rows, stride: self.stride }
    }

    /// The padded list of a slot below `end`.
    #[inline]
    pub fn list(&self, slot: Slot) -> &[Slot] {
        &self.lists[self.list_range(slot)]
    }

    /// The list of a slot below `end`, without its padding.
    #[inline]
    pub fn neighbours(&self, slot: Slot) -> &[Slot] {
        unpadded(self.list(slot))
    }

    #[inline]
    pub fn is(&self, slot: Slot, state: State) -> bool {
        self.states[slot.index()] == state as u8
    }

    pub fn put(&mut self, slots: &[Slot], ids: &[Id], rows: &[u8], probe: &mut Probe) {
        let row_bytes = self.layout.row_bytes();
        self.extend_to(slots.iter().map(|slot| slot.index() + 1).max().unwrap_or(0));
        for ((&slot, &id), row) in slots.iter().zip(ids).zip(rows.chunks_exact(row_bytes)) {
            self.rows[slot.index() * self.stride..][..row_bytes].copy_from_slice(row);
            self.ids[slot.index()] = id;
            if self.layout.metric != Metric::L2 {
                self.scales[slot.index()] = probe.measure(self, slot);
            }
            self.encode(slot, probe);
        }
    }

    /// While a large wave at the end of the pool is planned, faults in the memory of two more. Otherwise the system
    /// would clear those pages during a commit, with every other thread waiting.
    pub fn prepare_next_waves(&self, wave: &[Slot]) {
        if wave.len() >= 64 && wave.last().is_some_and(|slot| slot.index() + 1 == self.end) {
            let next = |each: usize| self.end * each..(self.end + 2 * wave.len()) * each;
            self.rows.populate(next(self.stride));
            self.lists.populate(next(self.layout.degree));
            self.codes.bytes.populate(next(self.codes.table().stride));
        }
    }

    pub fn set_state(&mut self, slot: Slot, state: State) {
        self.extend_to(slot.index() + 1);
        self.hidden = self.hidden + usize::from(state == State::Hidden) - usize::from(self.is(slot, State::Hidden));
        self.states[slot.index()] = state as u8;
        match state {
            State::Live => self.touch(slot),
            State::Vacant => self.set_lists(&[slot], |_| &[]),
            State::Hidden => {}
        }
    }

    #[inline]
    pub fn prefetch_list(&self, slot: Slot) {
        let stride = self.layout.degree * size_of::<Slot>();
        Table { bytes: bytemuck::cast_slice(&self.lists), stride }.prefetch(&[slot]);
    }

    /// Asks for the codes of some slots, or else for their rows, if those are short enough not to hold up the asker.
    #[inline]
    pub fn prefetch_vectors(&self, slots: &[Slot]) {
        let table = if self.codes.ready().is_some() { self.codes.table() } else { self.rows() };
        if table.stride <= 512 {
            table.prefetch(slots);
        }
        if self.codes.ready().is_some_and(|grid| grid.packed) {
            slots.iter().for_each(|slot| prefetch_line(self.codes.terms.as_ptr().wrapping_add(slot.index())));
        }
    }

    /// Asks for a result's id and for both ends of its row, so that the pages of many rows are looked up at once.
    pub fn prefetch_result(&self, slot: Slot) {
        let row = self.rows().row(slot).as_ptr_range();
        prefetch_line(row.start);
        prefetch_line(row.end.wrapping_sub(1));
        prefetch_line(self.ids.as_ptr().wrapping_add(slot.index()));
    }

    /// Lists are padded on first use, so that capacity that is never used takes no memory.
    pub(super) fn extend_to(&mut self, end: usize) {
        if end > self.end {
            self.lists[self.end * self.layout.degree..end * self.layout.degree].fill(Slot::NONE);
            self.end = end;
        }
    }

    #[inline]
    pub(super) fn list_range(&self, slot: Slot) -> Range<usize> {
        slot.index() * self.layout.degree..(slot.index() + 1) * self.layout.degree
    }
}

/// A list without its padding.
#[inline]
pub fn unpadded(list: &[Slot]) -> &[Slot] {
    &list[..list.iter().map(|slot| !slot.0 >> 31).fold(0, u32::wrapping_add) as usize]
}

/// Whether a list holds a slot. With no early exit, the test vectorises.
#[inline]
pub fn holds(list: &[Slot], slot: Slot) -> bool {
    list.iter().fold(0, |found, &other| found | u32::from(other == slot).wrapping_neg()) != 0
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ElementType;

    #[test]
    fn list_offsets_do_not_wrap_at_32_bits() {
        let store = Store::new(Layout { dim: 1, element: ElementType::U8, metric: Metric::L2, degree: 256 });
        assert_eq!(store.list_range(Slot::at(Slot::LIMIT - 1)), (1 << 39) - 512..(1 << 39) - 256);
    }
}
