//! The pool's arrays: their sizes, their growth, and rows and lists on their way in and out.

use std::ops::Range;
use std::sync::atomic::Ordering::{Acquire, Release};

use half::{bf16, f16};

use super::Cuda;
use super::args::{self, CELL, CHUNK, KEY, WARP};
use super::call::Call;
use super::codes::encoder_arrays;
use super::launch::{Arg, BUDGET, Plan, narrow};
use super::memory::{Allocation, exhausted};
use crate::device::code::Format;
use crate::device::{BadRow, DeviceSpan, Layout, Rows, Slot};
use crate::{ElementType, Error, ErrorKind, Id, Metric, Result};

/// How many vectors are linked at once. It fills a GPU of 132 multiprocessors five times, and is the same on every GPU
/// so that they all build the same graph.
pub const WAVE: usize = 16_384;

/// The bytes of rows that are uploaded while the `store` kernel works on the last.
const PIECE: usize = 2 << 20;

/// The arrays of [`args::Pool`] and [`args::Codes`], or something about each.
pub struct Arrays<T = Allocation> {
    rows: T,
    scales: T,
    ids: T,
    states: T,
    lives: T,
    lists: T,
    in_degrees: T,
    touched: T,
    pub codes: T,
}

impl<T> Arrays<T> {
    pub fn each(&self) -> [&T; 9] {
        let Self { rows, scales, ids, states, lives, lists, in_degrees, touched, codes } = self;
        [rows, scales, ids, states, lives, lists, in_degrees, touched, codes]
    }
}

impl Arrays<usize> {
    fn bytes(layout: &Layout, slots: usize, format: Option<Format>) -> Self {
        let [rows, scales, ids, states, lives, lists, in_degrees, codes] =
            [row_stride(layout), 4, 8, 1, 16, 4 * layout.degree, 8, format.map_or(0, Format::bytes)]
                .map(|bytes| slots.saturating_mul(bytes));
        Self { rows, scales, ids, states, lives, lists, in_degrees, touched: slots.div_ceil(32) * 4, codes }
    }

    fn allocate(&self, new: impl Fn(usize) -> Result<Allocation>) -> Result<Arrays> {
        Ok(Arrays {
            rows: new(self.rows)?,
            scales: new(self.scales)?,
            ids: new(self.ids)?,
            states: new(self.states)?,
            lives: new(self.lives)?,
            lists: new(self.lists)?,
            in_degrees: new(self.in_degrees)?,
            touched: new(self.touched)?,
            codes: new(self.codes)?,
        })
    }
}

/// The bytes of GPU memory that a pool of `slots` slots allocates, any codes and its scratch reserve included.
pub fn pool_bytes(layout: &Layout, slots: usize, coded: bool) -> usize {
    let arrays = Arrays::bytes(layout, slots, super::codes::format(layout, None).filter(|_| coded));
    arrays.each().into_iter().copied().fold(reserve_bytes(layout, slots), usize::saturating_add)
}

/// The components of a row as floats.
pub fn widen(element: ElementType, row: &[u8], out: &mut [f32]) {
    for (out, bytes) in out.iter_mut().zip(row.chunks_exact(element.size())) {
        *out = match element {
            ElementType::F32 => bytemuck::pod_read_unaligned(bytes),
            ElementType::F16 => bytemuck::pod_read_unaligned::<f16>(bytes).to_f32(),
            ElementType::Bf16 => bytemuck::pod_read_unaligned::<bf16>(bytes).to_f32(),
            ElementType::I8 => (bytes[0] as i8).into(),
            ElementType::U8 => bytes[0].into(),
        };
    }
}

/// The bytes of a row that kernels read.
pub fn padded_row_bytes(layout: &Layout) -> usize {
    layout.row_bytes().next_multiple_of(CHUNK)
}

/// The bytes from one row of the pool to the next: whole sectors, unless two rows fit one.
pub fn row_stride(layout: &Layout) -> usize {
    if layout.row_bytes() <= CHUNK { CHUNK } else { layout.row_bytes().next_multiple_of(2 * CHUNK) }
}

/// Enough scratch for a wave of inserts at the default knobs, for a repair, or for a wave of queries.
fn reserve_bytes(layout: &Layout, slots: usize) -> usize {
    let (wave, list) = (slots.min(WAVE), layout.degree * KEY);
    let rows = (2 * wave * row_stride(layout)).min(BUDGET);
    let patch = slots.min(wave * layout.degree) * (list + 2 * CELL + 4);
    let candidates = wave * (6 * list + 512);
    let per_slot = slots.saturating_mul(5);
    if slots == 0 { 0 } else { per_slot.saturating_add(rows + patch + candidates + (64 << 10)) }
}

impl Cuda {
    /// The pool as kernels see it at an instant.
    fn pool(&self, instant: u64) -> args::Pool {
        let addresses = self.arrays.as_ref().map(|arrays| arrays.each().map(|array| array.address));
        let [rows, scales, ids, states, lives, lists, in_degrees, touched, _] = addresses.unwrap_or_default();
        let chunks = padded_row_bytes(&self.layout) / CHUNK;
        // A team reads at least 64 adjacent bytes at once, and grows when its lanes have more than four chunks each.
        let team = (chunks.div_ceil(4).next_power_of_two()).clamp(chunks.next_power_of_two().min(4), WARP);
        args::Pool {
            rows,
            scales,
            ids,
            states,
            lives,
            lists,
            in_degrees,
            touched,
            instant,
            row_bytes: self.layout.row_bytes() as u32,
            chunks: chunks as u32,
            stride: (row_stride(&self.layout) / CHUNK) as u32,
            team_shift: team.ilog2(),
            degree: self.layout.degree as u32,
            metric: match self.layout.metric {
                Metric::L2 => args::Metric::L2,
                Metric::InnerProduct => args::Metric::InnerProduct,
                Metric::Cosine => args::Metric::Cosine,
            } as u32,
            used: self.used() as u32,
            unused: 0,
        }
    }

    /// Moves the pool into larger arrays. Both sets exist for a moment, so that a failure loses nothing.
    pub(super) fn grow_arrays(&mut self, slots: usize) -> Result<()> {
        if slots > Slot::LIMIT {
            let message = format!("a pool of {slots} slots is beyond the limit of {}", Slot::LIMIT);
            return Err(Error::new(ErrorKind::LimitExceeded, message));
        }
        let sizes = Arrays::bytes(&self.layout, slots, self.format);
        let whole = |error: Error| match error.kind() {
            ErrorKind::OutOfMemory => {
                exhausted(self.gpu, sizes.each().into_iter().fold(0, |sum, &bytes| bytes.saturating_add(sum)))
            }
            _ => error,
        };
        let grown = sizes.allocate(|bytes| Allocation::new(self.gpu, bytes)).map_err(whole)?;
        self.write(|call| {
            for (index, new) in grown.each().into_iter().enumerate() {
                let old = self.arrays.as_ref().map(|arrays| arrays.each()[index]);
                let (from, kept) = old.map_or((0, 0), |old| (old.address, old.bytes));
                call.copy(new.address, from, kept)?;
                // Rows are cleared too, since a new codebook encodes vacant slots with the rest.
                let byte = if std::ptr::eq(new, &grown.lists) { 0xFF } else { 0 };
                call.fill(new.address + kept as u64, byte, new.bytes - kept)?;
            }
            call.wait()
        })?;
        self.scratch.reserve(reserve_bytes(&self.layout, slots)).map_err(whole)?;
        (self.arrays, self.slots) = (Some(grown), slots);
        // If this fails, the old reserve only lasts until the entry points are next set.
        _ = self.write(|call| call.move_entries()).and_then(|()| self.write(|call| call.wait()));
        Ok(())
    }

    /// No slot from here on was ever written, so passes over the pool stop here.
    pub(super) fn used(&self) -> usize {
        self.used.load(Acquire)
    }

    /// Notes that slots below `end` are about to be written.
    pub(super) fn claim(&self, end: usize) -> Result<()> {
        self.check_within(end)?;
        self.used.fetch_max(end, Release);
        Ok(())
    }

    /// A write past the pool would not fail on a GPU, but damage whatever lies there.
    fn check_within(&self, end: usize) -> Result<()> {
        let message = || format!("slot {} is outside a pool of {}", end - 1, self.slots);
        if end > self.slots { Err(Error::new(ErrorKind::Internal, message())) } else { Ok(()) }
    }
}

/// One past the greatest of some slots.
pub fn end_of(slots: impl Iterator<Item = Slot>) -> usize {
    slots.max().map_or(0, |slot| slot.index() + 1)
}

impl Call<'_> {
    /// The pool as this call's kernels see it.
    pub fn pool(&self) -> args::Pool {
        self.cuda.pool(self.view.instant)
    }

    /// Copies the entry points out of a reserve that has been replaced, so that it can go.
    fn move_entries(&mut self) -> Result<()> {
        let Some((from, count)) = self.view.entries.take() else { return Ok(()) };
        let to = self.take(count)?;
        self.copy(to.address, from.address, count * size_of::<Slot>())?;
        self.view.entries = Some((to, count));
        self.wait()
    }

    pub fn store(&mut self, slots: &[Slot], ids: &[Id], rows: Rows<'_>) -> Result<()> {
        let (pool, codes, row_bytes) = (self.pool(), self.cuda.codes(), self.cuda.layout.row_bytes());
        let piece = match rows {
            Rows::Host(_) => (PIECE / row_bytes).max(1),
            Rows::Device(span) => self.adopt(span).map(|()| slots.len().max(1))?,
        };
        let (to, ids) = (self.upload(slots)?, self.upload(ids)?);
        for (index, part) in parts(slots.len(), piece).enumerate() {
            if (index + 1) % (BUDGET / PIECE) == 0 {
                self.wait()?;
            }
            let source = match rows.slice(part.clone(), row_bytes) {
                Rows::Host(bytes) => self.upload(bytes)?.address,
                Rows::Device(span) => span.address,
            };
            let (slots, ids, count) = (to.at(part.start), ids.at(part.start), part.len() as u32);
            let plan = Plan::warps_with(part.len(), &encoder_arrays(&codes));
            self.launch("store", plan, &[&pool, &codes, &source, &0u64, &slots, &ids, &count])?;
        }
        // The caller's own memory is not ours once this returns.
        if matches!(rows, Rows::Device(_)) { self.wait() } else { Ok(()) }
    }

    /// Finds the bad row on the GPU, and fetches only that one to name the component.
    pub fn first_bad_row(&mut self, span: DeviceSpan) -> Result<Option<BadRow>> {
        self.adopt(span)?;
        let layout = self.cuda.layout;
        let count = if layout.element.size() == 1 { 0 } else { span.bytes / layout.row_bytes() };
        let (first, limit) = (self.upload(&[u32::MAX])?, layout.largest_component());
        let args: [&dyn Arg; 5] = [&self.pool(), &span.address, &narrow(count)?, &limit, &first];
        self.launch("first_bad_row", Plan::warps(count), &args)?;
        let row = self.read::<u32>(first.address)? as usize;
        if row >= count {
            return Ok(None);
        }
        let bytes: Vec<u8> = self.download(span.address + (row * layout.row_bytes()) as u64, layout.row_bytes())?;
        Ok(layout.first_bad_row(&bytes).map(|bad| BadRow { row, ..bad }))
    }

    pub fn read_rows(&mut self, slots: &[Slot], out: &mut [u8]) -> Result<()> {
        let (row_bytes, padded) = (self.cuda.layout.row_bytes(), padded_row_bytes(&self.cuda.layout));
        let piece = (2 * PIECE / padded).max(1);
        for (slots, out) in slots.chunks(piece).zip(out.chunks_mut(piece * row_bytes)) {
            let (from, rows, count) = (self.upload(slots)?, self.take::<u8>(slots.len() * padded)?, slots.len());
            self.launch("read_rows", Plan::warps(count), &[&self.pool(), &from, &(count as u32), &rows])?;
            if padded == row_bytes {
                self.download_to(rows.address, &mut out[..count * row_bytes])?;
            } else {
                let bytes: Vec<u8> = self.download(rows.address, count * padded)?;
                let pairs = out.chunks_mut(row_bytes).zip(bytes.chunks(padded));
                pairs.for_each(|(out, row)| out.copy_from_slice(&row[..row_bytes]));
            }
            drop((from, rows));
            self.wait()?;
        }
        Ok(())
    }

    pub fn read_adjacency(&mut self, slots: Range<usize>, out: &mut [Slot]) -> Result<()> {
        self.cuda.check_within(slots.end)?;
        let degree = self.cuda.layout.degree;
        let from = self.pool().lists + (slots.start * degree * size_of::<Slot>()) as u64;
        self.download_to(from, &mut out[..slots.len() * degree])
    }
}

/// Cuts `0..len` into runs of at most `most`.
pub fn parts(len: usize, most: usize) -> impl Iterator<Item = Range<usize>> {
    (0..len).step_by(most).map(move |start| start..len.min(start + most))
}
