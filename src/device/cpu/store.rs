//! The pool: one array per property of a slot.

use std::ops::Range;

use super::codes::Codes;
use super::kernels::{Kernels, RUN, Table, padded_dim, set_bits};
use super::memory::{Region, prefetch, prefetch_line};
use super::probe::Probe;
use crate::device::{Layout, MIN_IN_DEGREE, Slot, State};
use crate::{Id, Metric, Result};

/// The vectors and the graph.
pub struct Store {
    pub(super) layout: Layout,
    pub(super) kernels: Kernels,
    /// `slots x stride` bytes: each row as inserted, then zeros.
    rows: Region<u8>,
    stride: usize,
    /// The factor `s(x)` of each row; empty under L2.
    pub(super) scales: Region<f32>,
    pub(super) codes: Codes,
    pub(super) ids: Region<Id>,
    /// A [`State`] each.
    states: Region<u8>,
    /// `slots x degree`, each list padded with [`Slot::NONE`]. Written only below `end`.
    lists: Region<Slot>,
    pub(super) in_degrees: Region<u32>,
    pub(super) entries: Vec<Slot>,
    /// Every slot from here on has never been used.
    pub(super) end: usize,
    /// The count of hidden slots, which spares most waves a look at the states.
    pub(super) hidden: usize,
    /// The touched slots that had few in-edges at that moment. No other can be starved without another touch.
    touched: Vec<Slot>,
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

    /// While a large wave at the end of the pool is planned, faults in the memory of one more. Otherwise the system
    /// would clear those pages during the next commit, with every other thread waiting.
    pub fn prepare_next_wave(&self, wave: &[Slot]) {
        if wave.len() >= 64 && wave.last().is_some_and(|slot| slot.index() + 1 == self.end) {
            let next = |each: usize| self.end * each..(self.end + wave.len()) * each;
            self.rows.populate(next(self.stride));
            self.lists.populate(next(self.layout.degree));
            self.codes.populate(next(self.codes.table().stride));
        }
    }

    pub fn set_state(&mut self, slot: Slot, state: State) {
        self.extend_to(slot.index() + 1);
        self.hidden = self.hidden + usize::from(state == State::Hidden) - usize::from(self.is(slot, State::Hidden));
        self.states[slot.index()] = state as u8;
        match state {
            State::Live => self.touch(slot),
            State::Vacant => self.set_list(slot, &[]),
            State::Hidden => {}
        }
    }

    /// Overwrites a list with `new` and padding, keeping the counts of in-edges.
    pub fn set_list(&mut self, owner: Slot, new: &[Slot]) {
        let range = self.list_range(owner);
        let (list, in_degrees) = (&mut self.lists[range], &mut self.in_degrees[..]);
        let mut change = |old: &mut Slot, new: Slot| {
            if let Some(count) = in_degrees.get_mut(old.index()) {
                *count -= 1;
                if *count < MIN_IN_DEGREE {
                    self.touched.push(*old);
                }
            }
            if let Some(count) = in_degrees.get_mut(new.index()) {
                *count += 1;
            }
            *old = new;
        };
        let (head, tail) = list.split_at_mut(new.len().min(list.len()));
        // Most patches change one entry of a list.
        for (old, new) in head.chunks_mut(RUN).zip(new.chunks(RUN)) {
            set_bits((self.kernels.differing)(old, new)).for_each(|at| change(&mut old[at], new[at]));
        }
        tail.iter_mut().for_each(|old| change(old, Slot::NONE));
    }

    pub fn prefetch_list(&self, slot: Slot) {
        prefetch(self.list(slot));
    }

    /// Asks for what a result needs beside its row.
    pub fn prefetch_id(&self, slot: Slot) {
        prefetch_line(self.ids.as_ptr().wrapping_add(slot.index()));
    }

    pub fn read_lists(&self, slots: Range<usize>, out: &mut [Slot]) {
        let degree = self.layout.degree;
        let used = &self.lists[slots.start.min(self.end) * degree..slots.end.min(self.end) * degree];
        let (head, tail) = out.split_at_mut(used.len());
        head.copy_from_slice(used);
        tail.fill(Slot::NONE);
    }

    pub fn write_lists(&mut self, first: usize, lists: &[Slot]) {
        self.extend_to(first + lists.len() / self.layout.degree);
        for (at, list) in lists.chunks_exact(self.layout.degree).enumerate() {
            self.set_list(Slot::at(first + at), list);
        }
    }

    pub fn take_starved(&mut self, also: &[Slot]) -> Vec<Slot> {
        let mut starved = std::mem::take(&mut self.touched);
        starved.extend_from_slice(also);
        starved.retain(|&slot| self.in_degrees[slot.index()] < MIN_IN_DEGREE && self.is(slot, State::Live));
        starved.sort_unstable();
        starved.dedup();
        starved
    }

    /// A breadth-first search, whose queue tells which lists to prefetch.
    pub fn unreachable(&self) -> Result<Vec<Slot>> {
        const AHEAD: usize = 8;
        let (mut reached, mut queue) = (Vec::new(), Vec::new());
        reached.try_reserve_exact(self.end + 1)?;
        queue.try_reserve_exact(self.end + 1)?;
        // The padding of a list maps to one more flag, which is set.
        reached.resize(self.end, false);
        reached.push(true);
        queue.resize(self.end + 1, Slot::NONE);
        let (mut head, mut tail, mut next) = (0, 0, self.entries.as_slice());
        loop {
            for &slot in next {
                queue[tail] = slot;
                tail += usize::from(!std::mem::replace(&mut reached[slot.index().min(self.end)], true));
            }
            if head == tail {
                break;
            }
            self.prefetch_list(queue[(head + AHEAD).min(tail - 1)]);
            next = self.list(queue[head]);
            head += 1;
        }
        Ok((0..self.end).map(Slot::at).filter(|&slot| !reached[slot.index()] && self.is(slot, State::Live)).collect())
    }

    fn touch(&mut self, slot: Slot) {
        if self.in_degrees[slot.index()] < MIN_IN_DEGREE {
            self.touched.push(slot);
        }
    }

    /// Lists are padded on first use, so that capacity that is never used takes no memory.
    fn extend_to(&mut self, end: usize) {
        if end > self.end {
            self.lists[self.end * self.layout.degree..end * self.layout.degree].fill(Slot::NONE);
            self.end = end;
        }
    }

    #[inline]
    fn list_range(&self, slot: Slot) -> Range<usize> {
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
