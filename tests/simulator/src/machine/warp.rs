//! The interpreter's loop: a warp's lanes run as groups that split at branches and merge where they meet.

use super::path::Path;
use super::{Block, access};
use crate::finding::{Checked, Kind};
use crate::kernel::{Action, Instruction, Kernel, Operation, Pc};
use crate::lanes::{LANES, Registers, Row, vectorised};

/// The loop rounds for which one group may keep its warp's others waiting. After that one of those gets a turn, since
/// the first may be spinning on a lock that it holds.
const PATIENCE: u32 = 4096;

/// Lanes that are at the same instruction.
#[derive(Clone, Copy)]
pub struct Group {
    pub pc: Pc,
    pub lanes: u32,
}

impl Group {
    /// Its first thread.
    pub fn thread(self, warp: usize) -> usize {
        warp * LANES + self.lanes.trailing_zeros() as usize
    }
}

pub struct Warp {
    pub index: usize,
    pub registers: Registers,
    /// The lanes that have not exited.
    pub live: u32,
    /// Highest rank first.
    ready: Vec<Group>,
    /// Groups at a collective instruction whose other lanes have not come.
    pub waiting: Vec<Group>,
    pub at_barrier: Vec<Group>,
    rounds_diverged: u32,
    pub path: Path,
}

impl Warp {
    pub fn new(index: usize, kernel: &Kernel) -> Warp {
        let registers = Registers {
            rows: vec![Row([0xcdcd_cdcd; LANES]); kernel.rows],
            predicates: vec![0; kernel.predicates as usize],
        };
        let (ready, waiting, at_barrier) = Default::default();
        Warp { index, registers, live: 0, ready, waiting, at_barrier, rounds_diverged: 0, path: Path::new(kernel) }
    }

    pub fn start(&mut self, lanes: u32) {
        self.live = lanes;
        self.path.restart();
        self.resume(0);
    }

    /// Sends all live lanes on together.
    pub fn resume(&mut self, pc: Pc) {
        self.at_barrier.clear();
        self.ready.push(Group { pc, lanes: self.live });
    }

    #[inline(always)]
    pub fn schedule(&mut self, code: &[Instruction], pc: Pc, lanes: u32) {
        if lanes == 0 {
            return;
        }
        match self.ready.iter().rposition(|group| code[group.pc].rank >= code[pc].rank) {
            Some(position) if self.ready[position].pc == pc => self.ready[position].lanes |= lanes,
            position => self.ready.insert(position.map_or(0, |position| position + 1), Group { pc, lanes }),
        }
    }

    vectorised! {
        /// Runs for `turn` loop rounds and atomics. Returns true if every lane has exited or is at a barrier.
        pub unsafe fn run(&mut self, block: &mut Block, turn: u32) -> Checked<bool> {
            self.take_turn(block, turn)
        }
    }

    #[inline(always)]
    fn take_turn(&mut self, block: &mut Block, mut turn: u32) -> Checked<bool> {
        let code = &block.launch.kernel.code[..];
        while turn > 0 {
            if self.ready.is_empty() {
                if self.waiting.is_empty() {
                    return Ok(true);
                }
                self.release_waiting(block)?;
                continue;
            }
            // The group runs until it reaches the rank of the next one.
            let (group, horizon) = if self.rounds_diverged > PATIENCE {
                self.rounds_diverged = 0;
                (self.ready.remove(block.machine.random.usize(..self.ready.len())), u32::MAX)
            } else {
                let Some(group) = self.ready.pop() else { continue };
                (group, self.ready.last().map_or(u32::MAX, |next| code[next.pc].rank))
            };
            self.run_group(block, group, horizon, &mut turn)?;
        }
        Ok(false)
    }

    #[inline(always)]
    fn run_group(&mut self, block: &mut Block, group: Group, horizon: u32, turn: &mut u32) -> Checked {
        let code = &block.launch.kernel.code[..];
        let Group { mut pc, lanes } = group;
        let count = u64::from(lanes.count_ones());
        while code[pc].rank < horizon {
            let instruction = &code[pc];
            let issued = &mut block.issued[pc];
            issued.instructions += 1;
            issued.lanes += count;
            self.path.issue(instruction);
            let active = lanes & self.registers.test(instruction.guard);
            let here = Group { pc, lanes: active };
            pc = instruction.next;
            // An arm that does not `continue` has taken the active lanes out of the group.
            match &instruction.action {
                Action::Compute(compute) => {
                    compute(&mut self.registers, active);
                    continue;
                }
                Action::Run(steps) => {
                    steps.iter().for_each(|step| step(&mut self.registers, active));
                    continue;
                }
                Action::PartOf(_) => unreachable!("nothing leads into the middle of a run"),
                _ if active == 0 => continue,
                Action::Access(access) => {
                    // SAFETY: the caller needs the same processor features.
                    unsafe { access::run(access, self, block, here) }?;
                    if matches!(access.operation, Operation::Atomic { .. }) {
                        *turn -= 1;
                        if *turn == 0 {
                            break;
                        }
                    }
                    continue;
                }
                &Action::Branch(target) if active == lanes => {
                    pc = target;
                    continue;
                }
                &Action::Branch(target) => self.schedule(code, target, active),
                Action::Latch => {
                    self.end_round(block, here)?;
                    *turn -= 1;
                    break;
                }
                Action::Collective(collective, members) => {
                    let passed = self.arrive(block, here, collective, *members)?;
                    if passed == lanes {
                        continue;
                    }
                    self.schedule(code, pc, passed);
                }
                Action::Fence => {
                    block.machine.order.fence(self.index);
                    continue;
                }
                Action::Barrier(_) => self.at_barrier.push(here),
                Action::Exit => self.live &= !active,
                Action::Trap => {
                    return Err(Kind::Trap.found("it ran `trap`").at(block.place(here.pc, here.thread(self.index))));
                }
            }
            self.schedule(code, pc, lanes & !active);
            return Ok(());
        }
        self.schedule(code, pc, lanes);
        Ok(())
    }

    #[inline(always)]
    fn end_round(&mut self, block: &mut Block, here: Group) -> Checked {
        self.rounds_diverged = if self.ready.is_empty() { 0 } else { self.rounds_diverged + 1 };
        block.rounds += 1;
        if block.rounds > block.machine.round_limit {
            let message = format!("it still loops after {} rounds in its block", block.machine.round_limit);
            return Err(Kind::Hang.found(message).at(block.place(here.pc, here.thread(self.index))));
        }
        Ok(())
    }
}
