//! One primitive's use of the GPU.
//!
//! A call queues work on a channel, and holds every buffer that it took until that work is done, on the error path too.

use std::mem::ManuallyDrop;
use std::sync::Arc;

use bytemuck::Pod;
use cudarc::driver::sys::{CUpointer_attribute as Attribute, CUstream};

use super::Cuda;
use super::api::{self, result};
use super::channel::Channel;
use super::explain::Explain;
use super::memory::{Buffer, Lease};
use crate::device::{DeviceSpan, Slot};
use crate::{Error, Result};

/// What a walk needs beside the pool's arrays.
#[derive(Clone, Default)]
pub struct View {
    /// The entry points, and their count.
    pub entries: Option<(Buffer<Slot>, usize)>,
    /// How often states have been set.
    pub instant: u64,
    /// Whether every stored row has its code on the present codebook.
    pub is_coded: bool,
}

/// It lives only while the GPU's context is current.
pub struct Call<'a> {
    pub cuda: &'a Cuda,
    pub channel: ManuallyDrop<Channel>,
    pub leases: Vec<Arc<Lease>>,
    pub view: View,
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
        unsafe { api::cuMemsetD8Async(address, byte, bytes, self.channel.stream()) }.or_fault("fill memory")
    }

    pub fn copy(&mut self, to: u64, from: u64, bytes: usize) -> Result<()> {
        if bytes == 0 {
            return Ok(());
        }
        // SAFETY: the stream is ours, and only GPU memory is written.
        unsafe { api::cuMemcpyDtoDAsync_v2(to, from, bytes, self.channel.stream()) }.or_fault("copy memory")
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

    /// Ends the call without waiting, and returns what its work still needs.
    pub fn suspend(self) -> (Channel, Vec<Arc<Lease>>) {
        let mut call = ManuallyDrop::new(self);
        drop(std::mem::take(&mut call.view));
        // SAFETY: the call is not dropped, so the field is not used again.
        (unsafe { ManuallyDrop::take(&mut call.channel) }, std::mem::take(&mut call.leases))
    }

    /// Checks that the caller's memory is all mapped within one allocation on this GPU, and orders later work after its stream.
    pub fn adopt(&mut self, span: DeviceSpan) -> Result<()> {
        let (address, bytes, ordinal) = (span.address, span.bytes, self.cuda.gpu.info.ordinal);
        if bytes == 0 {
            return Ok(());
        }
        let refuse = |fault: String| Error::invalid(format!("the device pointer {address:#x} {fault}"));
        let foreign = |_| refuse("is not GPU memory; pass host memory as a host pointer".into());
        // SAFETY: the three attributes are integers of at most eight bytes, and GPUs have little-endian hosts.
        let attribute = |which| unsafe { result(|value| api::cuPointerGetAttribute(value, which, address)) };
        let home = attribute(Attribute::CU_POINTER_ATTRIBUTE_DEVICE_ORDINAL).map_err(foreign)? as i32;
        if home as usize != ordinal {
            return Err(refuse(format!("is on GPU {home}; copy it to the index's GPU {ordinal}")));
        }
        let start = attribute(Attribute::CU_POINTER_ATTRIBUTE_RANGE_START_ADDR).map_err(foreign)?;
        let reserved_end = start + attribute(Attribute::CU_POINTER_ATTRIBUTE_RANGE_SIZE).map_err(foreign)?;
        let left = mapped_end(address, reserved_end.min(address.saturating_add(bytes as u64))).saturating_sub(address);
        if left < bytes as u64 {
            return Err(refuse(format!("has {left} bytes before its allocation ends, and this call needs {bytes}")));
        }
        // SAFETY: whoever makes a `DeviceSpan` vouches for its stream.
        unsafe { self.channel.follow(span.stream as CUstream) }
            .or_fault("wait for the caller's stream, which must belong to the GPU's primary context")
    }
}

impl Drop for Call<'_> {
    fn drop(&mut self) {
        if !self.channel.is_idle() {
            self.channel.recover();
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

/// How far memory is mapped without a gap from `address` on, up to `limit`. A reserved range may be mapped in pieces.
fn mapped_end(mut address: u64, limit: u64) -> u64 {
    let (mut start, mut bytes) = (0, 0);
    // SAFETY: both pointers are to live integers.
    while address < limit && unsafe { api::cuMemGetAddressRange_v2(&mut start, &mut bytes, address) }.is_ok() {
        if start + bytes as u64 <= address {
            break;
        }
        address = start + bytes as u64;
    }
    address.min(limit)
}
