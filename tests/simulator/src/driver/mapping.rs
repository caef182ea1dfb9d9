//! Address ranges that are reserved first and mapped piece by piece, as the growing buffers of PyTorch and RMM are.

use super::{Out, exported, give, on_current, refuse};
use crate::device::Status;

exported! {
    fn cuMemAddressReserve(address: Out<u64>, size: usize, _alignment: usize, _wanted: u64, _flags: u64) {
        let reserved = on_current(|device| {
            let allocation = device.heap.allocate(size, false).ok_or(Status::OUT_OF_MEMORY)?;
            allocation.mappings = Some(Vec::new());
            Ok(allocation.address)
        })?;
        give(address, reserved)
    }

    fn cuMemCreate(handle: Out<u64>, _size: usize, _properties: u64, _flags: u64) {
        give(handle, on_current(|device| Ok(device.new_handle()))?)
    }

    fn cuMemMap(address: u64, size: usize, _offset: usize, _handle: u64, _flags: u64) {
        on_current(|device| {
            let end = address + size as u64;
            let reserved = device.heap.find(address).filter(|found| end <= found.address + found.size as u64);
            let Some(mappings) = reserved.and_then(|found| found.mappings.as_mut()) else {
                return refuse(Status::INVALID_VALUE);
            };
            mappings.push(address..end);
            Ok(())
        })
    }

    fn cuMemSetAccess(_address: u64, _size: usize, _descriptions: u64, _count: usize) {
        on_current(|_| Ok(()))
    }
}
