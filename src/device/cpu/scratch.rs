//! Memory that is reused between calls: plan buffers per device, and working space per thread.

use std::cell::Cell;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use bytemuck::Pod;
use parking_lot::Mutex;

use super::choose::Chooser;
use super::walker::Lane;
use crate::Result;

/// A device keeps at most this many bytes of idle buffers, which is several waves' worth.
const MOST_IDLE_BYTES: usize = 4 << 20;

/// The idle buffers of one device.
#[derive(Clone, Default)]
pub struct Recycler(Arc<Mutex<Vec<Vec<u64>>>>);

impl Recycler {
    /// A buffer of `len` elements with arbitrary contents.
    pub fn take<T: Pod>(&self, len: usize) -> Result<Buffer<T>> {
        let words = (len * size_of::<T>()).div_ceil(size_of::<u64>());
        let mut storage = Vec::new();
        if words > 0 {
            let mut idle = self.0.lock();
            let fitting = (0..idle.len()).filter(|&at| idle[at].len() >= words).min_by_key(|&at| idle[at].len());
            if let Some(at) = fitting {
                storage = idle.swap_remove(at);
            }
        }
        if storage.len() < words {
            // Some slack lets the next wave, which differs a little, use it too.
            let words = if words * 8 < MOST_IDLE_BYTES { words.next_power_of_two() } else { words };
            storage.try_reserve_exact(words)?;
            storage.resize(words, 0);
        }
        Ok(Buffer { storage, len, home: self.clone(), element: PhantomData })
    }

    /// A buffer that holds a copy of `items`.
    pub fn copy<T: Pod>(&self, items: &[T]) -> Result<Buffer<T>> {
        let mut buffer = self.take(items.len())?;
        buffer.copy_from_slice(items);
        Ok(buffer)
    }

    /// The bytes of the idle buffers.
    pub fn bytes(&self) -> usize {
        idle_bytes(&self.0.lock())
    }
}

fn idle_bytes(idle: &[Vec<u64>]) -> usize {
    idle.iter().map(|storage| size_of_val(storage.as_slice())).sum()
}

/// An array that goes back to its [`Recycler`] when dropped.
pub struct Buffer<T> {
    storage: Vec<u64>,
    len: usize,
    home: Recycler,
    element: PhantomData<T>,
}

impl<T> Buffer<T> {
    /// Shortens the array.
    pub fn truncate(&mut self, len: usize) {
        self.len = self.len.min(len);
    }
}

impl<T: Pod> Deref for Buffer<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        bytemuck::cast_slice(&bytemuck::cast_slice::<_, u8>(&self.storage)[..self.len * size_of::<T>()])
    }
}

impl<T: Pod> DerefMut for Buffer<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        bytemuck::cast_slice_mut(&mut bytemuck::cast_slice_mut::<_, u8>(&mut self.storage)[..self.len * size_of::<T>()])
    }
}

impl<T> Drop for Buffer<T> {
    fn drop(&mut self) {
        if !self.storage.is_empty() {
            let mut idle = self.home.0.lock();
            if idle_bytes(&idle) + size_of_val(self.storage.as_slice()) <= MOST_IDLE_BYTES {
                idle.push(std::mem::take(&mut self.storage));
            }
        }
    }
}

/// How many walks one thread interleaves: while one is scored, the next one's rows and the third one's list arrive.
pub const LANES: usize = 3;

/// A thread's working space, shared by all handles. Its size follows beams and widths, not the size of any index.
#[derive(Default)]
pub struct Worker {
    /// The walks in flight.
    pub lanes: [Lane; LANES],
    /// Candidates being scored, sorted and pruned.
    pub chooser: Chooser,
}

/// Lends this thread's working space to `work`.
pub fn with_worker<R>(work: impl FnOnce(&mut Worker) -> R) -> R {
    thread_local!(static WORKER: Cell<Option<Box<Worker>>> = const { Cell::new(None) });
    // It is taken out, not borrowed, since a filter callback may search another index on this thread.
    let mut worker = WORKER.try_with(Cell::take).ok().flatten().unwrap_or_default();
    let result = work(&mut worker);
    let _ = WORKER.try_with(|home| home.set(Some(worker)));
    result
}
