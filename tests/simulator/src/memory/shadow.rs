//! The history of each byte: its last write and two other accesses.
//!
//! A page's cells are as wide as the narrowest access that it has seen, so rows that are read 16 bytes at a time cost
//! one check a load, and bytes that neighbouring threads own are still told apart.

use std::ops::Range;

use super::{Order, Stamp};
use crate::finding::{Finding, Kind};
use crate::kernel::Kernel;

pub const PAGE: usize = 1 << PAGE_BITS;
const PAGE_BITS: u32 = 10;

#[derive(Clone, Copy, Default)]
struct Cell {
    write: Stamp,
    read: Stamp,
    /// Of the accesses that the other two replaced, the one least likely to be ordered before the next.
    other: Stamp,
}

#[derive(Default)]
struct Page {
    /// Empty until the page is first touched.
    cells: Vec<Cell>,
    /// A cell covers `1 << shift` bytes.
    shift: u32,
    /// The bytes of the page that may be touched.
    length: usize,
}

impl Page {
    #[cold]
    fn refine(&mut self, shift: u32) {
        self.cells.resize(self.cells.len().max(1), Cell::default());
        let (step, count) = (self.shift.saturating_sub(shift), self.length.div_ceil(1 << shift.min(self.shift)));
        self.cells.resize(count, Cell::default());
        for index in (0..count).rev() {
            self.cells[index] = self.cells[index >> step];
        }
        self.shift -= step;
    }
}

pub enum Clash {
    OutOfBounds,
    Uninitialised,
    Race(Stamp),
    /// A read through the read-only cache of what this launch wrote.
    Stale(Stamp),
}

impl Clash {
    /// `what` is the current access, as in "read of 4 bytes at …". `kernel` is the one that is running, if any.
    #[cold]
    pub fn explain(self, what: &str, order: &Order, kernel: Option<&Kernel>, race: Kind) -> Box<Finding> {
        let by = |earlier: Stamp, kernel: Option<&Kernel>| {
            let verb = if earlier.writes() { "write" } else { "read" };
            let place =
                |kernel: &Kernel| format!(" at line {} by thread {}", kernel.code[earlier.pc()].line, earlier.thread());
            format!("the {verb}{}", kernel.map(place).unwrap_or_default())
        };
        match self {
            Clash::OutOfBounds => Kind::OutOfBounds.found(what),
            Clash::Uninitialised => Kind::Uninitialised.found(format!("{what}, which nothing has written")),
            Clash::Stale(earlier) => {
                race.found(format!("{what} goes through the read-only cache, which may miss {}", by(earlier, kernel)))
            }
            Clash::Race(earlier) => match order.concurrent_with(earlier) {
                Some(past) => {
                    let name =
                        past.kernel.as_ref().map_or(past.name.into(), |kernel| format!("kernel `{}`", kernel.name));
                    let earlier = by(earlier, past.kernel.as_deref());
                    Kind::StreamRace.found(format!("{what} is not ordered with {earlier} of {name} on another stream"))
                }
                None => {
                    let block = if earlier < order.block { " of another block" } else { "" };
                    race.found(format!("{what} is not ordered with {}{block}", by(earlier, kernel)))
                }
            },
        }
    }
}

/// Checks and records the accesses of one instruction or stream operation.
#[derive(Clone, Copy)]
pub struct Visitor<'a> {
    order: &'a Order,
    /// Accesses before this moment cannot race with the current one.
    floor: Stamp,
    /// Writes before this moment have not initialised the memory.
    born: Stamp,
    /// Writes from this moment on may be invisible to the read.
    stale: Stamp,
}

impl<'a> Visitor<'a> {
    #[inline(always)]
    pub fn global(order: &'a Order, cached: bool) -> Self {
        Visitor {
            order,
            floor: order.settled,
            born: Stamp::FIRST,
            stale: if cached { order.operation } else { Stamp::NEVER },
        }
    }

    #[inline(always)]
    pub fn shared(order: &'a Order) -> Self {
        Visitor { order, floor: order.block, born: order.block, stale: Stamp::NEVER }
    }

    #[inline(always)]
    fn check(self, earlier: Stamp, current: Stamp) -> Result<(), Clash> {
        if self.order.races(earlier, current, self.floor) { Err(Clash::Race(earlier)) } else { Ok(()) }
    }

    #[inline(always)]
    fn remember(self, other: &mut Stamp, replaced: Stamp, current: Stamp) {
        let distance = |earlier| self.order.distance(earlier, current.thread(), self.floor);
        if replaced >= self.floor && distance(replaced) >= distance(*other).max(1) {
            *other = replaced;
        }
    }

    #[inline(always)]
    fn read(self, cell: &mut Cell, stamp: Stamp) -> Result<(), Clash> {
        if cell.write < self.born {
            return Err(Clash::Uninitialised);
        }
        if cell.write >= self.floor {
            self.check(cell.write, stamp)?;
            if cell.other.writes() {
                self.check(cell.other, stamp)?;
            }
            if cell.write >= self.stale {
                return Err(Clash::Stale(cell.write));
            }
        }
        self.remember(&mut cell.other, cell.read, stamp);
        cell.read = stamp;
        Ok(())
    }

    /// Threads that store the value already there, as when many raise one flag, do not race with each other.
    #[inline(always)]
    fn write(self, cell: &mut Cell, stamp: Stamp, is_same_value: bool) -> Result<(), Clash> {
        for earlier in [cell.write, cell.read, cell.other] {
            if !(is_same_value && earlier.writes()) {
                self.check(earlier, stamp)?;
            }
        }
        self.remember(&mut cell.other, cell.write, stamp);
        cell.write = stamp;
        Ok(())
    }
}

#[derive(Default)]
pub struct Shadow {
    pages: Vec<Page>,
}

impl Shadow {
    /// Makes a range, which starts on a page boundary above all earlier ones, accessible.
    pub fn map(&mut self, range: Range<usize>) {
        self.pages.resize_with(range.start / PAGE, Page::default);
        let page = |start: usize| Page { cells: Vec::new(), shift: PAGE_BITS, length: PAGE.min(range.end - start) };
        self.pages.extend(range.clone().step_by(PAGE).map(page));
    }

    /// `size` is a power of two, of which `offset` is a multiple.
    #[inline(always)]
    fn cells(&mut self, offset: usize, size: usize) -> Result<&mut [Cell], Clash> {
        let start = offset % PAGE;
        let page = self.pages.get_mut(offset / PAGE).filter(|page| start + size <= page.length);
        let page = page.ok_or(Clash::OutOfBounds)?;
        if size >> page.shift == 0 {
            page.refine(size.trailing_zeros());
        }
        Ok(&mut page.cells[start >> page.shift..][..size >> page.shift])
    }

    #[inline(always)]
    pub fn read(&mut self, offset: usize, size: usize, stamp: Stamp, visitor: Visitor) -> Result<(), Clash> {
        for cell in self.cells(offset, size)? {
            visitor.read(cell, stamp)?;
        }
        Ok(())
    }

    #[inline(always)]
    pub fn write(&mut self, at: usize, size: usize, stamp: Stamp, same: bool, visitor: Visitor) -> Result<(), Clash> {
        for cell in self.cells(at, size)? {
            visitor.write(cell, stamp, same)?;
        }
        Ok(())
    }

    /// An atomic, which reads and writes.
    #[inline(always)]
    pub fn update(&mut self, offset: usize, size: usize, stamp: Stamp, visitor: Visitor) -> Result<(), Clash> {
        for cell in self.cells(offset, size)? {
            if cell.write < visitor.born {
                return Err(Clash::Uninitialised);
            }
            visitor.write(cell, stamp, false)?;
        }
        Ok(())
    }

    /// Calls `visit` with each cell of a range that is in bounds, and the bytes that the cell covers.
    fn sweep(
        &mut self,
        range: Range<usize>,
        mut visit: impl FnMut(&mut Cell, Range<usize>) -> Result<(), Clash>,
    ) -> Result<(), Clash> {
        for base in (range.start / PAGE * PAGE..range.end).step_by(PAGE) {
            let page = &mut self.pages[base / PAGE];
            let (start, end) = (range.start.saturating_sub(base), page.length.min(range.end - base));
            let shift = (start | if end == page.length { PAGE } else { end }).trailing_zeros();
            if shift < page.shift || page.cells.is_empty() {
                page.refine(shift);
            }
            for index in start >> page.shift..end.div_ceil(1 << page.shift) {
                let bytes = base + (index << page.shift)..base + end.min((index + 1) << page.shift);
                visit(&mut page.cells[index], bytes)?;
            }
        }
        Ok(())
    }

    /// Records a copy's read, and returns the parts of the range that were never written.
    pub fn read_range(&mut self, range: Range<usize>, order: &Order) -> Result<Vec<Range<usize>>, Clash> {
        let (visitor, stamp) = (Visitor::global(order, false), order.stamp(0, super::Touch::Read));
        let mut gaps: Vec<Range<usize>> = Vec::new();
        self.sweep(range, |cell, bytes| {
            match gaps.last_mut() {
                _ if cell.write != Stamp::NONE => visitor.read(cell, stamp)?,
                Some(gap) if gap.end == bytes.start => gap.end = bytes.end,
                _ => gaps.push(bytes),
            }
            Ok(())
        })?;
        Ok(gaps)
    }

    /// Records a copy's or a fill's write. Pages that it covers whole go back to one cell.
    pub fn write_range(&mut self, range: Range<usize>, order: &Order) -> Result<(), Clash> {
        let (visitor, stamp) = (Visitor::global(order, false), order.stamp(0, super::Touch::Write));
        self.sweep(range.clone(), |cell, _| visitor.write(cell, stamp, false))?;
        for page in self.pages.iter_mut().take(range.end / PAGE).skip(range.start.div_ceil(PAGE)) {
            page.cells.truncate(1);
            page.shift = PAGE_BITS;
        }
        Ok(())
    }

    /// Marks a range as never written.
    pub fn forget(&mut self, range: Range<usize>) {
        let _infallible = self.sweep(range, |cell, _| {
            *cell = Cell::default();
            Ok(())
        });
    }
}
