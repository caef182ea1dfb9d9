//! Finds the cells that hold the history of a range of bytes.
//!
//! A page's cells are as wide as the narrowest access that it has seen, so rows that are read 16 bytes at a time cost
//! one check a load, and bytes that neighbouring threads own are still told apart. An extent has one cell until
//! something touches a part of it, so a large pool costs only what is used.

use std::ops::Range;

use super::cell::Cell;
use super::{Clash, Order, Touch, Visitor};
use crate::lanes::LANES;

pub const PAGE: usize = 1 << PAGE_BITS;
const PAGE_BITS: u32 = 10;
pub const EXTENT: usize = 256 * PAGE;

struct Page {
    cells: Vec<Cell>,
    /// A cell covers `1 << shift` bytes.
    shift: u32,
    /// The bytes of the page that may be touched.
    length: usize,
}

impl Page {
    fn new(cell: Cell, length: usize) -> Page {
        Page { cells: vec![cell], shift: PAGE_BITS, length }
    }

    #[cold]
    fn refine(&mut self, shift: u32) {
        self.cells.resize(self.length.div_ceil(1 << shift), Cell::default());
        for index in (0..self.cells.len()).rev() {
            self.cells[index] = self.cells[index >> (self.shift - shift)];
        }
        self.shift = shift;
    }
}

#[derive(Default)]
struct Extent {
    /// Stands for all of it while `pages` is empty.
    whole: Cell,
    pages: Vec<Page>,
    length: usize,
}

impl Extent {
    #[inline(always)]
    fn pages(&mut self) -> &mut [Page] {
        if self.pages.is_empty() {
            self.split();
        }
        &mut self.pages
    }

    #[cold]
    fn split(&mut self) {
        let starts = (0..self.length).step_by(PAGE);
        self.pages = starts.map(|start| Page::new(self.whole, PAGE.min(self.length - start))).collect();
    }
}

pub struct Shadow {
    extents: Vec<Extent>,
}

impl Shadow {
    pub fn new(size: usize) -> Shadow {
        let extent = |start: usize| Extent { length: EXTENT.min(size - start), ..Extent::default() };
        Shadow { extents: (0..size).step_by(EXTENT).map(extent).collect() }
    }

    /// Only the given ranges are accessible. They ascend, and each starts a page.
    pub fn with_gaps(ranges: &[Range<usize>]) -> Shadow {
        let mut shadow = Shadow::new(ranges.last().map_or(0, |last| last.end));
        let pages = shadow.extents.iter_mut().flat_map(|extent| extent.pages());
        for (page, start) in pages.zip((0..).step_by(PAGE)) {
            let range = ranges.iter().find(|range| range.contains(&start));
            page.length = range.map_or(0, |range| PAGE.min(range.end - start));
        }
        shadow
    }

    /// Calls `visit` with each lane and each cell of its access, and stops at the first lane that clashes.
    ///
    /// `size` is a power of two, of which the offsets are multiples.
    #[inline(always)]
    pub fn visit_lanes(
        &mut self,
        offsets: &[usize; LANES],
        mut lanes: u32,
        size: usize,
        mut visit: impl FnMut(usize, &mut Cell) -> Result<(), Clash>,
    ) -> Result<(), (usize, Clash)> {
        while lanes != 0 {
            let mut lane = lanes.trailing_zeros() as usize % LANES;
            let base = offsets[lane] / PAGE * PAGE;
            let page = &mut self.extents[base / EXTENT].pages()[base % EXTENT / PAGE];
            if offsets[lane] - base + size > page.length {
                return Err((lane, Clash::OutOfBounds));
            }
            if size >> page.shift == 0 {
                page.refine(size.trailing_zeros());
            }
            let (cells, shift, last) = (&mut page.cells[..], page.shift, page.length - size);
            while lanes != 0 && offsets[lane].wrapping_sub(base) <= last {
                let first = (offsets[lane] - base) >> shift;
                if size >> shift == 1 {
                    visit(lane, &mut cells[first]).map_err(|clash| (lane, clash))?;
                } else {
                    for cell in &mut cells[first..first + (size >> shift)] {
                        visit(lane, cell).map_err(|clash| (lane, clash))?;
                    }
                }
                lanes &= lanes - 1;
                lane = lanes.trailing_zeros() as usize % LANES;
            }
        }
        Ok(())
    }

    /// Calls `visit` with each cell of a range that is in bounds, and the bytes that the cell covers.
    fn sweep(
        &mut self,
        range: Range<usize>,
        mut visit: impl FnMut(&mut Cell, Range<usize>) -> Result<(), Clash>,
    ) -> Result<(), Clash> {
        let mut base = range.start / PAGE * PAGE;
        while base < range.end {
            let extent = &mut self.extents[base / EXTENT];
            if extent.pages.is_empty()
                && base.is_multiple_of(EXTENT)
                && range.start <= base
                && base + extent.length <= range.end
            {
                visit(&mut extent.whole, base..base + extent.length)?;
                base += EXTENT;
                continue;
            }
            let page = &mut extent.pages()[base % EXTENT / PAGE];
            let (start, end) = (range.start.saturating_sub(base), page.length.min(range.end - base));
            let shift = (start | if end == page.length { PAGE } else { end }).trailing_zeros();
            if shift < page.shift {
                page.refine(shift);
            }
            for index in start >> page.shift..end.div_ceil(1 << page.shift) {
                let bytes = base + (index << page.shift)..base + end.min((index + 1) << page.shift);
                visit(&mut page.cells[index], bytes)?;
            }
            base += PAGE;
        }
        Ok(())
    }

    /// Records a copy's read, and returns the parts of the range that were never written.
    pub fn read_range(&mut self, range: Range<usize>, order: &Order) -> Result<Vec<Range<usize>>, Clash> {
        let (visitor, stamp) = (Visitor::global(order, 0, false), order.stamp(0, Touch::Read));
        let mut gaps: Vec<Range<usize>> = Vec::new();
        self.sweep(range, |cell, bytes| {
            match gaps.last_mut() {
                _ if cell.is_written() => visitor.read(cell, stamp)?,
                Some(gap) if gap.end == bytes.start => gap.end = bytes.end,
                _ => gaps.push(bytes),
            }
            Ok(())
        })?;
        Ok(gaps)
    }

    /// Records a copy's or a fill's write. Pages that it covers whole go back to one cell.
    pub fn write_range(&mut self, range: Range<usize>, order: &Order) -> Result<(), Clash> {
        let (visitor, stamp) = (Visitor::global(order, 0, false), order.stamp(0, Touch::Write));
        self.sweep(range.clone(), |cell, _| visitor.write(cell, stamp, false))?;
        for index in range.start / EXTENT..range.end.div_ceil(EXTENT) {
            let pages = self.extents[index].pages.iter_mut().zip((index * EXTENT..).step_by(PAGE));
            for (page, _) in pages.filter(|(page, start)| range.start <= *start && start + page.length <= range.end) {
                page.cells.truncate(1);
                page.shift = PAGE_BITS;
            }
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
