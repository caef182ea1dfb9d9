//! Finding the vectors that commits have left starved, and hosts for them.

use std::sync::atomic::Ordering::Relaxed;

use super::args::{Offers, WARP, WIDEST_BLOCK};
use super::call::Call;
use super::insert::FEW_OFFERS;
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
        // Seldom does more than one in four changed lists starve a slot.
        let likely = count + most.min(self.cuda.changed_lists.swap(0, Relaxed) / 4);
        let (starved, others) = (Found::new(self, used + count, likely)?, self.upload(left_over)?);
        let plan = Plan::threads(used.div_ceil(32).max(count));
        self.launch("take_starved", plan, &[&self.pool(), &others, &(count as u32), &starved.words])?;
        *left_over = starved.sorted(self)?;
        let mut taken = Vec::new();
        taken.try_reserve_exact(most.min(left_over.len()))?;
        taken.extend(left_over.drain(..most.min(left_over.len())));
        Ok(taken)
    }

    /// Few offers are grouped in the same launch.
    pub fn hosts(&mut self, slots: &[Slot], rule: Host) -> Result<Groups> {
        let (skip, helps_all) = match rule {
            Host::Near { skip, need } => (skip.min(i32::MAX as usize) as u32, u32::from(need == Need::All)),
            Host::NextSenior => (Slot::NONE.0, 0),
            Host::First => (Slot::NONE.0, 1),
        };
        // The slots, and then a zero for the count of blocks that have finished.
        let (count, starved) = (slots.len(), self.take::<Slot>(slots.len() + 1)?);
        self.upload_to(starved.address, [bytemuck::cast_slice(slots), &[0; size_of::<u32>()]].into_iter())?;
        let (hosts, table) = (self.take::<Slot>(count)?, self.keys(count, 1)?.table);
        let offers = Offers { owners: hosts.address, table, count: count as u32, turned_from: count as u32 };
        let groups = if count <= FEW_OFFERS { Some(Groups::new(self, count)?) } else { None };
        let arg = groups.as_ref().map(|groups| groups.arg).unwrap_or_default();
        let warps = count.clamp(1, WIDEST_BLOCK / WARP);
        let plan = Plan::blocks(count.div_ceil(warps), warps * WARP);
        self.launch("hosts", plan, &[&self.pool(), &starved, &skip, &helps_all, &offers, &arg, &starved.at(count)])?;
        groups.map_or_else(|| self.group_by_target(offers), Ok)
    }
}
