//! The streams and the pinned staging that one caller has to itself.
//!
//! Large uploads go on a stream of their own, so that the next piece of a batch crosses the bus while a kernel works on
//! the last. Staging is a ring of cells, filled in order: the host waits only if it comes round to a cell that is in use.

use std::ptr::null_mut;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use cudarc::driver::sys::{CUevent, CUevent_flags, CUstream, CUstream_flags};
use parking_lot::{Condvar, Mutex};

use super::api::{self, Status, result};
use super::explain::Explain;
use crate::Result;

const CELLS: usize = 4;

/// A shorter upload takes less time than ordering two streams does.
const LARGE_UPLOAD: usize = 64 << 10;

/// Whom a channel serves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// One search or read.
    Reader,
    /// One index's writer. Its blocks start before any waiting ones of a search, and its staging holds a wave.
    Writer,
}

impl Role {
    const fn cell_bytes(self) -> usize {
        match self {
            Self::Reader => 256 << 10,
            Self::Writer => 2 << 20,
        }
    }

    /// The most channels on one GPU. Further threads wait their turn, but no writer waits for another index.
    const fn most_channels(self) -> usize {
        match self {
            Self::Reader => 16,
            Self::Writer => usize::MAX,
        }
    }
}

/// All methods, and the drop, need the GPU's context to be current.
pub struct Channel {
    role: Role,
    work: CUstream,
    uploads: CUstream,
    staging: *mut u8,
    /// For each cell, the end of its last copy. The last is for ordering streams.
    events: [CUevent; CELLS + 1],
    /// The bytes of staging that were filled or passed over since the last wait.
    filled: usize,
    is_idle: bool,
}

// SAFETY: the driver's handles may be used from any thread, and the staging is reached only through `&mut self`.
unsafe impl Send for Channel {}

/// A GPU's channels, made as they are needed and then kept.
#[derive(Default)]
pub struct Channels {
    /// For each role, the idle channels and the count of all.
    stocks: Mutex<[(Vec<Channel>, usize); 2]>,
    returned: Condvar,
    pinned_bytes: AtomicUsize,
}

impl Channels {
    pub fn take(&self, role: Role) -> Result<Channel> {
        let mut stocks = self.stocks.lock();
        loop {
            let (idle, made) = &mut stocks[role as usize];
            if let Some(channel) = idle.pop() {
                return Ok(channel);
            }
            if *made < role.most_channels() {
                *made += 1;
                break;
            }
            self.returned.wait(&mut stocks);
        }
        // Pinning memory is slow, so the lock is not held.
        drop(stocks);
        let made = Channel::new(role);
        if made.is_ok() {
            self.pinned_bytes.fetch_add(CELLS * role.cell_bytes(), Relaxed);
        } else {
            self.stocks.lock()[role as usize].1 -= 1;
            self.returned.notify_all();
        }
        made.or_fault("make streams and pinned staging")
    }

    pub fn give_back(&self, channel: Channel) {
        let role = channel.role;
        self.stocks.lock()[role as usize].0.push(channel);
        if role == Role::Reader {
            self.returned.notify_one();
        }
    }

    pub fn pinned_bytes(&self) -> usize {
        self.pinned_bytes.load(Relaxed)
    }
}

impl Channel {
    fn new(role: Role) -> Status<Self> {
        let (work, uploads, staging, events) = (null_mut(), null_mut(), null_mut(), [null_mut(); CELLS + 1]);
        let mut channel = Self { role, work, uploads, staging, events, filled: 0, is_idle: true };
        // SAFETY: each pointer is to a live value. The allocation is as long as the run that is zeroed, so that slices
        // of it are initialised.
        unsafe {
            let greatest = result(|greatest| api::cuCtxGetStreamPriorityRange(&mut 0, greatest))?;
            let (flags, priority) =
                (CUstream_flags::CU_STREAM_NON_BLOCKING, greatest * i32::from(role == Role::Writer));
            for stream in [&mut channel.work, &mut channel.uploads] {
                *stream = result(|stream| api::cuStreamCreateWithPriority(stream, flags as u32, priority))?;
            }
            for event in &mut channel.events {
                *event = result(|event| api::cuEventCreate(event, CUevent_flags::CU_EVENT_DISABLE_TIMING as u32))?;
            }
            channel.staging = result(|staging| api::cuMemHostAlloc(staging, CELLS * role.cell_bytes(), 0))?;
            channel.staging.write_bytes(0, CELLS * role.cell_bytes());
        }
        Ok(channel)
    }

    /// The stream for kernels, fills and copies, which is about to be given work.
    pub fn stream(&mut self) -> CUstream {
        self.is_idle = false;
        self.work
    }

    /// Whether all its work is known to be done.
    pub fn is_idle(&self) -> bool {
        self.is_idle
    }

    /// Copies `pieces`, back to back, to GPU memory that no queued work uses. Later work waits for the copy.
    pub fn upload<'a>(&mut self, mut to: u64, mut pieces: impl Iterator<Item = &'a [u8]>) -> Status {
        let mut piece: &[u8] = &[];
        let mut refill = |piece: &mut &'a [u8]| {
            !piece.is_empty() || pieces.find(|next| !next.is_empty()).map(|next| *piece = next).is_some()
        };
        while refill(&mut piece) {
            let (start, room) = self.room()?;
            // SAFETY: the run lies within the staging, and no queued copy uses it.
            let run = unsafe { std::slice::from_raw_parts_mut(start, room) };
            let mut len = 0;
            while len < room && refill(&mut piece) {
                let (now, later) = piece.split_at(piece.len().min(room - len));
                run[len..][..now.len()].copy_from_slice(now);
                (len, piece) = (len + now.len(), later);
            }
            self.filled += len;
            let work = self.stream();
            // SAFETY: the handles are ours, and the run is not touched again until the copy is done.
            unsafe {
                if len < LARGE_UPLOAD {
                    api::cuMemcpyHtoDAsync_v2(to, start, len, work)?;
                } else {
                    api::cuMemcpyHtoDAsync_v2(to, start, len, self.uploads)?;
                    self.order(self.uploads, work)?;
                }
            }
            to += len as u64;
        }
        Ok(())
    }

    /// The rest of the present cell, which is not empty and which no queued copy uses.
    fn room(&mut self) -> Status<(*mut u8, usize)> {
        let cell_bytes = self.role.cell_bytes();
        let (entered, offset) = (self.filled / cell_bytes, self.filled % cell_bytes);
        if entered > 0 && offset == 0 {
            // SAFETY: the handles are ours.
            unsafe {
                api::cuEventRecord(self.events[(entered - 1) % CELLS], self.work)?;
                if entered >= CELLS {
                    api::cuEventSynchronize(self.events[entered % CELLS])?;
                }
            }
        }
        Ok((self.staging.wrapping_add(entered % CELLS * cell_bytes + offset), cell_bytes - offset))
    }

    /// Copies GPU memory to `out` once all queued work is done.
    pub fn download(&mut self, from: u64, out: &mut [u8]) -> Status {
        let most = CELLS * self.role.cell_bytes();
        for (index, part) in out.chunks_mut(most).enumerate() {
            // SAFETY: the part fits the staging, from which the stream has copied all uploads before it comes to this.
            unsafe {
                api::cuMemcpyDtoHAsync_v2(self.staging, from + (index * most) as u64, part.len(), self.stream())?;
                self.wait()?;
                self.staging.copy_to_nonoverlapping(part.as_mut_ptr(), part.len());
            }
        }
        Ok(())
    }

    /// Makes all later work wait for what is now queued on the caller's stream.
    ///
    /// # Safety
    ///
    /// `theirs` is null or a live stream.
    pub unsafe fn follow(&mut self, theirs: CUstream) -> Status {
        let work = self.stream();
        // SAFETY: the caller's promise.
        unsafe { self.order(theirs, work) }
    }

    /// # Safety
    ///
    /// Both streams are null or live.
    unsafe fn order(&mut self, earlier: CUstream, later: CUstream) -> Status {
        // SAFETY: the event is ours.
        unsafe {
            api::cuEventRecord(self.events[CELLS], earlier)?;
            api::cuStreamWaitEvent(later, self.events[CELLS], 0)
        }
    }

    /// Waits until all queued work is done.
    pub fn wait(&mut self) -> Status {
        if !self.is_idle {
            // SAFETY: the stream is ours. It follows every upload.
            unsafe { api::cuStreamSynchronize(self.work) }?;
            (self.is_idle, self.filled) = (true, 0);
        }
        Ok(())
    }

    /// Waits after a failure, which may have left an upload that nothing follows.
    pub fn recover(&mut self) {
        // SAFETY: the streams are ours.
        _ = [self.uploads, self.work].map(|stream| unsafe { api::cuStreamSynchronize(stream) });
        (self.is_idle, self.filled) = (true, 0);
    }
}

impl Drop for Channel {
    /// Only a channel that could not be finished is ever dropped, so it has no staging.
    fn drop(&mut self) {
        for made in self.events.into_iter().filter(|made| !made.is_null()) {
            // SAFETY: the event is ours, and unused.
            _ = unsafe { api::cuEventDestroy_v2(made) };
        }
        for made in [self.work, self.uploads].into_iter().filter(|made| !made.is_null()) {
            // SAFETY: the stream is ours, and unused.
            _ = unsafe { api::cuStreamDestroy_v2(made) };
        }
    }
}
