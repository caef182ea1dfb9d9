//! The pool's arrays: their sizes, their growth, and rows and lists on their way in and out.

use std::ops::Range;

use super::args::{self, CHUNK, KEY};
use super::call::Call;
use super::launch::{Arg, BUDGET, Plan, WARP, narrow};
use super::memory::{Allocation, exhausted};
use super::{Cuda, codes};
use crate::device::{BadRow, DeviceSpan, Layout, Rows, Slot};
use crate::{Error, ErrorKind, Id, Metric, Result};

/// How many vectors are linked at once. It gives each multiprocessor of a large GPU some sixteen walks, and is the
/// same on every GPU so that they all build the same graph.
pub const WAVE: usize = 2048;

/// The bytes of rows that are uploaded while the `store` kernel works on the last.
const PIECE: usize = 1 << 20;

/// The arrays of [`args::Pool`] and then of [`args::Codes`], in their order.
const ARRAYS: usize = 9;
pub type Arrays = [Allocation; ARRAYS];

/// What each array's new bytes are set to. Rows are cleared too, since the repair after a failed store reads them.
const FILLS: [u8; ARRAYS] = [0, 0, 0, 0, 0xFF, 0, 0, 0, 0];

/// The bytes of GPU memory that a pool of `slots` slots allocates, any codes and its scratch reserve included.
pub fn pool_bytes(layout: &Layout, slots: usize, coded: bool) -> usize {
    array_bytes(layout, slots, coded).into_iter().fold(reserve_bytes(layout, slots), usize::saturating_add)
}

/// The bytes of a row that kernels read.
pub fn padded_row_bytes(layout: &Layout) -> usize {
    layout.row_bytes().next_multiple_of(CHUNK)
}

/// The bytes from one row of the pool to the next: whole sectors, unless two rows fit one.
pub fn row_stride(layout: &Layout) -> usize {
    if layout.row_bytes() <= CHUNK { CHUNK } else { layout.row_bytes().next_multiple_of(2 * CHUNK) }
}

fn array_bytes(layout: &Layout, slots: usize, coded: bool) -> [usize; ARRAYS] {
    let [rows, scales, ids, states, lists, in_degrees] =
        [row_stride(layout), 4, 8, 1, 4 * layout.degree, 4].map(|bytes| slots.saturating_mul(bytes));
    let [codes, gauges] = codes::slot_bytes(layout, coded).map(|bytes| slots.saturating_mul(bytes));
    [rows, scales, ids, states, lists, in_degrees, slots.div_ceil(32) * 4, codes, gauges]
}

/// Enough scratch for a wave of inserts at the default knobs, for a repair, or for a wave of queries.
fn reserve_bytes(layout: &Layout, slots: usize) -> usize {
    let (wave, list) = (slots.min(WAVE), layout.degree * KEY);
    let rows = (2 * wave * row_stride(layout)).min(BUDGET);
    let patch = (slots.min(wave * layout.degree) * (list + 16)).min(BUDGET);
    let candidates = wave * (8 * list + 1024);
    let per_slot = slots.saturating_mul(6);
    if slots == 0 { 0 } else { per_slot.saturating_add(rows + patch + candidates + (64 << 10)) }
}

impl Cuda {
    /// The pool as kernels see it.
    pub(super) fn pool(&self) -> args::Pool {
        let addresses = self.arrays.as_ref().map(|arrays| arrays.each_ref().map(|array| array.address));
        let [rows, scales, ids, states, lists, in_degrees, touched, ..] = addresses.unwrap_or_default();
        let chunks = padded_row_bytes(&self.layout) / CHUNK;
        // A team reads at least 64 adjacent bytes at once, and grows when its lanes have more than four chunks each.
        let team = (chunks.div_ceil(4).next_power_of_two()).clamp(chunks.next_power_of_two().min(4), WARP);
        args::Pool {
            rows,
            scales,
            ids,
            states,
            lists,
            in_degrees,
            touched,
            row_bytes: self.layout.row_bytes() as u32,
            chunks: chunks as u32,
            stride: (row_stride(&self.layout) / CHUNK) as u32,
            team_shift: team.ilog2(),
            degree: self.layout.degree as u32,
            metric: match self.layout.metric {
                Metric::L2 => 0,
                Metric::InnerProduct => 1,
                Metric::Cosine => 2,
            },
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
        let whole = |error: Error| match error.kind() {
            ErrorKind::OutOfMemory => exhausted(self.gpu, pool_bytes(&self.layout, slots, self.coded)),
            _ => error,
        };
        let grown = array_bytes(&self.layout, slots, self.coded).map(|bytes| Allocation::new(self.gpu, bytes));
        let grown = grown.into_iter().collect::<Result<Vec<_>>>().map_err(whole)?;
        self.call(|call| {
            for (index, new) in grown.iter().enumerate() {
                let old = self.arrays.as_ref().map(|arrays| &arrays[index]);
                let (from, kept) = old.map_or((0, 0), |old| (old.address, old.bytes));
                call.copy(new.address, from, kept)?;
                call.fill(new.address + kept as u64, FILLS[index], new.bytes - kept)?;
            }
            Ok(())
        })?;
        self.scratch.reserve(reserve_bytes(&self.layout, slots)).map_err(whole)?;
        (self.arrays, self.slots) = (grown.try_into().ok(), slots);
        // If this fails, the old reserve only lasts until the entry points are next set.
        let _ = self.move_entries();
        Ok(())
    }

    /// Copies the entry points out of a reserve that has been replaced, so that it can go.
    fn move_entries(&mut self) -> Result<()> {
        let (from, count) = self.entries();
        if count > 0 {
            let to = self.scratch.take(count)?;
            self.call(|call| call.copy(to.address, from, count * size_of::<Slot>()))?;
            *self.entries.get_mut() = Some((to, count));
        }
        Ok(())
    }

    /// Notes that slots below `end` are about to be written.
    pub(super) fn claim(&self, end: usize) -> Result<()> {
        self.check_within(end)?;
        self.used.fetch_max(end, std::sync::atomic::Ordering::Relaxed);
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
    pub fn store(&mut self, slots: &[Slot], ids: &[Id], rows: Rows<'_>) -> Result<()> {
        let (pool, row_bytes) = (self.cuda.pool(), self.cuda.layout.row_bytes());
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
            self.launch("store", Plan::warps(part.len()), &[&pool, &source, &0u64, &slots, &ids, &count])?;
            self.encode(slots, part.len())?;
        }
        Ok(())
    }

    /// Finds the bad row on the GPU, and fetches only that one to name the component.
    pub fn first_bad_row(&mut self, span: DeviceSpan) -> Result<Option<BadRow>> {
        self.adopt(span)?;
        let layout = self.cuda.layout;
        let count = if layout.element.size() == 1 { 0 } else { span.bytes / layout.row_bytes() };
        let (first, limit) = (self.upload(&[u32::MAX])?, layout.largest_component());
        let args: [&dyn Arg; 5] = [&self.cuda.pool(), &span.address, &narrow(count)?, &limit, &first];
        self.launch("find_bad_row", Plan::warps(count), &args)?;
        let row = self.read::<u32>(first.address)? as usize;
        if row >= count {
            return Ok(None);
        }
        let bytes: Vec<u8> = self.download(span.address + (row * layout.row_bytes()) as u64, layout.row_bytes())?;
        Ok(layout.first_bad_row(&bytes).map(|bad| BadRow { row, ..bad }))
    }

    pub fn read_rows(&mut self, slots: &[Slot], out: &mut [u8]) -> Result<()> {
        let (row_bytes, padded) = (self.cuda.layout.row_bytes(), padded_row_bytes(&self.cuda.layout));
        let piece = (4 * PIECE / padded).max(1);
        for (slots, out) in slots.chunks(piece).zip(out.chunks_mut(piece * row_bytes)) {
            let (from, rows, count) = (self.upload(slots)?, self.take::<u8>(slots.len() * padded)?, slots.len());
            self.launch("gather_rows", Plan::warps(count), &[&self.cuda.pool(), &from, &(count as u32), &rows])?;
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
        let from = self.cuda.pool().lists + (slots.start * degree * size_of::<Slot>()) as u64;
        self.download_to(from, &mut out[..slots.len() * degree])
    }
}

/// Cuts `0..len` into runs of at most `most`.
pub fn parts(len: usize, most: usize) -> impl Iterator<Item = Range<usize>> {
    (0..len).step_by(most).map(move |start| start..len.min(start + most))
}
