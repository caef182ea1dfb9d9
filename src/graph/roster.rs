//! The host's record of which slots are vacant, live and hidden.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::device::{Slot, State, mix};
use crate::{Error, ErrorKind, Result};

/// The state of each slot. The lowest vacant slot is always taken first, so the states alone decide what comes next.
#[derive(Default)]
pub struct Roster {
    /// One per slot that has ever been taken.
    states: Vec<State>,
    /// The vacant slots among those.
    freed: BinaryHeap<Reverse<Slot>>,
    hidden: Vec<Slot>,
    live: usize,
    slots: usize,
}

impl Roster {
    pub(super) fn from_states(states: Vec<State>) -> Result<Self> {
        let mut roster = Self { slots: states.len(), ..Self::default() };
        for (index, state) in states.iter().enumerate() {
            match state {
                State::Vacant => {
                    roster.freed.try_reserve(1)?;
                    roster.freed.push(Reverse(Slot::at(index)));
                }
                State::Live => roster.live += 1,
                State::Hidden => roster.hidden.push(Slot::at(index)),
            }
        }
        Ok(Self { states, ..roster })
    }

    /// The state of each slot that has ever been taken. All later ones are vacant.
    pub fn states(&self) -> &[State] {
        &self.states
    }

    /// The size of the pool.
    pub fn slots(&self) -> usize {
        self.slots
    }

    /// The count of live slots.
    pub fn live(&self) -> usize {
        self.live
    }

    /// The slots that wait for a repair, in no order.
    pub fn hidden(&self) -> &[Slot] {
        &self.hidden
    }

    /// The count of slots that are live, hidden or being linked.
    pub fn in_use(&self) -> usize {
        self.states.len() - self.freed.len()
    }

    /// The count of slots that an insert can take now.
    pub fn vacant(&self) -> usize {
        self.slots - self.in_use()
    }

    /// Up to `count` live slots, ascending: one from each of as many equal runs of the pool, or all if they are few.
    pub fn sample(&self, count: usize, seed: u32) -> Vec<Slot> {
        let is_live = |index: &usize| self.states[*index] == State::Live;
        let end = self.states.len();
        if self.live <= count {
            return (0..end).filter(is_live).map(Slot::at).collect();
        }
        if self.live < end / 2 {
            // Runs of a sparse pool may be empty, so count along the live slots instead.
            let stride = self.live / count;
            let live = (0..end).filter(is_live).skip(seed as usize % stride);
            return live.step_by(stride).take(count).map(Slot::at).collect();
        }
        let pick = |run: usize| {
            let (first, last) = (run * end / count, (run + 1) * end / count);
            let start = first + mix(seed, run as u32) as usize % (last - first);
            (start..last).chain(first..start).find(is_live).map(Slot::at)
        };
        (0..count).filter_map(pick).collect()
    }

    pub(super) fn bytes(&self) -> usize {
        self.states.capacity() + (self.freed.capacity() + self.hidden.capacity()) * size_of::<Slot>()
    }

    pub(super) fn reserve(&mut self, slots: usize) -> Result<()> {
        Ok(self.states.try_reserve_exact(slots - self.states.len())?)
    }

    pub(super) fn set_slots(&mut self, slots: usize) {
        self.slots = slots;
    }

    /// Takes the lowest `count` vacant slots. They keep their state until it is set.
    pub(super) fn take(&mut self, count: usize) -> Result<Vec<Slot>> {
        if count > self.vacant() {
            let message = format!("{count} slots were asked of a pool with {} vacant", self.vacant());
            return Err(Error::new(ErrorKind::Internal, message));
        }
        let next = |_| {
            self.freed.pop().map(|Reverse(slot)| slot).unwrap_or_else(|| {
                self.states.push(State::Vacant);
                Slot::at(self.states.len() - 1)
            })
        };
        Ok((0..count).map(next).collect())
    }

    /// Makes taken slots live, or hides taken or live ones.
    pub(super) fn set(&mut self, slots: &[Slot], state: State) {
        for slot in slots {
            let old = std::mem::replace(&mut self.states[slot.index()], state);
            self.live = self.live + usize::from(state == State::Live) - usize::from(old == State::Live);
        }
        if state == State::Hidden {
            self.hidden.extend_from_slice(slots);
        }
    }

    pub(super) fn sort_hidden(&mut self) {
        self.hidden.sort_unstable();
    }

    /// Frees the last `count` hidden slots.
    pub(super) fn release(&mut self, count: usize) {
        for slot in self.hidden.drain(self.hidden.len() - count..) {
            self.states[slot.index()] = State::Vacant;
            self.freed.push(Reverse(slot));
        }
    }
}
