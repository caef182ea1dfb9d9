//! A set of slots whose members are listed in time that follows their count, not the size of the pool.

use std::ops::Range;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use super::Slot;
use crate::{Error, ErrorKind, Result};

const BITS: usize = u32::BITS as usize;

/// A bit for each slot, and above that levels with a bit for each word that is not empty.
///
/// Many threads may insert at once, or one may insert and remove. A reader beside them sees every slot that was a member
/// throughout.
#[derive(Default)]
pub struct SlotSet {
    levels: Vec<Box<[AtomicU32]>>,
}

impl SlotSet {
    /// A copy with room for `slots` slots, which is no fewer than before. Words that stay empty take no memory.
    pub fn grown(&self, slots: usize) -> Result<Self> {
        let refused = |()| Error::new(ErrorKind::OutOfMemory, format!("host memory ran out for {slots} slots"));
        // One more word stays empty, for those who look up the padding of a list.
        let (mut levels, mut words) = (Vec::new(), slots.div_ceil(BITS) + 1);
        loop {
            levels.push(bytemuck::try_zeroed_slice_box(words).map_err(refused)?);
            if words == 1 {
                break;
            }
            words = words.div_ceil(BITS);
        }
        let grown = Self { levels };
        self.iter().for_each(|slot| grown.insert(slot));
        Ok(grown)
    }

    /// Whether a slot is a member.
    #[inline]
    pub fn contains(&self, slot: Slot) -> bool {
        self.words().get(slot.index() / BITS).is_some_and(|word| word.load(Relaxed) >> (slot.index() % BITS) & 1 == 1)
    }

    /// Adds a slot for which there is room.
    #[inline]
    pub fn insert(&self, slot: Slot) {
        let mut at = slot.index();
        for level in &self.levels {
            if level[at / BITS].fetch_or(1 << (at % BITS), Relaxed) != 0 {
                break;
            }
            at /= BITS;
        }
    }

    /// Removes a slot for which there is room.
    #[inline]
    pub fn remove(&self, slot: Slot) {
        let mut at = slot.index();
        for level in &self.levels {
            let rest = level[at / BITS].load(Relaxed) & !(1 << (at % BITS));
            level[at / BITS].store(rest, Relaxed);
            if rest != 0 {
                break;
            }
            at /= BITS;
        }
    }

    /// Adds or removes a slot.
    #[inline]
    pub fn set(&self, slot: Slot, is_member: bool) {
        if is_member { self.insert(slot) } else { self.remove(slot) }
    }

    /// The members, ascending.
    pub fn iter(&self) -> impl Iterator<Item = Slot> + Clone {
        self.within(0..usize::MAX)
    }

    /// The members at some positions, ascending.
    pub fn within(&self, part: Range<usize>) -> impl Iterator<Item = Slot> + Clone {
        // The members of the word at `first` that are still to come.
        let (mut first, mut rest, mut from) = (0, 0_u32, part.start);
        let members = std::iter::from_fn(move || {
            while rest == 0 {
                let at = self.next(0, from)?;
                (first, from) = (at - at % BITS, at - at % BITS + BITS);
                rest = self.words()[at / BITS].load(Relaxed) & u32::MAX << (at % BITS);
            }
            let at = first + rest.trailing_zeros() as usize;
            rest &= rest - 1;
            Some(Slot::at(at))
        });
        members.take_while(move |slot| slot.index() < part.end)
    }

    /// A bit for each slot, low bit first. The last word is empty.
    #[inline]
    pub fn words(&self) -> &[AtomicU32] {
        self.levels.first().map_or(&[], |words| words)
    }

    /// Bytes of memory.
    pub fn bytes(&self) -> usize {
        self.levels.iter().map(|words| size_of_val(&**words)).sum()
    }

    /// The first set bit of a level from `from` on.
    fn next(&self, level: usize, mut from: usize) -> Option<usize> {
        loop {
            let word = self.levels.get(level)?.get(from / BITS)?.load(Relaxed) >> (from % BITS);
            if word != 0 {
                return Some(from + word.trailing_zeros() as usize);
            }
            from = self.next(level + 1, from / BITS + 1)? * BITS;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn it_agrees_with_an_ordered_set_as_it_grows() {
        let (mut rng, mut set, mut model) = (fastrand::Rng::with_seed(1), SlotSet::default(), BTreeSet::new());
        assert!(set.iter().next().is_none() && !set.contains(Slot(0)));
        for slots in [1, 32, 33, 1024, 40_000, 2_000_000] {
            set = set.grown(slots).unwrap();
            for _ in 0..500 {
                let slot = Slot::at(rng.usize(..slots));
                let slot = if rng.bool() { slot } else { model.range(slot..).next().copied().unwrap_or(slot) };
                set.set(slot, model.insert(slot) || !model.remove(&slot));
                let start = rng.usize(..slots);
                let part = start..rng.usize(start..=slots);
                assert!(set.within(part.clone()).eq(model.range(Slot::at(start)..Slot::at(part.end)).copied()));
                assert_eq!(set.contains(slot), model.contains(&slot));
            }
        }
    }
}
