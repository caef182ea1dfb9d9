//! Streams and events.

use super::{Out, exported, finish, give, on, on_current, on_owner, outlast_stall, owner, stream_key};
use crate::device::{Clock, Device, Outcome, Status};

const NON_BLOCKING: u32 = 1;

fn create(stream: Out<u64>, flags: u32) -> Result<(), Status> {
    let handle = on_current(|device| {
        let handle = device.new_handle();
        device.streams.create(handle, flags & NON_BLOCKING == 0);
        Ok(handle)
    })?;
    give(stream, handle)
}

fn recorded(device: &Device, event: u64) -> Outcome<Clock> {
    Ok(device.events.get(&event).ok_or(Status::INVALID_HANDLE)?.clone())
}

fn stream_clock(device: &mut Device, stream: u64) -> Outcome<Clock> {
    let stream = stream_key(device, stream);
    device.streams.clock(stream)
}

exported! {
    fn cuStreamCreate(stream: Out<u64>, flags: u32) {
        create(stream, flags)
    }

    fn cuStreamCreateWithPriority(stream: Out<u64>, flags: u32, _priority: i32) {
        create(stream, flags)
    }

    fn cuStreamDestroy_v2(stream: u64) {
        on(owner(stream)?, |device| device.streams.destroy(stream))
    }

    fn cuStreamGetCtx(stream: u64, context: Out<u64>) {
        on_owner(stream, |device| stream_clock(device, stream))?;
        give(context, owner(stream)? as u64 + 1)
    }

    fn cuStreamIsCapturing(stream: u64, status: Out<u32>) {
        on_owner(stream, |device| stream_clock(device, stream))?;
        give(status, 0)
    }

    fn cuStreamSynchronize(stream: u64) {
        outlast_stall(owner(stream)?, |device| stream_clock(device, stream))?;
        on_owner(stream, |device| {
            let stream = stream_key(device, stream);
            finish(device, stream)
        })
    }

    fn cuStreamQuery(stream: u64) {
        on_owner(stream, |device| stream_clock(device, stream).and_then(|clock| device.poll(&clock)))
    }

    fn cuStreamWaitEvent(stream: u64, event: u64, _flags: u32) {
        on_owner(stream, |device| {
            let stream = stream_key(device, stream);
            device.streams.wait(stream, &recorded(device, event)?)
        })
    }

    fn cuEventCreate(event: Out<u64>, _flags: u32) {
        let handle = on_current(|device| {
            let handle = device.new_handle();
            device.events.insert(handle, Clock::default());
            Ok(handle)
        })?;
        give(event, handle)
    }

    fn cuEventDestroy_v2(event: u64) {
        on(owner(event)?, |device| Ok(device.events.remove(&event).map(drop).ok_or(Status::INVALID_HANDLE)?))
    }

    fn cuEventRecord(event: u64, stream: u64) {
        on_owner(stream, |device| {
            let clock = stream_clock(device, stream)?;
            *device.events.get_mut(&event).ok_or(Status::INVALID_HANDLE)? = clock;
            Ok(())
        })
    }

    fn cuEventSynchronize(event: u64) {
        outlast_stall(owner(event)?, |device| recorded(device, event))?;
        on_owner(event, |device| {
            device.counters.synchronisations += 1;
            device.wait_for(&recorded(device, event)?)
        })
    }

    fn cuEventQuery(event: u64) {
        on_owner(event, |device| device.poll(&recorded(device, event)?))
    }

    /// Refused, so that no figure from the simulator can pass for a GPU's time.
    fn cuEventElapsedTime(_milliseconds: Out<f32>, _start: u64, _end: u64) {
        Err(Status::NOT_SUPPORTED)
    }
}
