//! The history of one piece of memory, and the rules that check an access against it.

use super::order::View;
use super::{Order, Stamp};
use crate::finding::{Finding, Kind};
use crate::kernel::Kernel;

#[derive(Clone, Copy, Default)]
pub struct Cell {
    write: Stamp,
    read: Stamp,
    /// Of the accesses that the other two replaced, the one least likely to be ordered before the next.
    other: Stamp,
}

impl Cell {
    pub fn is_written(&self) -> bool {
        self.write != Stamp::NONE
    }
}

pub enum Clash {
    OutOfBounds,
    Uninitialised,
    Race(Stamp),
    /// A read through the read-only cache of what this launch wrote.
    Stale(Stamp),
}

impl Clash {
    /// `what` is the current access, as in "read of 4 bytes at …". `kernel` is the one that is running, if any.
    #[cold]
    pub fn explain(self, what: &str, order: &Order, kernel: Option<&Kernel>, race: Kind) -> Box<Finding> {
        let by = |earlier: Stamp, kernel: Option<&Kernel>| {
            let verb = if earlier.writes() { "write" } else { "read" };
            let place =
                |kernel: &Kernel| format!(" at line {} by thread {}", kernel.code[earlier.pc()].line, earlier.thread());
            format!("the {verb}{}", kernel.map(place).unwrap_or_default())
        };
        match self {
            Clash::OutOfBounds => Kind::OutOfBounds.found(what),
            Clash::Uninitialised => Kind::Uninitialised.found(format!("{what}, which nothing has written")),
            Clash::Stale(earlier) => {
                race.found(format!("{what} goes through the read-only cache, which may miss {}", by(earlier, kernel)))
            }
            Clash::Race(earlier) => match order.concurrent_with(earlier) {
                Some(past) => {
                    let name =
                        past.kernel.as_ref().map_or(past.name.into(), |kernel| format!("kernel `{}`", kernel.name));
                    let earlier = by(earlier, past.kernel.as_deref());
                    Kind::StreamRace.found(format!("{what} is not ordered with {earlier} of {name} on another stream"))
                }
                None => {
                    let block = if earlier < order.block { " of another block" } else { "" };
                    race.found(format!("{what} is not ordered with {}{block}", by(earlier, kernel)))
                }
            },
        }
    }
}

/// Checks and records the accesses of one warp instruction or stream operation.
#[derive(Clone, Copy)]
pub struct Visitor<'a> {
    order: &'a Order,
    view: View,
    /// Accesses before this moment cannot race with the current one.
    quiet: Stamp,
    /// Writes before this moment have not initialised the memory.
    born: Stamp,
    /// Writes from this moment on may be invisible to the read.
    stale: Stamp,
}

impl<'a> Visitor<'a> {
    #[inline(always)]
    pub fn global(order: &'a Order, warp: usize, cached: bool) -> Self {
        let stale = if cached { order.operation } else { Stamp::NEVER };
        Visitor { order, view: order.seen_from(warp, order.settled), quiet: order.settled, born: Stamp::FIRST, stale }
    }

    #[inline(always)]
    pub fn shared(order: &'a Order, warp: usize) -> Self {
        let view = order.seen_from(warp, order.block);
        Visitor { order, view, quiet: view.barrier, born: order.block, stale: Stamp::NEVER }
    }

    /// At least one of the two writes.
    #[inline(always)]
    fn check(&self, earlier: Stamp, current: Stamp) -> Result<(), Clash> {
        let is_safe = self.view.distance(earlier, current) == 0
            || (earlier.is_strong() && current.is_strong())
            || self.order.is_ordered_indirectly(earlier, current.thread());
        if is_safe { Ok(()) } else { Err(Clash::Race(earlier)) }
    }

    #[inline(always)]
    fn remember(&self, other: &mut Stamp, replaced: Stamp, current: Stamp) {
        if replaced < self.quiet {
            return;
        }
        if replaced < self.view.block {
            *other = replaced;
        } else {
            let is_farther = self.view.distance(replaced, current) > self.view.distance(*other, current);
            *other = std::hint::select_unpredictable(is_farther, replaced, *other);
        }
    }

    #[inline(always)]
    pub fn read(&self, cell: &mut Cell, stamp: Stamp) -> Result<(), Clash> {
        if cell.write < self.born {
            return Err(Clash::Uninitialised);
        }
        if cell.write >= self.quiet {
            self.check(cell.write, stamp)?;
            if cell.other.writes() {
                self.check(cell.other, stamp)?;
            }
            if cell.write >= self.stale {
                return Err(Clash::Stale(cell.write));
            }
        }
        self.remember(&mut cell.other, cell.read, stamp);
        cell.read = stamp;
        Ok(())
    }

    /// Threads that store the value already there, as when many raise one flag, do not race with each other.
    #[inline(always)]
    pub fn write(&self, cell: &mut Cell, stamp: Stamp, is_same_value: bool) -> Result<(), Clash> {
        if cell.write.max(cell.read) >= self.quiet {
            for earlier in [cell.write, cell.read, cell.other] {
                if !(is_same_value && earlier.writes()) {
                    self.check(earlier, stamp)?;
                }
            }
            self.remember(&mut cell.other, cell.write, stamp);
        }
        cell.write = stamp;
        Ok(())
    }

    /// An atomic, which reads and writes.
    #[inline(always)]
    pub fn update(&self, cell: &mut Cell, stamp: Stamp) -> Result<(), Clash> {
        if cell.write < self.born { Err(Clash::Uninitialised) } else { self.write(cell, stamp, false) }
    }
}
