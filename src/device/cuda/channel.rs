//! The streams and the pinned staging that one call has to itself.
//!
//! Uploads go on a stream of their own, so that the next piece of a batch crosses the bus while a kernel works on the
//! last. Staging is a ring of cells: the host fills or empties one while the GPU copies another.

use std::ptr::null_mut;
use std::sync::atomic::{AtomicUsize, Ordering};

use cudarc::driver::result::{self, event, stream};
use cudarc::driver::{DriverError, sys};
use parking_lot::{Condvar, Mutex};

use super::driver::Explain;
use crate::Result;

const CELLS: usize = 4;
const CELL_BYTES: usize = 256 << 10;

/// The most calls that one GPU runs at once. Further threads wait their turn.
const MOST_CHANNELS: usize = 16;

/// All methods, and the drop, need the GPU's context to be current.
pub struct Channel {
    /// For kernels, fills and downloads.
    pub work: sys::CUstream,
    uploads: sys::CUstream,
    staging: *mut u8,
    /// For each cell, the end of its last copy. The last is for the caller's stream.
    events: [sys::CUevent; CELLS + 1],
    next_cell: usize,
}

// SAFETY: the driver's handles may be used from any thread, and the staging is reached only through `&mut self`.
unsafe impl Send for Channel {}

/// A GPU's channels, made as they are needed and then kept.
#[derive(Default)]
pub struct Channels {
    idle: Mutex<Vec<Channel>>,
    made: AtomicUsize,
    returned: Condvar,
}

impl Channels {
    pub fn take(&self) -> Result<Channel> {
        let mut idle = self.idle.lock();
        loop {
            if let Some(channel) = idle.pop() {
                return Ok(channel);
            }
            if self.made.load(Ordering::Relaxed) < MOST_CHANNELS {
                let channel = Channel::new().or_fault("make streams and pinned staging")?;
                self.made.fetch_add(1, Ordering::Relaxed);
                return Ok(channel);
            }
            self.returned.wait(&mut idle);
        }
    }

    pub fn give_back(&self, channel: Channel) {
        self.idle.lock().push(channel);
        self.returned.notify_one();
    }

    pub fn pinned_bytes(&self) -> usize {
        self.made.load(Ordering::Relaxed) * CELLS * CELL_BYTES
    }
}

impl Channel {
    fn new() -> Result<Self, DriverError> {
        let (work, uploads, staging) = (null_mut(), null_mut(), null_mut());
        let mut channel = Self { work, uploads, staging, events: [null_mut(); CELLS + 1], next_cell: 0 };
        channel.work = stream::create(stream::StreamKind::NonBlocking)?;
        channel.uploads = stream::create(stream::StreamKind::NonBlocking)?;
        for slot in &mut channel.events {
            *slot = event::create(sys::CUevent_flags::CU_EVENT_DISABLE_TIMING)?;
        }
        // SAFETY: the allocation is as long as the run that is zeroed, so that slices of it are initialised.
        unsafe {
            channel.staging = result::malloc_host(CELLS * CELL_BYTES, 0)?.cast();
            channel.staging.write_bytes(0, CELLS * CELL_BYTES);
        }
        Ok(channel)
    }

    /// Copies `pieces`, back to back, to GPU memory that no queued work uses. Later work waits for the copy.
    pub fn upload<'a>(&mut self, mut to: u64, mut pieces: impl Iterator<Item = &'a [u8]>) -> Result<(), DriverError> {
        let mut piece: &[u8] = &[];
        let mut refill = |piece: &mut &'a [u8]| {
            !piece.is_empty() || pieces.find(|next| !next.is_empty()).map(|next| *piece = next).is_some()
        };
        while refill(&mut piece) {
            let (cell, copied) = self.next_cell();
            // SAFETY: the event is ours. Once it has passed, no copy uses the cell, which lies within the staging.
            let cell =
                unsafe { event::synchronize(copied).map(|()| std::slice::from_raw_parts_mut(cell, CELL_BYTES))? };
            let mut len = 0;
            while len < CELL_BYTES && refill(&mut piece) {
                let (now, later) = piece.split_at(piece.len().min(CELL_BYTES - len));
                cell[len..][..now.len()].copy_from_slice(now);
                (len, piece) = (len + now.len(), later);
            }
            // SAFETY: the handles are ours, and the cell is not touched again until `copied` has passed.
            unsafe {
                result::memcpy_htod_async(to, &cell[..len], self.uploads)?;
                event::record(copied, self.uploads)?;
                stream::wait_event(self.work, copied, sys::CUevent_wait_flags::CU_EVENT_WAIT_DEFAULT)?;
            }
            to += len as u64;
        }
        Ok(())
    }

    /// Copies GPU memory to `out` once all queued work is done.
    pub fn download(&mut self, from: u64, out: &mut [u8]) -> Result<(), DriverError> {
        let empty = |(cell, copied, part): (*mut u8, sys::CUevent, &mut [u8])| {
            // SAFETY: the event is ours. Once it has passed, the cell holds `part.len()` bytes and no copy uses it.
            unsafe { event::synchronize(copied).map(|()| cell.copy_to_nonoverlapping(part.as_mut_ptr(), part.len())) }
        };
        let mut in_flight = None;
        for (index, part) in out.chunks_mut(CELL_BYTES).enumerate() {
            let (cell, copied) = self.next_cell();
            // SAFETY: the handles are ours and the part fits the cell. The stream has waited for any upload from it.
            unsafe {
                sys::cuMemcpyDtoHAsync_v2(cell.cast(), from + (index * CELL_BYTES) as u64, part.len(), self.work)
                    .result()?;
                event::record(copied, self.work)?;
            }
            in_flight.replace((cell, copied, part)).map_or(Ok(()), empty)?;
        }
        in_flight.map_or(Ok(()), empty)
    }

    /// Makes all later work wait for what is now queued on the caller's stream.
    ///
    /// # Safety
    ///
    /// `theirs` is null or a live stream.
    pub unsafe fn follow(&mut self, theirs: sys::CUstream) -> Result<(), DriverError> {
        let (reached, flags) = (self.events[CELLS], sys::CUevent_wait_flags::CU_EVENT_WAIT_DEFAULT);
        // SAFETY: the other handles are ours.
        unsafe {
            event::record(reached, theirs)?;
            stream::wait_event(self.uploads, reached, flags)?;
            stream::wait_event(self.work, reached, flags)
        }
    }

    /// Waits until all queued work is done.
    pub fn wait(&mut self) -> Result<(), DriverError> {
        // SAFETY: the streams are ours.
        unsafe { stream::synchronize(self.uploads).and(stream::synchronize(self.work)) }
    }

    fn next_cell(&mut self) -> (*mut u8, sys::CUevent) {
        self.next_cell = (self.next_cell + 1) % CELLS;
        (self.staging.wrapping_add(self.next_cell * CELL_BYTES), self.events[self.next_cell])
    }
}

impl Drop for Channel {
    /// Only a channel that could not be finished is ever dropped, so it has no staging.
    fn drop(&mut self) {
        for made in self.events.into_iter().filter(|made| !made.is_null()) {
            // SAFETY: the event is ours, and unused.
            let _ = unsafe { event::destroy(made) };
        }
        for made in [self.work, self.uploads].into_iter().filter(|made| !made.is_null()) {
            // SAFETY: the stream is ours, and unused.
            let _ = unsafe { stream::destroy(made) };
        }
    }
}
