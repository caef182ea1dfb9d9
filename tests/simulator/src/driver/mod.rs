//! The exported functions: the part of the CUDA driver API that is simulated, and the `grand_sim_*` controls.
//!
//! Every function has the safety contract of its namesake in the driver API. Handles cross as 64-bit integers, and
//! pointers to results as `Out`.

mod context;
mod control;
mod launch;
mod mapping;
mod memory;
mod stream;

use std::cell::{Cell, RefCell};
use std::sync::OnceLock;
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};

use crate::device::{Clock, Device, Failure, LEGACY_STREAM, Outcome, Status, environment, ordinal_of_handle};
use crate::memory::MAX_DEVICES;

/// Defines exported functions that return a `CUresult`.
macro_rules! exported {
    ($($(#[$doc:meta])* fn $name:ident($($argument:ident: $ty:ty),* $(,)?) $body:block)*) => {$(
        $(#[$doc])*
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name($($argument: $ty),*) -> i32 {
            #[allow(clippy::redundant_closure_call, reason = "the closure catches `?`")]
            let outcome: Result<(), Status> = (|| $body)();
            outcome.err().map_or(0, |status| status.0)
        }
    )*};
}
use exported;

/// Where a result goes; it need not be initialised.
type Out<'a, T> = Option<&'a mut std::mem::MaybeUninit<T>>;

fn give<T>(out: Out<T>, value: T) -> Result<(), Status> {
    out.ok_or(Status::INVALID_VALUE)?.write(value);
    Ok(())
}

/// The process that called `cuInit`. Its forked children may not use the driver.
static OWNER: OnceLock<u32> = OnceLock::new();

thread_local! {
    /// The thread's stack of current contexts, as ordinals.
    static CONTEXTS: RefCell<Vec<usize>> = const { RefCell::new(Vec::new()) };
    static DRIVER_VERSION: Cell<Option<u64>> = const { Cell::new(None) };
    static DEVICE_COUNT: Cell<Option<u64>> = const { Cell::new(None) };
}

fn driver_version() -> u64 {
    DRIVER_VERSION.get().unwrap_or_else(|| environment("GRAND_SIM_DRIVER_VERSION", 12040))
}

fn device_count() -> usize {
    MAX_DEVICES.min(DEVICE_COUNT.get().unwrap_or_else(|| environment("GRAND_SIM_DEVICES", 64)) as usize)
}

fn initialised() -> Result<(), Status> {
    if OWNER.get() == Some(&std::process::id()) { Ok(()) } else { Err(Status::NOT_INITIALIZED) }
}

fn device(ordinal: usize) -> Result<&'static Mutex<Device>, Status> {
    static DEVICES: [OnceLock<Mutex<Device>>; MAX_DEVICES] = [const { OnceLock::new() }; MAX_DEVICES];
    Ok(DEVICES.get(ordinal).ok_or(Status::INVALID_DEVICE)?.get_or_init(|| Mutex::new(Device::new(ordinal))))
}

fn current() -> Result<usize, Status> {
    initialised()?;
    CONTEXTS.try_with(|stack| stack.borrow().last().copied()).ok().flatten().ok_or(Status::INVALID_CONTEXT)
}

/// Runs `call` under the device's lock, even after a fault, and records any finding.
fn on<T>(ordinal: usize, call: impl FnOnce(&mut Device) -> Outcome<T>) -> Result<T, Status> {
    initialised()?;
    let mut device = device(ordinal)?.lock();
    call(&mut device).map_err(|failure| device.record(failure))
}

/// Runs `call` on the current device, unless that has faulted.
fn on_current<T>(call: impl FnOnce(&mut Device) -> Outcome<T>) -> Result<T, Status> {
    on(current()?, |device| device.healthy().and_then(|()| call(device)))
}

/// The device that made a handle, or the current one for a default stream.
fn owner(handle: u64) -> Result<usize, Status> {
    ordinal_of_handle(handle).map_or_else(current, Ok)
}

/// Runs `call` on the device that made a handle, unless that has faulted.
fn on_owner<T>(handle: u64, call: impl FnOnce(&mut Device) -> Outcome<T>) -> Result<T, Status> {
    on(owner(handle)?, |device| device.healthy().and_then(|()| call(device)))
}

/// The key of a stream. A default stream is made when it is first named.
fn stream_key(device: &mut Device, handle: u64) -> u64 {
    thread_local!(static MARKER: u8 = const { 0 });
    let key = match handle {
        0 | 1 => LEGACY_STREAM,
        2 => MARKER.with(|marker| std::ptr::from_ref(marker) as u64) | 1 << 63,
        _ => return handle,
    };
    device.streams.create(key, true);
    key
}

/// Blocks, without the device's lock, while the work that a call is about to wait for includes a stalled launch.
fn outlast_stall(ordinal: usize, awaited: impl FnOnce(&mut Device) -> Outcome<Clock>) -> Result<(), Status> {
    initialised()?;
    let mut device = device(ordinal)?.lock();
    let Ok(clock) = awaited(&mut device) else { return Ok(()) };
    device.stalled_threads += 1;
    while device.streams.is_stalled(&clock) {
        MutexGuard::unlocked(&mut device, || std::thread::sleep(Duration::from_millis(1)));
    }
    device.stalled_threads -= 1;
    Ok(())
}

/// Waits on the host for all the work in a stream.
fn finish(device: &mut Device, stream: u64) -> Outcome {
    device.counters.synchronisations += 1;
    device.wait_for(&device.streams.clock(stream)?)
}

fn refuse<T>(status: Status) -> Outcome<T> {
    Err(Failure::Refused(status))
}
