//! The states of the slots, now and at the instant at which a running query began.
//!
//! Each call of [`States::change`] is one instant. A slot is stamped with the instants at which it became live and
//! hidden, and is not freed while a query that began before the second still runs.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU8, AtomicU64};

use bytemuck::Zeroable;

use crate::Result;
use crate::device::cpu::system::memory::Region;
use crate::device::{Slot, SlotSet, State};

/// A count of changes of state.
#[derive(Clone, Copy, Default)]
pub struct Instant(u64);

/// The instants from which and until which a slot is live.
#[derive(Zeroable)]
struct Life {
    from: AtomicU64,
    until: AtomicU64,
}

/// One thread changes them while any number read.
#[derive(Default)]
pub struct States {
    states: Region<AtomicU8>,
    lives: Region<Life>,
    /// The slots that are not vacant, and those of them that are hidden.
    pub used: SlotSet,
    pub hidden: SlotSet,
    /// The last change that began, and the last that ended.
    begun: AtomicU64,
    ended: AtomicU64,
}

impl States {
    /// Bytes per slot, but for two bits.
    pub const SLOT_BYTES: usize = size_of::<State>() + size_of::<Life>();

    pub fn grow(&mut self, slots: usize) -> Result<()> {
        self.lives.grow(slots)?;
        self.states.grow(slots)?;
        (self.used, self.hidden) = (self.used.grown(slots)?, self.hidden.grown(slots)?);
        Ok(())
    }

    /// Gives back what a `grow` that failed had taken.
    pub fn shrink(&mut self, slots: usize) {
        self.lives.shrink(slots);
        self.states.shrink(slots);
    }

    pub fn bytes(&self) -> usize {
        self.states.bytes() + self.lives.bytes() + self.used.bytes() + self.hidden.bytes()
    }

    /// Whether a slot is in a state now.
    #[inline]
    pub fn is(&self, slot: Slot, state: State) -> bool {
        self.states[slot.index()].load(Acquire) == state as u8
    }

    #[inline]
    pub fn now(&self) -> Instant {
        Instant(self.ended.load(Acquire))
    }

    /// Whether a slot was live at an instant.
    #[inline]
    pub fn was_live(&self, slot: Slot, Instant(instant): Instant) -> bool {
        let is_live = self.is(slot, State::Live);
        if self.begun.load(Relaxed) == instant {
            return is_live;
        }
        let life = &self.lives[slot.index()];
        instant < life.until.load(Acquire) && life.from.load(Relaxed) <= instant
    }

    /// Sets states, all in one instant.
    pub fn change(&self, changes: &[(Slot, State)]) {
        let instant = self.ended.load(Relaxed) + 1;
        self.begun.store(instant, Relaxed);
        for &(slot, state) in changes {
            let life = &self.lives[slot.index()];
            if state == State::Live {
                life.from.store(instant, Relaxed);
                life.until.store(u64::MAX, Release);
            } else if self.is(slot, State::Live) {
                life.until.store(instant, Release);
            }
            self.used.set(slot, state != State::Vacant);
            self.hidden.set(slot, state == State::Hidden);
            self.states[slot.index()].store(state as u8, Release);
        }
        self.ended.store(instant, Release);
    }
}
