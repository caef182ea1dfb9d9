//! Finding the vectors that commits have left starved, and hosts for them.

use super::args::Offers;
use super::call::Call;
use super::launch::Plan;
use super::plans::{Found, Groups};
use crate::Result;
use crate::device::{Host, Need, Slot};

impl Call<'_> {
    /// The kernel takes all the touched slots. Those beyond `most` wait in `left_over` for the next call.
    pub fn take_starved(&mut self, also: &[Slot], most: usize, left_over: &mut Vec<Slot>) -> Result<Vec<Slot>> {
        left_over.try_reserve(also.len())?;
        left_over.extend_from_slice(also);
        let (used, count) = (self.cuda.used(), left_over.len());
        let (starved, others) = (Found::new(self, used + count, (most / 8).min(used / 64))?, self.upload(left_over)?);
        let plan = Plan::threads(used.div_ceil(32).max(count));
        self.launch("take_starved", plan, &[&self.pool(), &others, &(count as u32), &starved.words])?;
        *left_over = starved.sorted(self)?;
        let mut taken = Vec::new();
        taken.try_reserve_exact(most.min(left_over.len()))?;
        taken.extend(left_over.drain(..most.min(left_over.len())));
        Ok(taken)
    }

    pub fn hosts(&mut self, slots: &[Slot], rule: Host) -> Result<Groups> {
        let (skip, helps_all) = match rule {
            Host::Near { skip, need } => (skip.min(i32::MAX as usize) as u32, u32::from(need == Need::All)),
            Host::NextSenior => (Slot::NONE.0, 0),
        };
        let (count, starved) = (slots.len() as u32, self.upload(slots)?);
        let (hosts, table) = (self.take::<Slot>(slots.len())?, self.keys(slots.len(), 1)?.table);
        let plan = Plan::warps(slots.len());
        self.launch("hosts", plan, &[&self.pool(), &starved, &count, &skip, &helps_all, &hosts, &table.keys])?;
        self.group_by_target(Offers { owners: hosts.address, table, count, turned_from: count })
    }
}
