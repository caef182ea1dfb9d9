//! Finding the driver and its GPUs, and turning the driver's codes into errors.
//!
//! The library works in each GPU's primary context, which it shares with a host that uses the CUDA runtime. It leaves
//! every thread's current context as it found it.

use std::marker::PhantomData;
use std::sync::atomic::{AtomicU32, Ordering};

use cudarc::driver::sys::{self, CUdevice_attribute as Attribute, CUresult};
use cudarc::driver::{DriverError, result};
use once_cell::sync::Lazy;
use parking_lot::Mutex;

use super::channel::Channels;
use super::kernels::Modules;
use crate::{Error, ErrorKind, Result};

/// CUDA 12.0, in the driver's notation: the first release that loads our PTX.
const OLDEST_DRIVER: i32 = 12_000;

/// The compute capability that the PTX is written for.
const OLDEST_GPU: (i32, i32) = (7, 5);

/// The process that first used the driver, or 0.
static OWNER: AtomicU32 = AtomicU32::new(0);

/// A GPU as the driver lists it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct GpuInfo {
    /// The `N` of `cuda:N`.
    pub ordinal: usize,
    /// The model.
    pub name: String,
    /// Bytes of memory, used or not.
    pub total_bytes: usize,
    /// The compute capability, major and minor.
    pub capability: (i32, i32),
    /// The count of multiprocessors.
    pub multiprocessors: usize,
}

/// What all indexes on one GPU share. It lasts as long as the process, so that the PTX is compiled once.
pub struct Gpu {
    pub info: GpuInfo,
    pub modules: Modules,
    pub channels: Channels,
    context: usize,
}

/// Keeps a GPU's context current on this thread, and puts the previous one back when dropped.
pub struct Current {
    previous: Option<sys::CUcontext>,
    thread: PhantomData<*const ()>,
}

/// Whether this process was forked from one that had used the driver. The driver's threads are gone then, and any
/// lock may have been copied while held, so this is asked before either is touched.
pub fn is_forked() -> bool {
    let owner = OWNER.load(Ordering::Relaxed);
    owner != 0 && owner != std::process::id()
}

/// Lists the GPUs, or says why there are none to be had.
pub fn gpus() -> Result<Vec<GpuInfo>> {
    start_driver()?;
    let listed = result::device::get_count().and_then(|count| (0..count).map(describe).collect());
    listed.map_err(|code| unavailable(format!("the CUDA driver cannot list its GPUs ({})", name_of(code))))
}

impl Gpu {
    /// The GPU of this ordinal.
    pub fn get(ordinal: usize) -> Result<&'static Self> {
        static OPEN: Mutex<Vec<&'static Gpu>> = Mutex::new(Vec::new());
        let mut listed = gpus()?;
        if ordinal >= listed.len() {
            return Err(unavailable(format!("there is no GPU {ordinal}: the CUDA driver lists {}", listed.len())));
        }
        let info = listed.swap_remove(ordinal);
        if info.capability < OLDEST_GPU {
            let (name, (major, minor)) = (&info.name, info.capability);
            let needs = format!("{}.{} or later is needed", OLDEST_GPU.0, OLDEST_GPU.1);
            return Err(unavailable(format!("GPU {ordinal} ({name}) has compute capability {major}.{minor}; {needs}")));
        }

        let mut open = OPEN.lock();
        if let Some(gpu) = open.iter().find(|gpu| gpu.info.ordinal == ordinal) {
            return Ok(gpu);
        }
        // SAFETY: the device is one that the driver has just returned.
        let retained = result::device::get(ordinal as i32).and_then(|gpu| unsafe { result::primary_ctx::retain(gpu) });
        let context = retained.or_refusal(ordinal, "open a context")? as usize;
        let gpu =
            Box::leak(Box::new(Self { info, modules: Modules::default(), channels: Channels::default(), context }));
        open.push(gpu);
        Ok(gpu)
    }

    /// Makes this GPU current. Every use of the driver on a GPU's behalf starts here.
    pub fn enter(&self) -> Result<Current> {
        refuse_fork()?;
        let previous = result::ctx::get_current().or_fault("read the current context")?.unwrap_or_default();
        if previous as usize == self.context {
            return Ok(Current { previous: None, thread: PhantomData });
        }
        // SAFETY: the context is retained for the life of the process.
        unsafe { result::ctx::set_current(self.context as sys::CUcontext) }.or_fault("enter its context")?;
        Ok(Current { previous: Some(previous), thread: PhantomData })
    }
}

impl Drop for Current {
    fn drop(&mut self) {
        if let Some(previous) = self.previous {
            // SAFETY: it is null, or was current on this thread when the call began.
            let _ = unsafe { result::ctx::set_current(previous) };
        }
    }
}

/// Gives a driver's code the kind and words of an [`Error`]. `action` completes "the GPU failed to".
pub trait Explain<T> {
    /// For a GPU that is in use.
    fn or_fault(self, action: &str) -> Result<T>;

    /// For a GPU that is being opened.
    fn or_refusal(self, ordinal: usize, action: &str) -> Result<T>;
}

impl<T> Explain<T> for Result<T, DriverError> {
    fn or_fault(self, action: &str) -> Result<T> {
        self.map_err(|code| {
            let exhausted = code.0 == CUresult::CUDA_ERROR_OUT_OF_MEMORY;
            let kind = if exhausted { ErrorKind::OutOfMemory } else { ErrorKind::DeviceFault };
            Error::new(kind, format!("the GPU failed to {action} ({})", name_of(code)))
        })
    }

    fn or_refusal(self, ordinal: usize, action: &str) -> Result<T> {
        self.map_err(|code| unavailable(format!("GPU {ordinal} failed to {action} ({})", name_of(code))))
    }
}

pub fn unavailable(reason: String) -> Error {
    Error::new(ErrorKind::DeviceUnavailable, format!("{reason}; the device \"cpu\" works without it"))
}

fn refuse_fork() -> Result<()> {
    let message =
        "CUDA cannot be used in a process forked from one that used it; fork first, or use the device \"cpu\"";
    if is_forked() { Err(Error::new(ErrorKind::Unsupported, message)) } else { Ok(()) }
}

fn start_driver() -> Result<()> {
    // SAFETY: it only tries to load the driver's library. Without this test, cudarc panics when there is none.
    static PRESENT: Lazy<bool> = Lazy::new(|| unsafe { sys::is_culib_present() });
    refuse_fork()?;
    if !*PRESENT {
        return Err(unavailable("no CUDA driver was found: libcuda.so cannot be loaded".into()));
    }
    OWNER.store(std::process::id(), Ordering::Relaxed);

    let not_started = |code| unavailable(format!("the CUDA driver does not start ({})", name_of(code)));
    let mut version = 0;
    // SAFETY: the pointer is to a live integer.
    unsafe { sys::cuDriverGetVersion(&mut version) }.result().map_err(not_started)?;
    if version < OLDEST_DRIVER {
        let (major, minor) = (version / 1000, version % 1000 / 10);
        return Err(unavailable(format!("the driver supports CUDA {major}.{minor}; 12.0 or later is needed")));
    }
    result::init().map_err(not_started)
}

fn describe(ordinal: i32) -> Result<GpuInfo, DriverError> {
    let device = result::device::get(ordinal)?;
    // SAFETY: the device is one that the driver has just returned.
    let attribute = |which| unsafe { result::device::get_attribute(device, which) };
    Ok(GpuInfo {
        ordinal: ordinal as usize,
        name: result::device::get_name(device)?,
        // SAFETY: as above.
        total_bytes: unsafe { result::device::total_mem(device) }?,
        capability: (
            attribute(Attribute::CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR)?,
            attribute(Attribute::CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR)?,
        ),
        multiprocessors: attribute(Attribute::CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT)?.max(1) as usize,
    })
}

fn name_of(code: DriverError) -> String {
    code.error_name().map_or_else(|_| format!("code {}", code.0 as u32), |name| name.to_string_lossy().into_owned())
}
