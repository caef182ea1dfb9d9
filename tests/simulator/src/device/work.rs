//! What a stream can do.

use std::sync::Arc;

use super::{Device, Outcome, Status};
use crate::finding::{Checked, Kind};
use crate::kernel::Kernel;
use crate::machine::{Launch, Machine};
use crate::memory::{Allocation, Clash, Order};

pub enum Source {
    /// Pageable host memory, which the driver copies before the call returns.
    Staged(Vec<u8>),
    /// Pinned host memory, with its bytes and its count of device writes at the time of the call.
    Pinned(u64, Vec<u8>, u64),
    Device(u64),
}

pub enum Work {
    Launch(Launch),
    /// A launch that was chosen to fail.
    Fault,
    /// To the device or to pinned memory.
    Copy {
        to: u64,
        from: Source,
        length: usize,
    },
    /// To pageable host memory. The call that queues it also waits for it, so `to` stays valid.
    Download {
        to: usize,
        from: u64,
        length: usize,
    },
    Fill {
        to: u64,
        pattern: [u8; 4],
        length: usize,
    },
    Free(u64),
}

impl Work {
    pub fn name(&self) -> &'static str {
        match self {
            Work::Launch(_) | Work::Fault => "a launch",
            Work::Copy { .. } | Work::Download { .. } => "a copy",
            Work::Fill { .. } => "a memset",
            Work::Free(_) => "a free",
        }
    }

    pub fn kernel(&self) -> Option<Arc<Kernel>> {
        if let Work::Launch(launch) = self { Some(launch.kernel.clone()) } else { None }
    }

    /// Whether it copies to or from the range.
    pub fn copies(&self, range: &std::ops::Range<u64>) -> bool {
        matches!(self, Work::Copy { to, .. } if range.contains(to))
            || matches!(self, Work::Copy { from: Source::Pinned(from, ..), .. } if range.contains(from))
    }
}

fn explain<T>(
    checked: Result<T, Clash>,
    verb: &str,
    allocation: &Allocation,
    offset: usize,
    order: &Order,
) -> Checked<T> {
    checked.map_err(|clash| {
        clash.explain(&format!("{verb} from {} on", allocation.describe(offset)), order, None, Kind::StreamRace)
    })
}

impl Device {
    pub(super) fn perform(&mut self, work: Work) -> Outcome {
        let name = work.name();
        let done = match work {
            Work::Free(address) => self.release(address),
            _ if self.sticky.is_some() => return Ok(()),
            Work::Fault => return Err(Status::LAUNCH_FAILED.into()),
            Work::Launch(launch) => {
                let Device { heap, order, settings, counters, .. } = self;
                let (random, round_limit) = (&mut settings.random, settings.round_limit);
                return Ok(launch.run(Machine { heap, order, random, counters, round_limit })?);
            }
            Work::Copy { to, from, length } => self.copy(to, from, length),
            Work::Download { to, from, length } => self.read_initialised(from, length).map(|bytes| {
                self.counters.bytes_to_host += length as u64;
                // SAFETY: the caller of the driver promised `length` bytes at `to`, and is still waiting.
                unsafe { std::ptr::copy_nonoverlapping(bytes.as_ptr(), to as *mut u8, length) }
            }),
            Work::Fill { to, pattern, length } => self.fill(to, pattern, length),
        };
        Ok(done.map_err(|finding| finding.at(name))?)
    }

    fn release(&mut self, address: u64) -> Checked {
        let mut checked = Ok(());
        if let Some(allocation) = self.heap.find(address).filter(|_| self.order.settled < self.order.operation) {
            let written = allocation.shadow.write_range(0..allocation.size, &self.order);
            checked = explain(written, "release", allocation, 0, &self.order);
        }
        self.heap.free(address).and(checked)
    }

    /// Returns the bytes, and the parts of them that were never written.
    fn read(&mut self, address: u64, length: usize) -> Checked<(Vec<u8>, Vec<std::ops::Range<usize>>)> {
        let (allocation, range) = self.heap.span(address, length)?;
        let (start, gaps) = (range.start, allocation.shadow.read_range(range, &self.order));
        let gaps = explain(gaps, "read", allocation, start, &self.order)?;
        let bytes = allocation.bytes.read(start..start + length);
        Ok((bytes, gaps.into_iter().map(|gap| gap.start - start..gap.end - start).collect()))
    }

    fn read_initialised(&mut self, address: u64, length: usize) -> Checked<Vec<u8>> {
        let (bytes, gaps) = self.read(address, length)?;
        let Some(gap) = gaps.first() else { return Ok(bytes) };
        let (allocation, range) = self.heap.span(address, length)?;
        let place = allocation.describe(range.start + gap.start);
        Err(Kind::Uninitialised
            .found(format!("the host gets {} bytes at {place}, which nothing has written", gap.len())))
    }

    /// Records a write, and returns where to make it.
    fn start_write(&mut self, address: u64, length: usize) -> Checked<(&mut Allocation, usize)> {
        let (allocation, range) = self.heap.span(address, length)?;
        let (start, written) = (range.start, allocation.shadow.write_range(range, &self.order));
        explain(written, "write", allocation, start, &self.order)?;
        allocation.device_writes += 1;
        Ok((allocation, start))
    }

    fn write(&mut self, address: u64, bytes: &[u8]) -> Checked {
        self.start_write(address, bytes.len()).map(|(allocation, start)| allocation.bytes.write(start, bytes))
    }

    fn fill(&mut self, address: u64, pattern: [u8; 4], length: usize) -> Checked {
        let (allocation, start) = self.start_write(address, length)?;
        allocation.bytes.fill(start..start + length, pattern);
        if allocation.is_pinned() {
            allocation.bytes.settle(start..start + length);
        }
        Ok(())
    }

    fn copy(&mut self, to: u64, from: Source, length: usize) -> Checked {
        let bytes = match from {
            Source::Staged(bytes) => bytes,
            Source::Pinned(from, queued, device_writes) => {
                let bytes = self.read_initialised(from, length)?;
                let (allocation, range) = self.heap.span(from, length)?;
                if bytes != queued && allocation.device_writes == device_writes {
                    let place = allocation.describe(range.start);
                    return Err(Kind::StreamRace.found(format!("the host changed {place} before waiting for the copy")));
                }
                bytes
            }
            Source::Device(from) if self.heap.span(to, length)?.0.is_pinned() => {
                self.counters.bytes_to_host += length as u64;
                let bytes = self.read_initialised(from, length)?;
                return self.write(to, &bytes);
            }
            Source::Device(from) if from.abs_diff(to) < length as u64 => {
                return Err(Kind::InvalidCall.found(format!("{length} bytes at {from:#x} and at {to:#x} overlap")));
            }
            Source::Device(from) => {
                let (bytes, gaps) = self.read(from, length)?;
                self.write(to, &bytes)?;
                let (allocation, range) = self.heap.span(to, length)?;
                gaps.iter().for_each(|gap| allocation.shadow.forget(range.start + gap.start..range.start + gap.end));
                return Ok(());
            }
        };
        self.counters.bytes_to_device += length as u64;
        self.write(to, &bytes)
    }
}
