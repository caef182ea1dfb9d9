//! A claimed device, and a frame for small PTX kernels.

use std::sync::{Arc, Once};

use cudarc::driver::{CudaContext, CudaFunction, CudaSlice, CudaStream, DriverError, LaunchConfig, PushKernelArg};
use cudarc::nvrtc::Ptx;
use grand_simulator_control::Gpu;

pub struct Rig {
    pub stream: Arc<CudaStream>,
    pub context: Arc<CudaContext>,
    pub gpu: Gpu,
}

/// Loads the library that Cargo built beside this test. From then on it answers to `libcuda.so`.
pub fn load_simulator() {
    static LOADED: Once = Once::new();
    LOADED.call_once(|| {
        let path = std::env::current_exe().unwrap().with_file_name("libgrand_simulator.so");
        // SAFETY: the library has no initialisers.
        std::mem::forget(unsafe { libloading::Library::new(path) }.unwrap());
    });
}

/// Wraps `body` as kernel `k`, whose one parameter is an array of words.
///
/// `%t` is the thread, `%b` the block and `%g` the thread's index in the grid. `%data` is the array, and `%mine` points
/// at its word `%g`. `tile` is 64 shared words, and `%slot` points at its word `%t`. `extra` is dynamic shared memory.
pub fn module(functions: &str, body: &str) -> String {
    format!(
        ".version 8.1\n.target sm_75\n.address_size 64\n.extern .shared .align 16 .b8 extra[];\n{functions}
        .visible .entry k(.param .u64 data) .maxntid 256, 1, 1 {{
        .reg .pred %p<4>; .reg .b16 %h<4>; .reg .b32 %r<8>, %t, %b, %g, %slot; .reg .b64 %d<4>, %data, %mine;
        .shared .align 16 .b8 tile[256];
        mov.u32 %t, %tid.x; mov.u32 %b, %ctaid.x; mad.lo.u32 %g, %b, %ntid.x, %t;
        ld.param.u64 %data, [data]; mad.wide.u32 %mine, %g, 4, %data;
        mov.u32 %slot, tile; mad.lo.u32 %slot, %t, 4, %slot;
        {body}
        ret;\n}}"
    )
}

pub fn shape(blocks: u32, threads: u32) -> LaunchConfig {
    LaunchConfig { grid_dim: (blocks, 1, 1), block_dim: (threads, 1, 1), shared_mem_bytes: 64 }
}

pub fn launch(
    stream: &CudaStream,
    kernel: &CudaFunction,
    shape: LaunchConfig,
    data: &CudaSlice<u32>,
) -> Result<(), DriverError> {
    // SAFETY: the kernel takes one pointer, and the simulator contains its faults.
    unsafe { stream.launch_builder(kernel).arg(data).launch(shape) }.map(drop)
}

impl Rig {
    pub fn new() -> Rig {
        load_simulator();
        let gpu = Gpu::claim();
        let context = CudaContext::new(gpu.ordinal()).unwrap();
        // SAFETY: the tests order their streams themselves, or leave that out on purpose.
        unsafe { context.disable_event_tracking() };
        Rig { stream: context.new_stream().unwrap(), context, gpu }
    }

    pub fn load(&self, text: &str) -> Result<CudaFunction, DriverError> {
        self.context.load_module(Ptx::from_src(text))?.load_function("k")
    }

    pub fn kernel(&self, body: &str) -> CudaFunction {
        self.load(&module("", body)).unwrap()
    }

    /// Runs a module over zeroed words, one for each thread, and returns them.
    pub fn run_module(&self, text: &str, blocks: u32, threads: u32) -> Result<Vec<u32>, DriverError> {
        let (kernel, data) = (self.load(text)?, self.stream.alloc_zeros((blocks * threads) as usize)?);
        launch(&self.stream, &kernel, shape(blocks, threads), &data)?;
        self.stream.clone_dtoh(&data)
    }

    pub fn run(&self, body: &str, blocks: u32, threads: u32) -> Vec<u32> {
        self.run_module(&module("", body), blocks, threads).unwrap()
    }

    /// Asserts that there is exactly one finding, and that it has each of `parts`.
    #[track_caller]
    pub fn expect_finding(&self, parts: &[&str]) {
        let findings = self.gpu.take_findings();
        assert!(
            findings.len() == 1 && parts.iter().all(|part| findings[0].contains(part)),
            "{findings:?} lack {parts:?}"
        );
        // cudarc holds on to errors that it met while dropping things.
        let _stale = self.context.check_err();
    }
}

/// Asserts that under several schedules `body` fails with a finding of `kind` on a line marked `// BUG`, and that it
/// passes once `bug` is replaced by `fix`.
#[track_caller]
pub fn finds(kind: &str, [blocks, threads]: [u32; 2], body: &str, [bug, fix]: [&str; 2]) {
    let text = module("", body);
    let marked = text.lines().zip(1..).filter(|(line, _)| line.contains("// BUG"));
    let places: Vec<String> = marked.map(|(_, number)| format!("{kind}: kernel `k`, line {number},")).collect();
    let rig = Rig::new();
    for seed in 0..8 {
        rig.gpu.set_seed(seed);
        rig.gpu.set_round_limit(100_000);
        assert!(rig.run_module(&text, blocks, threads).is_err(), "the bug went unseen under seed {seed}");
        let findings = rig.gpu.take_findings();
        assert!(places.iter().any(|place| findings[0].starts_with(place)), "{findings:?} is at none of {places:?}");
        let _stale = rig.context.check_err();
        rig.run(&body.replace(bug, fix), blocks, threads);
    }
}
