//! How long a warp's own work is: its instructions, and its round trips to global memory.
//!
//! A warp issues in order. It goes on past a load, and stalls at the first instruction that reads the loaded register.
//! Time counts round trips, so loads that are issued before any of them is used cost one together.

use crate::kernel::{Instruction, Kernel};

pub struct Path {
    pub instructions: u64,
    /// The round trips waited for so far, by this warp or by one that it met at a barrier.
    pub reads: u64,
    /// When each loaded register has its value.
    arrivals: Vec<u64>,
}

impl Path {
    pub fn new(kernel: &Kernel) -> Self {
        Self { instructions: 0, reads: 0, arrivals: vec![0; kernel.loaded_registers] }
    }

    pub fn restart(&mut self) {
        (self.instructions, self.reads) = (0, 0);
        self.arrivals.fill(0);
    }

    #[inline(always)]
    pub fn issue(&mut self, instruction: &Instruction) {
        self.instructions += u64::from(instruction.weight);
        for &register in &instruction.awaits {
            self.reads = self.reads.max(self.arrivals[register]);
        }
    }

    /// Notes that an instruction has reached global memory.
    #[inline(always)]
    pub fn load(&mut self, instruction: &Instruction) {
        instruction.loads.iter().for_each(|&register| self.arrivals[register] = self.reads + 1);
    }
}
