//! Launch limits, injected failures, driver settings, and how a finding sticks.

use cudarc::driver::sys::{CUfunction_attribute, CUresult};
use cudarc::driver::{CudaContext, DriverError, LaunchConfig};
use grand_simulator_control::Driver;

use crate::rig::{Rig, launch, load_simulator, module, shape};

fn status<T>(result: Result<T, DriverError>) -> CUresult {
    result.err().map_or(CUresult::CUDA_SUCCESS, |error| error.0)
}

#[test]
fn a_launch_over_any_limit_is_found() {
    let rig = Rig::new();
    let (kernel, data) = (rig.kernel(""), rig.stream.alloc_zeros(1).unwrap());
    let roomy = LaunchConfig { shared_mem_bytes: 48 << 10, ..shape(1, 1) };
    let tall = LaunchConfig { grid_dim: (1, 65536, 1), ..shape(1, 1) };
    for (shape, what) in [(shape(0, 1), "grid"), (tall, "grid"), (shape(1, 257), "256 threads"), (roomy, "shared")] {
        assert_eq!(status(launch(&rig.stream, &kernel, shape, &data)), CUresult::CUDA_ERROR_INVALID_VALUE);
        rig.expect_finding(&["launch limit: kernel `k`", what]);
    }
    let ask =
        |bytes| kernel.set_attribute(CUfunction_attribute::CU_FUNC_ATTRIBUTE_MAX_DYNAMIC_SHARED_SIZE_BYTES, bytes);
    assert!(ask(64 << 10).is_err());
    ask(63 << 10).unwrap();
    launch(&rig.stream, &kernel, roomy, &data).unwrap();
    assert!(rig.load(&module("", ".shared .b8 large[49152]; st.shared.u8 [large], 0;")).is_err());
    rig.expect_finding(&["launch limit", "49408 bytes of static shared memory"]);
}

#[test]
fn a_finding_fails_every_later_call_on_its_device_alone() {
    let (rig, other) = (Rig::new(), Rig::new());
    let failed = rig.run_module(&module("", "st.global.u32 [%mine+4], 0;"), 1, 1);
    assert_eq!(status(failed), CUresult::CUDA_ERROR_ILLEGAL_ADDRESS);
    for _ in 0..3 {
        assert_eq!(status(rig.stream.alloc_zeros::<u8>(1)), CUresult::CUDA_ERROR_ILLEGAL_ADDRESS);
    }
    assert_eq!(other.run("st.global.u32 [%mine], 3;", 1, 1), [3]);
    rig.expect_finding(&["out of bounds"]);
}

#[test]
#[should_panic(expected = "the simulator found:\ntrap")]
fn a_test_that_ignores_a_finding_fails() {
    let _ignored = Rig::new().run_module(&module("", "trap;"), 1, 1);
}

#[test]
fn an_injected_allocation_failure_strikes_once() {
    let rig = Rig::new();
    rig.gpu.fail_allocation(1);
    let statuses = [(); 3].map(|()| status(rig.stream.alloc_zeros::<u8>(1)));
    assert_eq!(statuses, [CUresult::CUDA_SUCCESS, CUresult::CUDA_ERROR_OUT_OF_MEMORY, CUresult::CUDA_SUCCESS]);
    assert!(!rig.gpu.disarm());
    rig.gpu.fail_allocation(0);
    assert!(rig.gpu.disarm());
    rig.stream.alloc_zeros::<u8>(1).unwrap();
}

#[test]
fn memory_runs_out_at_the_set_size_and_a_free_returns_it() {
    let rig = Rig::new();
    rig.gpu.set_memory(1000);
    let first = rig.stream.alloc_zeros::<u8>(600).unwrap();
    assert_eq!(rig.context.mem_get_info().unwrap(), (400, 1000));
    assert_eq!(status(rig.stream.alloc_zeros::<u8>(401)), CUresult::CUDA_ERROR_OUT_OF_MEMORY);
    drop(first);
    rig.stream.alloc_zeros::<u8>(1000).unwrap();
}

#[test]
fn a_refused_launch_leaves_the_device_usable_and_a_faulted_one_does_not() {
    let rig = Rig::new();
    let (kernel, data) = (rig.kernel("red.global.add.u32 [%data], 1;"), rig.stream.alloc_zeros(1).unwrap());
    let attempt = || status(launch(&rig.stream, &kernel, shape(1, 1), &data));
    rig.gpu.refuse_launch(0);
    assert_eq!([attempt(), attempt()], [CUresult::CUDA_ERROR_LAUNCH_OUT_OF_RESOURCES, CUresult::CUDA_SUCCESS]);
    rig.gpu.fault_launch(1);
    assert_eq!([attempt(), attempt(), attempt()], [CUresult::CUDA_SUCCESS; 3]);
    assert_eq!([status(rig.stream.synchronize()), attempt()], [CUresult::CUDA_ERROR_LAUNCH_FAILED; 2]);
    assert!(rig.gpu.take_findings().is_empty());
    assert_eq!(rig.stream.clone_dtoh(&data).unwrap(), [2]);
}

#[test]
fn an_old_driver_refuses_newer_ptx() {
    let rig = Rig::new();
    let load = |version| {
        let _driver = Driver::with_version(version);
        status(rig.load(&module("", "")))
    };
    assert_eq!([load(11080), load(12000)], [CUresult::CUDA_ERROR_UNSUPPORTED_PTX_VERSION; 2]);
    assert_eq!([load(12010), load(13000)], [CUresult::CUDA_SUCCESS; 2]);
}

#[test]
fn the_device_count_is_set_for_one_thread() {
    load_simulator();
    let _none = Driver::with_devices(0);
    assert_eq!(status(CudaContext::new(0)), CUresult::CUDA_ERROR_NO_DEVICE);
    assert_eq!(std::thread::spawn(CudaContext::device_count).join().unwrap(), Ok(64));
    let _one = Driver::with_devices(1);
    assert_eq!(status(CudaContext::new(1)), CUresult::CUDA_ERROR_INVALID_DEVICE);
}
