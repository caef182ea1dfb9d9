//! One primitive's use of the GPU.
//!
//! A call queues work on its own channel, and holds every buffer that it took until that work is done, on the error
//! path too. So nothing is in flight between calls, and the pool's lock is all the ordering that they need.

use std::mem::ManuallyDrop;
use std::sync::Arc;

use bytemuck::Pod;
use cudarc::driver::sys::CUpointer_attribute as Attribute;
use cudarc::driver::{DriverError, result, sys};

use super::Cuda;
use super::channel::Channel;
use super::driver::{Current, Explain};
use super::memory::{Buffer, Lease};
use crate::device::DeviceSpan;
use crate::{Error, Result};

pub struct Call<'a> {
    pub cuda: &'a Cuda,
    pub channel: ManuallyDrop<Channel>,
    leases: Vec<Arc<Lease>>,
    finished: bool,
    _current: Current,
}

impl Cuda {
    /// Runs `work`, and waits for all that it queued.
    pub(super) fn call<T>(&self, work: impl FnOnce(&mut Call<'_>) -> Result<T>) -> Result<T> {
        let _current = self.gpu.enter()?;
        let channel = ManuallyDrop::new(self.gpu.channels.take()?);
        let mut call = Call { cuda: self, channel, leases: Vec::new(), finished: false, _current };
        let value = work(&mut call)?;
        call.wait()?;
        call.finished = true;
        Ok(value)
    }
}

impl Call<'_> {
    /// Takes uninitialised scratch.
    pub fn take<T>(&mut self, len: usize) -> Result<Buffer<T>> {
        let buffer = self.cuda.scratch.take(len)?;
        self.leases.push(buffer.lease.clone());
        Ok(buffer)
    }

    pub fn zeroed<T>(&mut self, len: usize) -> Result<Buffer<T>> {
        let buffer = self.take(len)?;
        self.fill(buffer.address, 0, len * size_of::<T>())?;
        Ok(buffer)
    }

    pub fn fill(&mut self, address: u64, byte: u8, bytes: usize) -> Result<()> {
        if bytes == 0 {
            return Ok(());
        }
        // SAFETY: the stream is ours, and only GPU memory is written.
        unsafe { result::memset_d8_async(address, byte, bytes, self.channel.work) }.or_fault("fill memory")
    }

    pub fn copy(&mut self, to: u64, from: u64, bytes: usize) -> Result<()> {
        if bytes == 0 {
            return Ok(());
        }
        // SAFETY: the stream is ours, and only GPU memory is written.
        unsafe { result::memcpy_dtod_async(to, from, bytes, self.channel.work) }.or_fault("copy memory")
    }

    /// Copies values into new scratch.
    pub fn upload<T: Pod>(&mut self, values: &[T]) -> Result<Buffer<T>> {
        let buffer = self.take(values.len())?;
        self.upload_to(buffer.address, std::iter::once(bytemuck::cast_slice(values)))?;
        Ok(buffer)
    }

    /// Copies `pieces`, back to back, to memory that no queued work uses.
    pub fn upload_to<'p>(&mut self, address: u64, pieces: impl Iterator<Item = &'p [u8]>) -> Result<()> {
        self.channel.upload(address, pieces).or_fault("receive data")
    }

    pub fn download_to<T: Pod>(&mut self, address: u64, out: &mut [T]) -> Result<()> {
        self.channel.download(address, bytemuck::cast_slice_mut(out)).or_fault("finish its work")
    }

    pub fn download<T: Pod>(&mut self, address: u64, len: usize) -> Result<Vec<T>> {
        let mut values = zeroed_vec(len)?;
        self.download_to(address, &mut values)?;
        Ok(values)
    }

    pub fn read<T: Pod>(&mut self, address: u64) -> Result<T> {
        let mut value = [T::zeroed()];
        self.download_to(address, &mut value)?;
        Ok(value[0])
    }

    /// Waits for the queued work, and lets go of the buffers that only it was using.
    pub fn wait(&mut self) -> Result<()> {
        self.channel.wait().or_fault("finish its work")?;
        self.leases.retain(|lease| Arc::strong_count(lease) > 1);
        Ok(())
    }

    /// Checks that the caller's memory lies within one allocation on this GPU, and orders later work after its stream.
    pub fn adopt(&mut self, span: DeviceSpan) -> Result<()> {
        let (address, bytes, ordinal) = (span.address, span.bytes, self.cuda.gpu.info.ordinal);
        if bytes == 0 {
            return Ok(());
        }
        let refuse = |fault: String| Error::invalid(format!("the device pointer {address:#x} {fault}"));
        let foreign = |_| refuse("is not GPU memory; pass host memory as a host pointer".into());
        let home: i32 = attribute(address, Attribute::CU_POINTER_ATTRIBUTE_DEVICE_ORDINAL).map_err(foreign)?;
        if home as usize != ordinal {
            return Err(refuse(format!("is on GPU {home}; copy it to the index's GPU {ordinal}")));
        }
        let start: u64 = attribute(address, Attribute::CU_POINTER_ATTRIBUTE_RANGE_START_ADDR).map_err(foreign)?;
        let size: u64 = attribute(address, Attribute::CU_POINTER_ATTRIBUTE_RANGE_SIZE).map_err(foreign)?;
        let left = (start + size).saturating_sub(address);
        if left < bytes as u64 {
            return Err(refuse(format!("has {left} bytes before its allocation ends, and this call needs {bytes}")));
        }
        // SAFETY: whoever makes a `DeviceSpan` vouches for its stream.
        unsafe { self.channel.follow(span.stream as sys::CUstream) }
            .or_fault("wait for the caller's stream, which must belong to the GPU's primary context")
    }
}

impl Drop for Call<'_> {
    fn drop(&mut self) {
        if !self.finished {
            let _ = self.channel.wait();
        }
        // SAFETY: the field is not used again.
        self.cuda.gpu.channels.give_back(unsafe { ManuallyDrop::take(&mut self.channel) });
    }
}

/// A vector of zeros, or an error if the host has no room for it.
pub fn zeroed_vec<T: Pod>(len: usize) -> Result<Vec<T>> {
    let mut values = Vec::new();
    values.try_reserve_exact(len)?;
    values.resize(len, T::zeroed());
    Ok(values)
}

/// `T` is the type that the driver documents for `which`.
fn attribute<T: Pod>(address: u64, which: Attribute) -> Result<T, DriverError> {
    let mut value = 0u64;
    // SAFETY: none of the attributes that are asked for is longer than eight bytes.
    unsafe { sys::cuPointerGetAttribute((&raw mut value).cast(), which, address) }.result()?;
    Ok(bytemuck::pod_read_unaligned(&value.to_ne_bytes()[..size_of::<T>()]))
}
