//! A decoded kernel: what `decode` makes and `machine` runs.

use std::ops::Range;

use crate::lanes::{Compute, Predicate, RowId};
use crate::ptx::Space;

/// An index into [`Kernel::code`].
pub type Pc = usize;

pub struct Instruction {
    pub action: Action,
    pub guard: Predicate,
    pub next: Pc,
    /// Of a warp's diverged groups, the one at the lowest rank runs first, so that it catches up with the others.
    pub rank: u32,
    pub line: u32,
    /// The registers that it reads and that some load writes, as indices into a warp's arrival times.
    pub awaits: Vec<usize>,
    /// Those that it writes, if it is a load or an atomic that may reach global memory.
    pub loads: Vec<usize>,
    /// How many PTX instructions it stands for.
    pub weight: u32,
}

impl Instruction {
    pub fn new(action: Action, guard: Predicate, next: Pc, line: u32) -> Self {
        Self { action, guard, next, rank: 0, line, awaits: Vec::new(), loads: Vec::new(), weight: 1 }
    }
}

pub enum Action {
    Compute(Compute),
    /// This instruction and those that follow it up to `next`.
    Run(Vec<Compute>),
    /// Done, and counted, by the given [`Action::Run`].
    PartOf(Pc),
    Access(Box<Access>),
    Branch(Pc),
    /// Where the lanes of a loop meet before its next round. Not a PTX instruction, and not counted.
    Latch,
    /// An instruction that waits for the lanes named in the given row.
    Collective(Box<Collective>, RowId),
    Barrier(Option<Box<Tally>>),
    Fence,
    Exit,
    Trap,
}

/// A load, store or atomic.
pub struct Access {
    pub operation: Operation,
    pub space: Space,
    pub base: RowId,
    pub base_is_wide: bool,
    pub offset: u64,
    /// Bytes in one element.
    pub width: usize,
    pub is_signed: bool,
    /// Volatile, or with a memory order: it does not race with its like.
    pub is_strong: bool,
    /// Each element's register, and whether that has 64 bits.
    pub elements: Vec<(RowId, bool)>,
}

pub enum Operation {
    /// `cached` marks `ld.global.nc`, which need not see what its own launch wrote.
    Load {
        cached: bool,
    },
    Store,
    /// `update` takes the old value and the two operands.
    Atomic {
        update: fn(u64, u64, u64) -> u64,
        operands: [RowId; 2],
    },
}

pub enum Collective {
    Sync,
    Shuffle {
        mode: Shuffle,
        to: RowId,
        in_range: Predicate,
        value: RowId,
        lane: RowId,
        clamp: RowId,
    },
    Ballot {
        to: RowId,
        vote: Predicate,
    },
    /// `verdict` takes the lanes that voted yes and those that took part.
    Vote {
        to: Predicate,
        vote: Predicate,
        verdict: fn(u32, u32) -> bool,
    },
    /// `all` is the predicate of `match.all`, and `None` for `match.any`.
    Match {
        to: RowId,
        all: Option<Predicate>,
        value: RowId,
        is_wide: bool,
    },
}

#[derive(Clone, Copy)]
pub enum Shuffle {
    Up,
    Down,
    Butterfly,
    Index,
}

/// The reduction of a `bar.red`.
pub enum Tally {
    Count(RowId, Predicate),
    All(Predicate, Predicate),
    Any(Predicate, Predicate),
}

/// A value that is in its row before the first instruction runs.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Preset {
    Literal(u64),
    /// The address of one of the module's global or constant variables.
    Variable(usize),
    /// The address of dynamic shared memory.
    DynamicShared,
    /// `%tid`, `%ntid`, `%ctaid` and `%nctaid`, each with its axis.
    Thread(usize),
    BlockSize(usize),
    Block(usize),
    GridSize(usize),
    Lane,
    Warp,
    DynamicSharedSize,
    /// `%lanemask_*`: whether it has the lanes below this one, this one, and those above.
    LaneMask([bool; 3]),
}

#[derive(Default)]
pub struct Kernel {
    pub name: String,
    pub code: Vec<Instruction>,
    pub rows: usize,
    pub predicates: u32,
    /// How many registers are written by loads that may reach global memory.
    pub loaded_registers: usize,
    /// Each preset has two rows.
    pub presets: Vec<(Preset, RowId)>,
    /// Where each parameter lies in the parameter buffer.
    pub parameters: Vec<Range<usize>>,
    /// Where each static shared variable lies. There are gaps between them, so that an overrun hits none.
    pub shared: Vec<Range<usize>>,
    /// Bytes of local variables and call parameters in each thread.
    pub local_bytes: usize,
    pub max_threads: u32,
    pub required_block: Option<[u32; 3]>,
}

impl Kernel {
    pub fn static_shared_bytes(&self) -> usize {
        self.shared.iter().map(Range::len).sum()
    }

    /// Where the next shared variable, or dynamic shared memory, starts.
    pub fn next_shared_address(&self) -> usize {
        let end = self.shared.last().map_or(0, |variable| variable.end);
        end.next_multiple_of(crate::memory::PAGE) + crate::memory::PAGE
    }
}
