//! Launch plans: the shape of a grid and the home of its workspaces, checked before a kernel starts.

use bytemuck::Pod;

use super::api;
use super::args::{BLOCK_THREADS, KEY, WARP, Workspace};
use super::call::Call;
use super::explain::Explain;
use super::memory::Buffer;
use crate::{Error, ErrorKind, Result};

const BLOCK_WARPS: usize = BLOCK_THREADS / WARP;

/// The dynamic shared memory of a block: the 48 KB that need no opt-in, less the kernels' own static arrays.
const MOST_SHARED: usize = (48 << 10) - 512;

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
    /// Further bytes per block, which never leave shared memory.
    resident: usize,
}

/// The bytes of a workspace that holds these arrays, each given in bytes. It follows `Arena` of kernels/warp.cuh.
pub fn workspace(arrays: &[usize]) -> usize {
    arrays.iter().map(|bytes| bytes.next_multiple_of(16)).sum()
}

/// The shared memory that a block has left beside these arrays and a key for each thread.
pub fn room_left(threads: usize, arrays: &[usize]) -> usize {
    MOST_SHARED.saturating_sub(threads * KEY + workspace(arrays))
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
        let workers = tasks.min(MOST_SHARED / (bytes + WARP * KEY)).clamp(1, BLOCK_WARPS);
        Self::new(tasks, workers * WARP, workers, Some(bytes))
    }

    /// A block for each task.
    pub fn blocks(tasks: usize, threads: usize) -> Self {
        Self::new(tasks, threads, 1, None)
    }

    /// A block for each task, with a workspace.
    pub fn blocks_with(tasks: usize, threads: usize, arrays: &[usize]) -> Self {
        Self::new(tasks, threads, 1, Some(workspace(arrays)))
    }

    pub fn with_resident(self, resident: usize) -> Self {
        Self { resident, ..self }
    }

    fn new(tasks: usize, threads: usize, workers: usize, workspace: Option<usize>) -> Self {
        Self { blocks: tasks.div_ceil(workers).min(MOST_BLOCKS), threads, workers, workspace, resident: 0 }
    }

    /// The blocks, the shared memory of each, and the global memory for their workspaces if those do not fit it.
    fn fitted(self) -> [usize; 3] {
        let Some(bytes) = self.workspace.map(|bytes| self.workers * bytes) else { return [self.blocks, 0, 0] };
        let fixed = self.threads * KEY + self.resident;
        if fixed + bytes <= MOST_SHARED {
            return [self.blocks, fixed + bytes, 0];
        }
        let blocks = self.blocks.min((MOST_SPILL / bytes.max(1)).max(1));
        [blocks, fixed, blocks * bytes]
    }
}

impl Call<'_> {
    /// Queues a kernel, unless it has no task. If the plan has a workspace, that goes before `args`.
    pub fn launch(&mut self, name: &str, plan: Plan, args: &[&dyn Arg]) -> Result<()> {
        if plan.blocks == 0 {
            return Ok(());
        }
        let [blocks, shared, spilled] = plan.fitted();
        let (spill, resident) = (if spilled > 0 { self.take::<u8>(spilled)?.address } else { 0 }, plan.resident as u32);
        let work = plan.workspace.map(narrow).transpose()?.map(|bytes| Workspace { spill, bytes, resident });
        let args = work.iter().map(Arg::bytes).chain(args.iter().map(|arg| arg.bytes()));

        let kernel = self.cuda.kernels.get(name)?;
        if !args.clone().map(<[u8]>::len).eq(kernel.parameters.iter().copied()) {
            return Err(Error::new(ErrorKind::Internal, format!("the arguments of kernel {name} do not fit its PTX")));
        }
        let mut pointers: Vec<_> = args.map(|arg| arg.as_ptr().cast_mut().cast()).collect();
        let (function, stream, extra) = (kernel.function(), self.channel.stream(), std::ptr::null_mut());
        let [blocks, threads, shared] = [blocks, plan.threads, shared].map(|count| count as u32);
        // SAFETY: the driver only reads the arguments, whose sizes are the kernel's. They name GPU memory that this
        // call, a borrowed plan or the pool keeps alive until the stream is done.
        let queued = unsafe {
            api::cuLaunchKernel(function, blocks, 1, 1, threads, 1, 1, shared, stream, pointers.as_mut_ptr(), extra)
        };
        queued.or_else(|code| Err(code).or_fault(&format!("launch kernel {name}")))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn blocks_shrink_to_fit_shared_memory_and_grids_to_fit_the_spill() {
        let shape = |plan: Plan| (plan.fitted()[0], plan.threads);
        assert_eq!(shape(Plan::warps_with(1000, &[100, 1])), (250, 128));
        assert_eq!(shape(Plan::warps_with(1000, &[20 << 10])), (500, 64));
        assert_eq!(shape(Plan::warps_with(1000, &[MOST_SPILL / 4])), (4, 32));
        assert_eq!(shape(Plan::warps_with(1000, &[MOST_SPILL * 4])), (1, 32));
        assert_eq!(shape(Plan::threads(0)), (0, 32));
    }
}
