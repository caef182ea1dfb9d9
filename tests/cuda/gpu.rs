//! A GPU for one test.

use grand::DeviceChoice;
use grand::device::cuda::Cuda;
use grand::device::{Layout, Setup};
use grand_simulator_control::{Gpu, is_simulated};

/// A simulated GPU of the test's own, which fails the test on a finding, or else the first real one.
pub struct TestGpu(Option<Gpu>);

impl TestGpu {
    /// On the simulator, `seed` picks the schedule.
    pub fn new(seed: u64) -> Self {
        Self(is_simulated().then(Gpu::claim).inspect(|gpu| gpu.set_seed(seed)))
    }

    pub fn ordinal(&self) -> usize {
        self.0.as_ref().map_or(0, Gpu::ordinal)
    }

    pub fn choice(&self) -> DeviceChoice {
        DeviceChoice::Cuda(self.ordinal())
    }

    /// An empty pool whose every buffer the simulator can check.
    pub fn device(&self, layout: Layout) -> Cuda {
        Cuda::new(layout, self.ordinal(), Setup::default()).unwrap().without_recycling()
    }
}
