//! Machines that cannot run the device, and what `auto` makes of them.

use std::process::Command;

use grand::{DeviceChoice, ElementType, ErrorKind, Index, Options, gpus};
use grand_simulator_control::{Driver, Gpu, is_simulated};

use crate::data::ELEMENTS;
use crate::pointers::Host;

/// Requires `cuda` to be refused for `reason`, and `auto` to give a working index on the CPU for the same.
fn assert_unavailable(reason: &str) {
    let error = Index::new(&Options::new(1).device(DeviceChoice::Cuda(0))).err().unwrap();
    assert_eq!(error.kind(), ErrorKind::DeviceUnavailable);
    assert!(error.to_string().contains(reason), "{error}");
    assert_falls_back(&Options::new(1), reason);
}

fn assert_falls_back(options: &Options, reason: &str) {
    let stats = Index::new(options).unwrap().stats().unwrap();
    assert_eq!(stats.device, DeviceChoice::Cpu);
    assert!(stats.fallback.as_ref().is_some_and(|fallback| fallback.contains(reason)), "{:?}", stats.fallback);
}

#[test]
fn a_machine_with_no_driver_is_told_so() {
    if is_simulated() {
        let mut again = Command::new(std::env::current_exe().unwrap());
        let ran = again.arg("a_machine_with_no_driver_is_told_so").env_remove("LD_LIBRARY_PATH").output().unwrap();
        let said = String::from_utf8_lossy(&ran.stdout);
        assert!(ran.status.success() && said.contains("1 passed"), "{said}");
    // SAFETY: it only tries to load a library.
    } else if unsafe { cudarc::driver::sys::is_culib_present() } {
        assert!(!gpus().is_err_and(|error| error.to_string().contains("no CUDA driver")));
    } else {
        assert_unavailable("no CUDA driver was found");
    }
}

#[test]
fn an_old_driver_or_one_without_gpus_is_named() {
    let old = Driver::with_version(11_080);
    assert_unavailable("supports CUDA 11.8; 12.0 or later is needed");
    drop(old);
    let _bare = Driver::with_devices(0);
    assert_unavailable("CUDA_ERROR_NO_DEVICE");
}

#[test]
fn the_first_cuda_12_driver_loads_every_module() {
    let (gpu, _driver) = (Gpu::claim(), Driver::with_version(12_000));
    for element in ELEMENTS {
        Index::new(&Options::new(1).element(element).device(DeviceChoice::Cuda(gpu.ordinal()))).unwrap();
    }
}

#[test]
fn an_old_gpu_is_named() {
    let gpu = Gpu::claim_default();
    gpu.set_compute_capability(7, 0);
    assert_unavailable("compute capability 7.0; 7.5 or later is needed");
}

#[test]
fn an_ordinal_beyond_the_list_is_refused() {
    let _driver = Driver::with_devices(2);
    assert_eq!(gpus().unwrap().iter().map(|gpu| gpu.ordinal).collect::<Vec<_>>(), [0, 1]);
    let error = Index::new(&Options::new(1).device(DeviceChoice::Cuda(2))).err().unwrap();
    assert!(error.to_string().contains("there is no GPU 2: the CUDA driver lists 2"), "{error}");
}

#[test]
fn auto_takes_the_gpu_once_it_has_passed_its_self_test() {
    let (gpu, options) = (Gpu::claim_default(), Options::new(4).element(ElementType::Bf16));
    gpu.refuse_launch(5);
    assert_falls_back(&options, "failed its self-test");
    for self_tests in [1, 0] {
        gpu.reset_counters();
        let stats = Index::new(&options).unwrap().stats().unwrap();
        assert_eq!((stats.device, stats.fallback), (DeviceChoice::Cuda(0), None));
        assert_eq!(gpu.counters().kernels.get("refill").map_or(0, |kernel| kernel.launches), self_tests);
    }
}

#[test]
fn a_pointer_on_another_gpu_is_refused() {
    let (gpu, other) = (Gpu::claim(), Gpu::claim());
    let (index, host) =
        (Index::new(&Options::new(1).device(DeviceChoice::Cuda(gpu.ordinal()))), Host::new(other.ordinal()));
    let error = index.unwrap().insert(&[1], host.vectors(&[0; 4], 0)).unwrap_err();
    assert!(error.to_string().contains(&format!("is on GPU {}", other.ordinal())), "{error}");
}
