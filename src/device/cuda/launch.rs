//! Launch plans: the shape of a grid and the home of its workspaces, checked before a kernel starts.

use bytemuck::Pod;
use cudarc::driver::result;

use super::args::Workspace;
use super::call::Call;
use super::driver::Explain;
use super::memory::Buffer;
use crate::{Error, ErrorKind, Result};

pub const WARP: usize = 32;

/// `MOST_WARPS` of kernels/warp.cuh.
const BLOCK_WARPS: usize = 4;

/// The dynamic shared memory of a block: the 48 KB that need no opt-in, less the kernels' own static arrays.
pub const MOST_SHARED: usize = (48 << 10) - 1088;

/// Kernels stride over their tasks, so any grid will do. This one fills every GPU many times over.
const MOST_BLOCKS: usize = 1 << 16;

/// The scratch that one step of a primitive aims to stay within. Larger jobs are done in parts.
pub const BUDGET: usize = 32 << 20;

/// The global memory that the workspaces of one launch take, if shared memory cannot hold them.
const MOST_SPILL: usize = 2 * BUDGET;

/// An argument of a kernel.
pub trait Arg {
    fn bytes(&self) -> &[u8];
}

impl<T: Pod> Arg for T {
    fn bytes(&self) -> &[u8] {
        bytemuck::bytes_of(self)
    }
}

impl<T> Arg for Buffer<T> {
    fn bytes(&self) -> &[u8] {
        bytemuck::bytes_of(&self.address)
    }
}

/// How a kernel's tasks are dealt out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Plan {
    blocks: usize,
    threads: usize,
    /// Those who take one task at a time, in each block.
    workers: usize,
    /// Bytes per worker, for a kernel whose first parameter is a `Workspace`.
    workspace: Option<usize>,
}

/// The bytes of a workspace that holds these arrays, each given in bytes. It follows `Arena` of kernels/warp.cuh.
pub fn workspace(arrays: &[usize]) -> usize {
    arrays.iter().map(|bytes| bytes.next_multiple_of(16)).sum()
}

/// A count that a kernel takes as 32 bits, and may add a stride to.
pub fn narrow(count: usize) -> Result<u32> {
    let refusal = || format!("a step of {count} items is beyond the GPU's limit of 2^31; lower the beam or the batch");
    i32::try_from(count).map(|count| count as u32).map_err(|_| Error::new(ErrorKind::LimitExceeded, refusal()))
}

impl Plan {
    /// A thread for each task.
    pub fn threads(tasks: usize) -> Self {
        Self::warps(tasks.div_ceil(WARP))
    }

    /// A warp for each task.
    pub fn warps(tasks: usize) -> Self {
        let workers = tasks.clamp(1, BLOCK_WARPS);
        Self::new(tasks, workers * WARP, workers, None)
    }

    /// A warp for each task, with a workspace. Blocks shrink before the workspace leaves shared memory.
    pub fn warps_with(tasks: usize, arrays: &[usize]) -> Self {
        let bytes = workspace(arrays);
        let workers = tasks.min(MOST_SHARED / bytes.max(1)).clamp(1, BLOCK_WARPS);
        Self::new(tasks, workers * WARP, workers, Some(bytes))
    }

    /// A block for each task, with a workspace.
    pub fn blocks_with(tasks: usize, threads: usize, arrays: &[usize]) -> Self {
        Self::new(tasks, threads, 1, Some(workspace(arrays)))
    }

    fn new(tasks: usize, threads: usize, workers: usize, workspace: Option<usize>) -> Self {
        let most =
            workspace.filter(|&bytes| bytes > MOST_SHARED).map_or(MOST_BLOCKS, |bytes| (MOST_SPILL / bytes).max(1));
        Self { blocks: tasks.div_ceil(workers).min(most), threads, workers, workspace }
    }
}

impl Call<'_> {
    /// Queues a kernel, unless it has no task. If the plan has a workspace, that goes before `args`.
    pub fn launch(&mut self, name: &str, plan: Plan, args: &[&dyn Arg]) -> Result<()> {
        if plan.blocks == 0 {
            return Ok(());
        }
        let (mut work, mut shared) = (None, 0);
        if let Some(bytes) = plan.workspace {
            let mut spill = 0;
            if bytes > MOST_SHARED {
                spill = self.take::<u8>(plan.blocks * plan.workers * bytes)?.address;
            } else {
                shared = plan.workers * bytes;
            }
            work = Some(Workspace { spill, bytes: narrow(bytes)?, unused: 0 });
        }
        let args = work.iter().map(Arg::bytes).chain(args.iter().map(|arg| arg.bytes()));

        let kernel = self.cuda.kernels.get(name)?;
        if !args.clone().map(<[u8]>::len).eq(kernel.parameters.iter().copied()) {
            return Err(Error::new(ErrorKind::Internal, format!("the arguments of kernel {name} do not fit its PTX")));
        }
        let mut pointers: Vec<_> = args.map(|arg| arg.as_ptr().cast_mut().cast()).collect();
        let (grid, block, stream) = ((plan.blocks as u32, 1, 1), (plan.threads as u32, 1, 1), self.channel.work);
        // SAFETY: the driver only reads the arguments, whose sizes are the kernel's. They name GPU memory that this
        // call, a borrowed plan or the pool keeps alive until the stream is done.
        let queued =
            unsafe { result::launch_kernel(kernel.function(), grid, block, shared as u32, stream, &mut pointers) };
        queued.or_else(|code| Err(code).or_fault(&format!("launch kernel {name}")))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn blocks_shrink_to_fit_shared_memory_and_grids_to_fit_the_spill() {
        let shape = |plan: Plan| (plan.blocks, plan.threads);
        assert_eq!(shape(Plan::warps_with(1000, &[100, 1])), (250, 128));
        assert_eq!(shape(Plan::warps_with(1000, &[20 << 10])), (500, 64));
        assert_eq!(shape(Plan::warps_with(1000, &[MOST_SPILL / 4])), (4, 32));
        assert_eq!(shape(Plan::warps_with(1000, &[MOST_SPILL * 4])), (1, 32));
        assert_eq!(shape(Plan::threads(0)), (0, 32));
    }
}
