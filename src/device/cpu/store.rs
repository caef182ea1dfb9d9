//! The pool: one array per property of a slot.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU32, AtomicUsize};

use parking_lot::RwLock;

use super::codes::Codes;
use super::edges::PackedInDegree;
use super::kernels::{Kernels, Table, padded_dim};
use super::memory::{Region, prefetch_line};
use super::probe::Probe;
use super::states::States;
use crate::device::{Layout, Slot, SlotSet, State};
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
    pub(super) states: States,
    /// `slots x degree`, each list padded with [`Slot::NONE`]. Written only below `end`.
    pub(super) lists: Region<AtomicU32>,
    pub(super) in_degrees: Region<PackedInDegree>,
    pub(super) entries: RwLock<Arc<[Slot]>>,
    /// The size of the pool.
    slots: usize,
    /// Every slot from here on has never been used.
    end: AtomicUsize,
    /// The touched slots that were starved at that moment. No other can be starved without another touch.
    pub(super) touched: SlotSet,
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
            states: States::default(),
            lists: Region::default(),
            in_degrees: Region::default(),
            entries: RwLock::default(),
            slots: 0,
            end: AtomicUsize::new(0),
            touched: SlotSet::default(),
        }
    }

    /// The bytes that `grow` maps per slot, beside its code.
    pub fn slot_bytes(layout: &Layout) -> usize {
        let scale = if layout.metric == Metric::L2 { 0 } else { size_of::<f32>() };
        let fixed = size_of::<Id>() + States::SLOT_BYTES + size_of::<PackedInDegree>();
        padded_dim(layout) * layout.element.size() + layout.degree * size_of::<Slot>() + scale + fixed
    }

    pub fn bytes(&self) -> usize {
        let vectors = self.rows.bytes() + self.scales.bytes() + self.codes.bytes() + self.ids.bytes();
        let lists = size_of_val(&**self.entries.read()) + self.touched.bytes();
        vectors + lists + self.states.bytes() + self.lists.bytes() + self.in_degrees.bytes()
    }

    pub fn grow(&mut self, slots: usize) -> Result<()> {
        if slots > self.slots {
            self.grow_arrays(slots).inspect_err(|_| self.shrink_arrays(self.slots))?;
            self.slots = slots;
        }
        Ok(())
    }

    fn grow_arrays(&mut self, slots: usize) -> Result<()> {
        self.rows.grow(slots * self.stride)?;
        self.lists.grow(slots * self.layout.degree)?;
        self.codes.grow(slots)?;
        self.scales.grow(if self.layout.metric == Metric::L2 { 0 } else { slots })?;
        self.ids.grow(slots)?;
        self.in_degrees.grow(slots)?;
        let touched = self.touched.grown(slots)?;
        self.states.grow(slots)?;
        self.touched = touched;
        Ok(())
    }

    fn shrink_arrays(&mut self, slots: usize) {
        self.rows.shrink(slots * self.stride);
        self.lists.shrink(slots * self.layout.degree);
        self.codes.shrink(slots);
        self.scales.shrink(slots);
        self.ids.shrink(slots);
        self.in_degrees.shrink(slots);
        self.states.shrink(slots);
    }

    /// Every slot from here on has never been used.
    #[inline]
    pub fn end(&self) -> usize {
        self.end.load(Acquire)
    }

    #[inline]
    pub fn rows(&self) -> Table<'_> {
        Table { bytes: &self.rows, stride: self.stride }
    }

    #[inline]
    pub fn is(&self, slot: Slot, state: State) -> bool {
        self.states.is(slot, state)
    }

    /// The hidden slots, in a form that stays in cache where the states would not.
    #[inline]
    pub fn hidden(&self) -> &SlotSet {
        &self.states.hidden
    }

    /// Stores rows in vacant slots below `end`. Threads may do so at once for different slots.
    pub fn put(&self, slots: &[Slot], ids: &[Id], rows: &[u8], probe: &mut Probe) {
        let row_bytes = self.layout.row_bytes();
        for ((&slot, &id), row) in slots.iter().zip(ids).zip(rows.chunks_exact(row_bytes)) {
            let (at, start) = (slot.index(), slot.index() * self.stride);
            // SAFETY: no edge leads to a vacant slot, and every call that could have met this one has ended.
            unsafe {
                self.rows.part_mut(start..start + row_bytes).copy_from_slice(row);
                self.ids.part_mut(at..at + 1)[0] = id;
                if self.layout.metric != Metric::L2 {
                    let scale = probe.measure(self, slot);
                    self.scales.part_mut(at..at + 1)[0] = scale;
                }
            }
            self.encode(slot, probe);
        }
    }

    /// While a large wave at the end of the pool is planned, faults in the memory of two more. Otherwise the system
    /// would clear those pages during a commit, with every other thread waiting.
    pub fn prepare_next_waves(&self, wave: &[Slot]) {
        if wave.len() >= 64 && wave.last().is_some_and(|slot| slot.index() + 1 == self.end()) {
            let next = |each: usize| self.end() * each..(self.end() + 2 * wave.len()) * each;
            self.rows.populate(next(self.stride));
            self.lists.populate(next(self.layout.degree));
            self.codes.bytes.populate(next(self.codes.table().stride));
        }
    }

    #[inline]
    pub fn prefetch_list(&self, slot: Slot) {
        let (list, degree) = (self.lists.as_ptr().wrapping_add(self.list_range(slot).start), self.layout.degree);
        (0..degree).step_by(16).for_each(|at| prefetch_line(list.wrapping_add(at)));
        if !degree.is_multiple_of(16) {
            prefetch_line(list.wrapping_add(degree - 1));
        }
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
    pub(super) fn extend_to(&self, slots: impl Iterator<Item = Slot>) {
        let (old, end) = (self.end(), slots.map(|slot| slot.index() + 1).max().unwrap_or(0));
        if end > old {
            let lists = &self.lists[old * self.layout.degree..end * self.layout.degree];
            lists.iter().for_each(|entry| entry.store(Slot::NONE.0, Relaxed));
            self.end.store(end, Release);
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
