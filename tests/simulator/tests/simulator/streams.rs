//! Missing synchronisation between streams, and between a stream and the host.

use cudarc::driver::{DevicePtr, result};

use crate::rig::{Rig, launch, shape};

const INCREMENT: &str = "ld.global.u32 %r0, [%mine]; add.u32 %r0, %r0, 1; st.global.u32 [%mine], %r0;";

#[test]
fn streams_that_share_a_buffer_need_an_event_between_them() {
    let rig = Rig::new();
    let (other, kernel) = (rig.context.new_stream().unwrap(), rig.kernel(INCREMENT));
    for seed in 0..8 {
        rig.gpu.set_seed(seed);
        let data = rig.stream.alloc_zeros(4).unwrap();
        other.join(&rig.stream).unwrap();
        launch(&other, &kernel, shape(1, 4), &data).unwrap();
        rig.stream.join(&other).unwrap();
        assert_eq!(rig.stream.clone_dtoh(&data).unwrap(), [1; 4]);

        launch(&rig.stream, &kernel, shape(1, 4), &data).unwrap();
        launch(&other, &kernel, shape(1, 4), &data).unwrap();
        assert!(rig.context.synchronize().is_err());
        rig.expect_finding(&["stream race: kernel `k`, line", "of kernel `k` on another stream"]);
    }
}

#[test]
fn waiting_for_one_stream_does_not_run_another() {
    let rig = Rig::new();
    let (other, kernel) = (rig.context.new_stream().unwrap(), rig.kernel(INCREMENT));
    let data = rig.stream.alloc_zeros(4).unwrap();
    rig.stream.synchronize().unwrap();
    launch(&other, &kernel, shape(1, 4), &data).unwrap();
    assert_eq!(rig.stream.clone_dtoh(&data).unwrap(), [0; 4]);
    assert!(other.synchronize().is_err());
    rig.expect_finding(&["stream race", "the read of a copy on another stream"]);
}

#[test]
fn a_free_that_does_not_wait_for_another_streams_kernel_is_found() {
    let rig = Rig::new();
    let (other, kernel) = (rig.context.new_stream().unwrap(), rig.kernel(INCREMENT));
    let data = rig.stream.alloc_zeros(4).unwrap();
    rig.stream.synchronize().unwrap();
    launch(&other, &kernel, shape(1, 4), &data).unwrap();
    // The kernel runs first, by luck.
    rig.gpu.reset_counters();
    drop(data);
    assert!(rig.stream.synchronize().is_err());
    rig.expect_finding(&["stream race: a free"]);
}

#[test]
fn only_blocking_streams_take_turns_with_the_default_stream() {
    let rig = Rig::new();
    let (kernel, legacy) = (rig.kernel(INCREMENT), rig.context.default_stream());
    let data = legacy.alloc_zeros(4).unwrap();
    launch(&rig.context.per_thread_stream(), &kernel, shape(1, 4), &data).unwrap();
    assert_eq!(legacy.clone_dtoh(&data).unwrap(), [1; 4]);
    launch(&legacy, &kernel, shape(1, 4), &data).unwrap();
    launch(&rig.stream, &kernel, shape(1, 4), &data).unwrap();
    assert!(rig.context.synchronize().is_err());
    rig.expect_finding(&["stream race"]);
}

#[test]
fn a_copy_to_pinned_memory_arrives_only_when_the_host_waits_or_polls() {
    let rig = Rig::new();
    let data = rig.stream.clone_htod(&[7_u32]).unwrap();
    // SAFETY: the pinned word is read only through its pointer, and freed after the copy.
    unsafe {
        let pinned = result::malloc_host(4, 0).unwrap().cast::<u32>();
        let target = std::slice::from_raw_parts_mut(pinned, 1);
        result::memcpy_dtoh_async(target, data.device_ptr(&rig.stream).0, rig.stream.cu_stream()).unwrap();
        let event = rig.stream.record_event(None).unwrap();
        assert_eq!(pinned.read_volatile(), 0xcdcd_cdcd);
        assert!((0..64).any(|_| event.is_complete()));
        assert_eq!(pinned.read_volatile(), 7);
        result::free_host(pinned.cast()).unwrap();
    }
}

#[test]
fn changing_or_freeing_pinned_memory_under_a_copy_is_found() {
    let rig = Rig::new();
    let data = rig.stream.alloc_zeros::<u32>(1).unwrap();
    // SAFETY: the simulator contains the faults.
    unsafe {
        let pinned = result::malloc_host(4, 0).unwrap().cast::<u32>();
        let upload = || {
            let source = std::slice::from_raw_parts(pinned, 1);
            result::memcpy_htod_async(data.device_ptr(&rig.stream).0, source, rig.stream.cu_stream()).unwrap();
        };
        pinned.write(1);
        upload();
        assert_eq!(rig.stream.clone_dtoh(&data).unwrap(), [1]);
        upload();
        pinned.write(2);
        assert!(rig.stream.synchronize().is_err());
        rig.expect_finding(&["stream race: a copy: the host changed offset 0 of the 4-byte pinned allocation"]);
        upload();
        assert!(result::free_host(pinned.cast()).is_err());
        rig.expect_finding(&["stream race: the host frees pinned memory"]);
    }
}

#[test]
fn many_host_threads_can_share_a_device() {
    let rig = Rig::new();
    let kernel = rig.kernel(INCREMENT);
    std::thread::scope(|scope| {
        for _ in 0..8 {
            scope.spawn(|| {
                let stream = rig.context.new_stream().unwrap();
                let data = stream.alloc_zeros(64).unwrap();
                for round in 1..=50 {
                    launch(&stream, &kernel, shape(2, 32), &data).unwrap();
                    assert_eq!(stream.clone_dtoh(&data).unwrap(), [round; 64]);
                }
            });
        }
    });
    assert_eq!(rig.gpu.counters().kernels["k"].launches, 400);
}
