//! Search codes: a byte per component, or half of one where that is enough, on one grid for the whole pool.
//!
//! Under L2 a code stands for the vector. Under cosine and inner product it stands for the direction, and the norm is
//! kept exactly. One kernel, the squared distance between codes, then serves all three metrics.
//!
//! No grid suits all data, so nothing rests on this one: each walk compares the noise of its codes with the spread of
//! the distances that it found, and is done again on the stored rows if the noise is too large.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Acquire;

use super::kernels::packed::{PACKED_UNIT, pack, term};
use super::kernels::{CODE_MAX, CODE_STEP, Table, code_stride, padded_dim};
use super::memory::Region;
use super::probe::Probe;
use super::store::Store;
use crate::Result;
use crate::device::{CodeGrid, Layout, Slot};

/// The mean squared error of rounding one component, in steps.
pub const ROUNDING: f32 = 1.0 / 12.0;

/// The mean squared error of a stored vector's component, in steps. Packed codes clip a little too.
pub fn rounding(grid: &CodeGrid) -> f32 {
    if grid.packed { 1.2 * ROUNDING * f32::from(PACKED_UNIT).powi(2) } else { ROUNDING }
}

/// The squared distance below which two codes differ by about a level in each component, and their order means little.
pub fn blur(layout: &Layout, grid: &CodeGrid) -> f32 {
    let level = grid.step * if grid.packed { f32::from(PACKED_UNIT) } else { 1.0 };
    (64 + layout.dim) as f32 * level * level
}

/// Whether distances on a grid of this step neither vanish nor overflow.
pub fn is_usable(layout: &Layout, step: f32) -> bool {
    step > 1e-12 && (step * f32::from(CODE_MAX)).powi(2) * (layout.dim as f32) < f32::MAX / 8.0
}

/// The bytes of a code on a grid, before any packing.
pub fn code_len(layout: &Layout, grid: &CodeGrid) -> usize {
    layout.dim.next_multiple_of(CODE_STEP << usize::from(grid.packed))
}

/// The codes of a pool.
pub struct Codes {
    pub(super) bytes: Region<u8>,
    /// Beside each packed code.
    pub(super) terms: Region<i32>,
    /// The bytes that are mapped per slot, and those that a code on the present grid takes.
    room: usize,
    stride: usize,
    /// The centre is padded like a row, or empty if there is no grid. It is not an `Option`, since the compiler reads
    /// fields of a `None` ahead of time, which valgrind reports to a host as a fault.
    grid: CodeGrid,
    /// Whether every code is on the grid. Until then no walk reads any.
    pub(super) complete: AtomicBool,
}

impl Codes {
    pub fn new(layout: &Layout) -> Self {
        Self {
            bytes: Region::default(),
            terms: Region::default(),
            room: code_stride(layout),
            stride: 0,
            grid: CodeGrid { centre: Vec::new(), step: 0.0, packed: false },
            complete: AtomicBool::new(false),
        }
    }

    pub fn grow(&mut self, slots: usize) -> Result<()> {
        self.terms.grow(if self.room > 0 { slots } else { 0 })?;
        self.bytes.grow(slots * self.room)
    }

    pub fn shrink(&mut self, slots: usize) {
        self.terms.shrink(slots);
        self.bytes.shrink(slots * self.room);
    }

    /// With no grid the mappings are never written, and take no memory.
    pub fn bytes(&self) -> usize {
        // Packed codes and their terms take less than the room for whole bytes.
        if self.grid().is_some() { self.bytes.bytes() } else { 0 }
    }

    #[inline]
    pub fn grid(&self) -> Option<&CodeGrid> {
        (!self.grid.centre.is_empty()).then_some(&self.grid)
    }

    /// The grid, if walks may use the codes now.
    #[inline]
    pub fn ready(&self) -> Option<&CodeGrid> {
        self.grid().filter(|_| self.complete.load(Acquire))
    }

    #[inline]
    pub fn table(&self) -> Table<'_> {
        Table { bytes: &self.bytes, stride: self.stride }
    }
}

impl Store {
    pub fn code_grid(&self) -> Option<CodeGrid> {
        let grid = self.codes.grid()?;
        Some(CodeGrid { centre: grid.centre[..self.layout.dim].to_vec(), ..*grid })
    }

    pub fn set_code_grid(&mut self, grid: &CodeGrid) {
        if self.codes.room > 0 && is_usable(&self.layout, grid.step) {
            let mut centre = grid.centre.clone();
            centre.resize(padded_dim(&self.layout), 0.0);
            self.codes.grid = CodeGrid { centre, ..*grid };
            self.codes.stride = code_len(&self.layout, grid) >> usize::from(grid.packed);
            self.codes.complete = AtomicBool::new(false);
        }
    }

    /// Writes the code of a stored row, if there is a grid.
    pub(super) fn encode(&self, slot: Slot, probe: &mut Probe) {
        if let Some(grid) = self.codes.grid() {
            probe.aim_at_slot(self, slot);
            let code = probe.encode(self, grid);
            let packed = grid.packed;
            let (at, stride) = (slot.index(), self.codes.stride);
            // SAFETY: the slot is vacant or the codes are not complete, so no walk reads this one.
            let (room, terms) = unsafe {
                (self.codes.bytes.part_mut(at * stride..(at + 1) * stride), self.codes.terms.part_mut(at..at + 1))
            };
            if packed {
                pack(code, room);
                terms[0] = term(room);
            } else {
                room.copy_from_slice(code);
            }
        }
    }
}
