//! A device's allocations, and the pinned host memory made through it.

use std::collections::VecDeque;
use std::ops::Range;

use super::bytes::Bytes;
use super::{OFFSET_BITS, ORDINAL_SHIFT, Shadow, ordinal_of};
use crate::counters::Traffic;
use crate::finding::{Checked, Kind};

/// A freed allocation's number is not used again until this many others have been freed, so stale pointers stay
/// invalid.
const QUARANTINE: usize = 1 << 16;

pub struct Allocation {
    pub address: u64,
    pub size: usize,
    pub bytes: Bytes,
    pub shadow: Shadow,
    /// By the running launch.
    pub traffic: Traffic,
    /// How often the device has written to it.
    pub device_writes: u64,
    /// Counts against the device's memory, as a module's variables and pinned memory do not.
    pub is_charged: bool,
    /// For a reserved range, the parts of it that are mapped.
    pub mappings: Option<Vec<Range<u64>>>,
}

impl Allocation {
    fn new(address: u64, size: usize, bytes: Bytes, is_charged: bool) -> Allocation {
        let (shadow, traffic) = (Shadow::new(size), Traffic::default());
        Allocation { address, size, bytes, shadow, traffic, device_writes: 0, is_charged, mappings: None }
    }

    /// The mapped piece that holds one of its addresses.
    pub fn mapping(&self, address: u64) -> Option<Range<u64>> {
        match &self.mappings {
            Some(mappings) => mappings.iter().find(|mapping| mapping.contains(&address)).cloned(),
            None => Some(self.address..self.address + self.size as u64),
        }
    }

    pub fn is_pinned(&self) -> bool {
        ordinal_of(self.address).is_none()
    }

    pub fn describe(&self, offset: usize) -> String {
        let kind = if self.is_pinned() { "pinned allocation" } else { "allocation" };
        format!("offset {} of the {}-byte {kind} at {:#x}", offset as isize, self.size, self.address)
    }
}

#[derive(Default)]
pub struct Heap {
    pub ordinal: usize,
    /// By number.
    slots: Vec<Option<Box<Allocation>>>,
    freed: VecDeque<usize>,
    pinned: Vec<Allocation>,
    pub live_bytes: u64,
}

impl Heap {
    pub fn allocate(&mut self, size: usize, is_charged: bool) -> Option<&mut Allocation> {
        let bytes = Bytes::new(size).filter(|_| size < 1 << (OFFSET_BITS - 1))?;
        let number = if self.freed.len() > QUARANTINE { self.freed.pop_front()? } else { self.slots.len() };
        self.slots.resize_with(self.slots.len().max(number + 1), || None);
        self.live_bytes += if is_charged { size as u64 } else { 0 };
        let address = (self.ordinal as u64 + 1) << ORDINAL_SHIFT | (number as u64) << OFFSET_BITS;
        Some(self.slots[number].insert(Box::new(Allocation::new(address, size, bytes, is_charged))))
    }

    /// The memory starts as junk, so that a host which reads it too early sees nothing plausible.
    pub fn allocate_pinned(&mut self, size: usize) -> Option<&mut Allocation> {
        let mut bytes = Bytes::new(size)?;
        bytes.fill(0..size, [0xcd; 4]);
        bytes.settle(0..size);
        self.pinned.push(Allocation::new(bytes.start() as u64, size, bytes, false));
        self.pinned.last_mut()
    }

    #[inline(always)]
    fn number_of(&self, address: u64) -> usize {
        // Rounds to the nearest allocation, so that a negative offset is reported against the right one.
        let first = (self.ordinal as u64 + 1) << ORDINAL_SHIFT;
        (address.wrapping_sub(first).wrapping_add(1 << (OFFSET_BITS - 1)) >> OFFSET_BITS) as usize
    }

    /// The allocation that an address is in or, on the device, near.
    #[inline(always)]
    pub fn find(&mut self, address: u64) -> Option<&mut Allocation> {
        let number = self.number_of(address);
        match self.slots.get_mut(number) {
            Some(slot) => slot.as_deref_mut(),
            None => self.pinned.iter_mut().find(|pinned| address.wrapping_sub(pinned.address) < pinned.size as u64),
        }
    }

    /// The allocation that holds all of a range, and the range's offsets in it.
    pub fn span(&mut self, address: u64, length: usize) -> Checked<(&mut Allocation, Range<usize>)> {
        let missing = || Kind::OutOfBounds.found(format!("{address:#x} is in no live allocation of this device"));
        let allocation = self.find(address).ok_or_else(missing)?;
        let start = address.wrapping_sub(allocation.address) as usize;
        if start.saturating_add(length) > allocation.size {
            return Err(Kind::OutOfBounds.found(format!("{length} bytes at {}", allocation.describe(start))));
        }
        Ok((allocation, start..start + length))
    }

    pub fn free(&mut self, address: u64) -> Checked {
        if self.find(address).is_none_or(|allocation| allocation.address != address) {
            return Err(Kind::InvalidCall.found(format!("{address:#x} is not the start of a live allocation")));
        }
        let number = self.number_of(address);
        match self.slots.get_mut(number).and_then(Option::take) {
            Some(allocation) => {
                self.live_bytes -= if allocation.is_charged { allocation.size as u64 } else { 0 };
                self.freed.push_back(number);
            }
            None => self.pinned.retain(|pinned| pinned.address != address),
        }
        Ok(())
    }
}
