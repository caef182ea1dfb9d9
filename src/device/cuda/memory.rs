//! GPU memory: the pool's own allocations, and the scratch that plans are cut from.

use std::marker::PhantomData;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use parking_lot::{Mutex, MutexGuard};

use super::api::{self, result};
use super::driver::{Gpu, is_forked};
use super::explain::Explain;
use crate::{Error, ErrorKind, Result};

/// Buffers start on a multiple of this, as the driver's own allocations do.
const ALIGNMENT: usize = 256;

/// How much scratch is kept beyond the reserve. A bulk build needs far more, and gives it back.
const MOST_EXTRA: usize = 256 << 20;

/// One allocation of the driver's.
pub struct Allocation {
    gpu: &'static Gpu,
    pub address: u64,
    pub bytes: usize,
}

impl Allocation {
    pub fn new(gpu: &'static Gpu, bytes: usize) -> Result<Self> {
        let _current = gpu.enter()?;
        // SAFETY: the memory is uninitialised, and only ever handled by its address.
        match result(|address| unsafe { api::cuMemAlloc_v2(address, bytes.max(1)) }).or_fault("allocate memory") {
            Ok(address) => Ok(Self { gpu, address, bytes }),
            Err(error) if error.kind() == ErrorKind::OutOfMemory => Err(exhausted(gpu, bytes)),
            Err(error) => Err(error),
        }
    }
}

impl Drop for Allocation {
    fn drop(&mut self) {
        if let Ok(_current) = self.gpu.enter() {
            // SAFETY: the allocation is ours, and every call waits for its work before it lets go of memory.
            let _ = unsafe { api::cuMemFree_v2(self.address) };
        }
    }
}

/// The error for `bytes` that could not be had.
pub fn exhausted(gpu: &Gpu, bytes: usize) -> Error {
    let free = gpu.memory().ok().map_or_else(String::new, |(free, total)| format!(", with {free} of {total} free"));
    let remedy = "free some, lower the capacity or the batch, or use the device \"cpu\"";
    let ordinal = gpu.info.ordinal;
    Error::new(ErrorKind::OutOfMemory, format!("GPU {ordinal} has no room for {bytes} more bytes{free}; {remedy}"))
}

struct Slab {
    memory: Allocation,
    /// Ascending, and never adjacent.
    free: Vec<Range<usize>>,
    leases: usize,
    /// Whether it stays when its last lease ends.
    lasting: bool,
}

/// Memory for plans. A reserve is allocated with the pool; what overflows it is kept too, up to a bound, so that a
/// steady stream of batches never calls the driver's allocator. That may wait for the whole GPU, so it is never called
/// under the lock.
pub struct Scratch {
    gpu: &'static Gpu,
    slabs: Mutex<Vec<Slab>>,
    recycles: bool,
    reserved: AtomicUsize,
    bytes: AtomicUsize,
}

/// A run of scratch, which goes back when this is dropped.
pub struct Lease {
    scratch: Arc<Scratch>,
    slab: u64,
    run: Range<usize>,
}

/// Leased scratch, seen as an array.
pub struct Buffer<T> {
    pub address: u64,
    pub lease: Arc<Lease>,
    element: PhantomData<T>,
}

impl Scratch {
    pub fn new(gpu: &'static Gpu, recycles: bool) -> Arc<Self> {
        Arc::new(Self { gpu, slabs: Mutex::default(), recycles, reserved: 0.into(), bytes: 0.into() })
    }

    pub fn bytes(&self) -> usize {
        self.bytes.load(Ordering::Relaxed)
    }

    /// Replaces the reserve and what has overflowed it by one slab of `bytes`, if that is more.
    pub fn reserve(&self, bytes: usize) -> Result<()> {
        if self.recycles && bytes > self.reserved.load(Ordering::Relaxed) {
            let reserve = Slab::new(self.gpu, bytes, true)?;
            let mut slabs = self.slabs.lock();
            slabs.iter_mut().for_each(|slab| slab.lasting = false);
            slabs.push(reserve);
            self.reserved.store(bytes, Ordering::Relaxed);
            self.sweep(slabs);
        }
        Ok(())
    }

    /// Leases `len` uninitialised elements.
    pub fn take<T>(self: &Arc<Self>, len: usize) -> Result<Buffer<T>> {
        let bytes = len.checked_mul(size_of::<T>()).filter(|&bytes| bytes <= isize::MAX as usize / 2);
        let bytes = bytes.ok_or_else(|| exhausted(self.gpu, usize::MAX))?.max(1);
        let bytes = if self.recycles { bytes.next_multiple_of(ALIGNMENT) } else { bytes };
        let mut slabs = self.slabs.lock();
        let (slab, run) = loop {
            if let Some(cut) = slabs.iter_mut().find_map(|slab| slab.cut(bytes)) {
                break cut;
            }
            let kept = slabs.iter().filter(|slab| slab.lasting).map(|slab| slab.memory.bytes).sum();
            let slab = MutexGuard::unlocked(&mut slabs, || self.overflow(kept, bytes))?;
            self.bytes.fetch_add(slab.memory.bytes, Ordering::Relaxed);
            slabs.push(slab);
        };
        let address = slab + run.start as u64;
        Ok(Buffer { address, lease: Arc::new(Lease { scratch: self.clone(), slab, run }), element: PhantomData })
    }

    /// A slab for `bytes`, beside lasting ones of `kept` in all.
    fn overflow(&self, kept: usize, bytes: usize) -> Result<Slab> {
        let extra = kept.saturating_sub(self.reserved.load(Ordering::Relaxed));
        // Doubling keeps the slabs few, and leaves room for a slightly larger batch.
        let roomy = bytes.next_power_of_two().max(extra).max(1 << 20);
        if self.recycles
            && extra + roomy <= MOST_EXTRA
            && let Ok(slab) = Slab::new(self.gpu, roomy, true)
        {
            return Ok(slab);
        }
        Slab::new(self.gpu, bytes, false)
    }

    /// Frees the slabs that are to go, once it has let go of the lock.
    fn sweep(&self, mut slabs: MutexGuard<'_, Vec<Slab>>) {
        let _gone: Vec<_> = slabs.extract_if(.., |slab| !slab.lasting && slab.leases == 0).collect();
        self.bytes.store(slabs.iter().map(|slab| slab.memory.bytes).sum(), Ordering::Relaxed);
        drop(slabs);
    }
}

impl Slab {
    fn new(gpu: &'static Gpu, bytes: usize, lasting: bool) -> Result<Self> {
        Ok(Self { memory: Allocation::new(gpu, bytes)?, free: std::iter::once(0..bytes).collect(), leases: 0, lasting })
    }

    /// The slab's address and the first free run of `bytes`. A slab that is to go takes no second lease.
    fn cut(&mut self, bytes: usize) -> Option<(u64, Range<usize>)> {
        let at = self.free.iter().position(|run| run.len() >= bytes).filter(|_| self.lasting || self.leases == 0)?;
        let start = self.free[at].start;
        self.free[at].start += bytes;
        if self.free[at].is_empty() {
            self.free.remove(at);
        }
        self.leases += 1;
        Some((self.memory.address, start..start + bytes))
    }

    fn give_back(&mut self, run: Range<usize>) {
        let at = self.free.partition_point(|free| free.start < run.start);
        self.free.insert(at, run);
        self.free.dedup_by(|later, earlier| {
            let adjacent = earlier.end == later.start;
            if adjacent {
                earlier.end = later.end;
            }
            adjacent
        });
        self.leases -= 1;
    }
}

impl Lease {
    pub fn bytes(&self) -> usize {
        self.run.len()
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        if is_forked() {
            return;
        }
        let mut slabs = self.scratch.slabs.lock();
        if let Some(slab) = slabs.iter_mut().find(|slab| slab.memory.address == self.slab) {
            slab.give_back(self.run.clone());
        }
        self.scratch.sweep(slabs);
    }
}

impl<T> Buffer<T> {
    /// The address of element `index`.
    pub fn at(&self, index: usize) -> u64 {
        self.address + (index * size_of::<T>()) as u64
    }
}

impl<T> Clone for Buffer<T> {
    fn clone(&self) -> Self {
        Self { address: self.address, lease: self.lease.clone(), element: PhantomData }
    }
}
