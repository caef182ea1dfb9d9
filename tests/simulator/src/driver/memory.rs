//! Allocation, copies, fills and pointer queries.

use super::{Out, current, exported, finish, give, on, on_current, on_owner, outlast_stall, owner, refuse, stream_key};
use crate::device::{Device, Outcome, Source, Status, Work};
use crate::finding::Kind;
use crate::memory::{MAX_DEVICES, ordinal_of};

#[derive(Clone, Copy, PartialEq)]
enum Side {
    Host,
    Device,
}

fn side(address: u64) -> Side {
    if ordinal_of(address).is_some() { Side::Device } else { Side::Host }
}

/// With no stream the copy is on the legacy stream, and the host waits for it where the driver would.
///
/// # Safety
/// An address on the host has `length` bytes.
unsafe fn copy(to: u64, from: u64, length: usize, sides: [Side; 2], stream: Option<u64>) -> Result<(), Status> {
    on_owner(stream.unwrap_or(0), |device| {
        if length == 0 {
            return Ok(());
        }
        let mut is_pageable = [false; 2];
        for (index, address) in [to, from].into_iter().enumerate() {
            if sides[index] == Side::Host && side(address) == Side::Device {
                return Err(Kind::InvalidCall.found(format!("a copy: {address:#x} is not a host address")).into());
            }
            is_pageable[index] = sides[index] == Side::Host && device.heap.find(address).is_none();
            if !is_pageable[index] {
                device.heap.span(address, length).map_err(|finding| finding.at("a copy"))?;
            }
        }
        // SAFETY: the caller's promise; only a host address is read.
        let bytes = || unsafe { std::slice::from_raw_parts(from as *const u8, length) }.to_vec();
        let source = match device.heap.find(from) {
            Some(allocation) if allocation.is_pinned() => Source::Pinned(from, bytes(), allocation.device_writes),
            Some(_) => Source::Device(from),
            None => Source::Staged(bytes()),
        };
        let work = match is_pageable {
            [true, true] => return refuse(Status::NOT_SUPPORTED),
            [true, false] => Work::Download { to: to as usize, from, length },
            [false, _] => Work::Copy { to, from: source, length },
        };
        let key = stream_key(device, stream.unwrap_or(0));
        // Even the synchronous calls may return before a copy from pageable or device memory reaches the device.
        let waits = is_pageable[0] || (stream.is_none() && !is_pageable[1] && sides.contains(&Side::Host));
        let queued = device.enqueue(key, work);
        if waits { finish(device, key) } else { queued }
    })
}

fn fill(to: u64, pattern: &[u8], count: usize, stream: u64) -> Result<(), Status> {
    on_owner(stream, |device| {
        if count == 0 {
            return Ok(());
        }
        let (allocation, range) = device.heap.span(to, count * pattern.len()).map_err(|found| found.at("a memset"))?;
        if range.start % pattern.len() != 0 {
            return Err(Kind::Misaligned.found(format!("a memset: {}", allocation.describe(range.start))).into());
        }
        let stream = stream_key(device, stream);
        let (length, pattern) = (count * pattern.len(), std::array::from_fn(|i| pattern[i % pattern.len()]));
        device.enqueue(stream, Work::Fill { to, pattern, length })
    })
}

fn allocate_pinned(pointer: Out<u64>, size: usize) -> Result<(), Status> {
    give(pointer, if size == 0 { 0 } else { on_current(|device| device.allocate_pinned(size))? })
}

/// Frees memory even after a fault, so that a test can still look for leaks.
fn free_now(device: &mut Device, address: u64) -> Outcome {
    let waited = device.wait_for_everything();
    device.heap.free(address)?;
    waited
}

/// The device, start and size of the allocation that holds an address.
fn locate(address: u64) -> Option<(usize, u64, usize)> {
    let ordinal = ordinal_of(address).or(current().ok()).filter(|&ordinal| ordinal < MAX_DEVICES)?;
    let span =
        |device: &mut Device| Ok(device.heap.span(address, 1).ok().map(|(found, _)| (found.address, found.size)));
    on(ordinal, span).ok().flatten().map(|(start, size)| (ordinal, start, size))
}

/// Writes one `CUpointer_attribute`. Those of memory that the driver does not know are zero, and its ordinal is -2.
///
/// # Safety
/// `to` has the attribute's size.
unsafe fn pointer_attribute(to: *mut u8, attribute: u32, address: u64) -> Result<(), Status> {
    let is_host = side(address) == Side::Host;
    let (value, size) = match (attribute, locate(address)) {
        (9, None) => (-2_i64 as u64, 4),
        (2 | 8, None) | (8, _) => (0, 4),
        (1 | 3 | 4 | 11 | 12, None) => (0, 8),
        (1, Some((ordinal, ..))) => (ordinal as u64 + 1, 8), // context
        (2, _) => (if is_host { 1 } else { 2 }, 4),          // memory type
        (3, _) => (address, 8),                              // device pointer
        (4, _) => (if is_host { address } else { 0 }, 8),    // host pointer
        (9, Some((ordinal, ..))) => (ordinal as u64, 4),
        (11, Some((_, start, _))) => (start, 8),
        (12, Some((.., size))) => (size as u64, 8),
        _ => return Err(Status::NOT_SUPPORTED),
    };
    // SAFETY: the caller's promise.
    unsafe { to.copy_from(value.to_le_bytes().as_ptr(), size) };
    Ok(())
}

/// Each copy has a synchronous and an asynchronous name.
macro_rules! copies {
    ($($now:ident, $later:ident: |$to:ident, $from:ident| $sides:expr;)*) => {$(exported! {
        fn $now($to: u64, $from: u64, length: usize) {
            // SAFETY: the driver API's contract.
            unsafe { copy($to, $from, length, $sides, None) }
        }

        fn $later($to: u64, $from: u64, length: usize, stream: u64) {
            // SAFETY: the driver API's contract.
            unsafe { copy($to, $from, length, $sides, Some(stream)) }
        }
    })*};
}

copies! {
    cuMemcpyHtoD_v2, cuMemcpyHtoDAsync_v2: |to, from| [Side::Device, Side::Host];
    cuMemcpyDtoH_v2, cuMemcpyDtoHAsync_v2: |to, from| [Side::Host, Side::Device];
    cuMemcpyDtoD_v2, cuMemcpyDtoDAsync_v2: |to, from| [Side::Device, Side::Device];
    cuMemcpy, cuMemcpyAsync: |to, from| [side(to), side(from)];
}

macro_rules! fills {
    ($($now:ident, $later:ident: $ty:ty;)*) => {$(exported! {
        fn $now(to: u64, value: $ty, count: usize) {
            fill(to, &value.to_le_bytes(), count, 0)
        }

        fn $later(to: u64, value: $ty, count: usize, stream: u64) {
            fill(to, &value.to_le_bytes(), count, stream)
        }
    })*};
}

fills! {
    cuMemsetD8_v2, cuMemsetD8Async: u8;
    cuMemsetD16_v2, cuMemsetD16Async: u16;
    cuMemsetD32_v2, cuMemsetD32Async: u32;
}

exported! {
    fn cuMemGetInfo_v2(free: Out<u64>, total: Out<u64>) {
        let (size, used) = on_current(|device| Ok((device.settings.memory_bytes, device.heap.live_bytes)))?;
        give(free, size.saturating_sub(used)).and(give(total, size))
    }

    fn cuMemAlloc_v2(address: Out<u64>, size: usize) {
        if size == 0 {
            return Err(Status::INVALID_VALUE);
        }
        give(address, on_current(|device| device.allocate(size))?)
    }

    fn cuMemAllocAsync(address: Out<u64>, size: usize, stream: u64) {
        give(address, on_owner(stream, |device| if size == 0 { Ok(0) } else { device.allocate(size) })?)
    }

    fn cuMemFree_v2(address: u64) {
        if address == 0 {
            return Ok(());
        }
        let ordinal = ordinal_of(address).map_or_else(current, Ok)?;
        outlast_stall(ordinal, |device| Ok(device.streams.everything()))?;
        on(ordinal, |device| free_now(device, address))
    }

    fn cuMemFreeAsync(address: u64, stream: u64) {
        on(owner(stream)?, |device| {
            let stream = stream_key(device, stream);
            if address == 0 { Ok(()) } else { device.enqueue(stream, Work::Free(address)) }
        })
    }

    fn cuMemHostAlloc(pointer: Out<u64>, size: usize, _flags: u32) {
        allocate_pinned(pointer, size)
    }

    fn cuMemAllocHost_v2(pointer: Out<u64>, size: usize) {
        allocate_pinned(pointer, size)
    }

    fn cuMemFreeHost(pointer: u64) {
        on(current()?, |device| {
            let range = pointer..pointer + device.heap.find(pointer).map_or(0, |pinned| pinned.size as u64);
            if device.sticky.is_none() && device.streams.queued().any(|work| work.copies(&range)) {
                let finding = Kind::StreamRace.found("the host frees pinned memory before waiting for its copy");
                device.record(finding.into());
            }
            if pointer == 0 { Ok(()) } else { free_now(device, pointer) }
        })
    }

    fn cuMemHostGetDevicePointer_v2(address: Out<u64>, pointer: u64, _flags: u32) {
        locate(pointer).ok_or(Status::INVALID_VALUE)?;
        give(address, pointer)
    }

    fn cuMemGetAddressRange_v2(start: Out<u64>, size: Out<usize>, address: u64) {
        let (ordinal, ..) = locate(address).ok_or(Status::NOT_FOUND)?;
        let found = on(ordinal, |device| Ok(device.heap.find(address).and_then(|found| found.mapping(address))))?;
        let found = found.ok_or(Status::NOT_FOUND)?;
        give(start, found.start).or(Ok(())).and(give(size, (found.end - found.start) as usize).or(Ok(())))
    }

    fn cuPointerGetAttribute(to: *mut u8, attribute: u32, address: u64) {
        locate(address).ok_or(Status::INVALID_VALUE)?;
        // SAFETY: the driver API's contract.
        unsafe { pointer_attribute(to, attribute, address) }
    }

    fn cuPointerGetAttributes(count: u32, attributes: *const u32, to: *const *mut u8, address: u64) {
        // SAFETY: the driver API's contract: both arrays have `count` members.
        (0..count as usize).try_for_each(|i| unsafe { pointer_attribute(*to.add(i), *attributes.add(i), address) })
    }
}
