//! Changing lists and states, and finding the vectors that the changes left hard to reach.
//!
//! Each commit queues its one write last, so that a failure before it changes nothing.

use std::ops::Range;

use super::call::Call;
use super::launch::Plan;
use super::plans::{Found, Lists};
use crate::Result;
use crate::device::{MIN_IN_DEGREE, Slot, State};

impl Call<'_> {
    pub fn apply(&mut self, patch: &Lists, part: Range<usize>) -> Result<()> {
        let (owners, count, table) = (patch.owners(part.start), part.len() as u32, patch.table.skip(part.start));
        self.launch("apply", Plan::warps(part.len()), &[&self.cuda.pool(), &owners, &count, &table])
    }

    pub fn write_adjacency(&mut self, first: usize, lists: &[Slot]) -> Result<()> {
        let (count, lists) = (lists.len() / self.cuda.layout.degree, self.upload(lists)?);
        self.launch("write_lists", Plan::warps(count), &[&self.cuda.pool(), &(first as u32), &(count as u32), &lists])
    }

    pub fn set_states(&mut self, changes: &[(Slot, State)]) -> Result<()> {
        let pairs: Vec<[u32; 2]> = changes.iter().map(|&(slot, state)| [slot.0, state as u32]).collect();
        let (count, pairs) = (pairs.len(), self.upload(&pairs)?);
        self.launch("set_states", Plan::warps(count), &[&self.cuda.pool(), &pairs, &(count as u32)])
    }

    pub fn take_starved(&mut self, also: &[Slot]) -> Result<Vec<Slot>> {
        let (pool, words) = (self.cuda.pool(), self.cuda.used().div_ceil(32));
        let (starved, others) = (Found::new(self, self.cuda.used() + also.len())?, self.upload(also)?);
        let plan = Plan::threads(words.max(also.len()));
        self.launch("find_starved", plan, &[&pool, &others, &(also.len() as u32), &MIN_IN_DEGREE, &starved.0])?;
        let starved = starved.sorted(self)?;
        self.fill(pool.touched, 0, words * size_of::<u32>())?;
        Ok(starved)
    }
}
