//! Planning a bulk build: NN-Descent and CAGRA's graph optimisation.

use std::ops::Range;

use super::args::{Candidates, KEY, Probes};
use super::call::Call;
use super::launch::{BUDGET, Plan, narrow};
use super::plans::{Groups, Lists};
use super::pool::parts;
use crate::Result;
use crate::device::Slot;

impl Call<'_> {
    /// Fills `lists` with each owner's nearest candidates. `gather` writes `stride` of them for each of some rows to
    /// the address that it is given.
    pub fn gather_nearest(
        &mut self,
        lists: &Lists,
        stride: usize,
        gather: impl Fn(&mut Self, Range<usize>, u64) -> Result<()>,
    ) -> Result<()> {
        let at_once = (BUDGET / size_of::<Slot>() / stride.max(1)).min(lists.len).max(1);
        let slots = self.take::<Slot>(at_once * stride)?.address;
        parts(lists.len, at_once).try_for_each(|rows| {
            gather(self, rows.clone(), slots)?;
            let probes = Probes::stored(lists.owners(rows.start), rows.len());
            self.nearest(probes, Candidates::lists(slots, stride, 1), lists.table.skip(rows.start))
        })
    }

    pub fn random_lists(&mut self, count: usize, width: usize, seed: u32) -> Result<Lists> {
        let owners = self.take::<Slot>(count)?;
        self.launch("number_slots", Plan::threads(count), &[&owners, &(count as u32)])?;
        let lists = Lists::new(self, &owners, 0..count, width)?;
        self.gather_nearest(&lists, width, |call, rows, slots| {
            let (first, len, plan) = (rows.start as u32, rows.len() as u32, Plan::warps(rows.len()));
            call.launch("random_candidates", plan, &[&first, &len, &lists.count(), &lists.table.width, &seed, &slots])
        })?;
        Ok(lists)
    }

    pub fn descend(&mut self, lists: &Lists, reverse: &Groups, fan: usize) -> Result<(Lists, usize)> {
        let (width, fan) = (lists.width(), fan.min(lists.len));
        let most = width + fan * (2 * width + 1);
        let buckets = (most / 2).clamp(64, 1024) & !1;
        let (next, stride) = (lists.sibling(self, width)?, narrow(most)?);
        self.gather_nearest(&next, most, |call, rows, slots| {
            let (first, len) = (rows.start as u32, rows.len() as u32);
            call.launch(
                "descent_candidates",
                Plan::warps_with(rows.len(), &[2 * buckets * size_of::<Slot>()]),
                &[&first, &len, &lists.table, &reverse.arg(), &(fan as u32), &(buckets as u32), &stride, &slots],
            )
        })?;
        let renewed = self.zeroed::<u64>(1)?;
        self.launch("count_renewed", Plan::warps(next.len), &[&lists.table, &next.table, &next.count(), &renewed])?;
        Ok((next, self.read(renewed.address)?))
    }

    pub fn reorder(&mut self, lists: &Lists, keep: usize) -> Result<Lists> {
        let kept = lists.sibling(self, keep.min(lists.width()))?;
        let plan = Plan::warps_with(lists.len, &[lists.width() * KEY, lists.width() * size_of::<u32>()]);
        self.launch("reorder", plan, &[&lists.table, &lists.count(), &kept.table])?;
        Ok(kept)
    }

    pub fn interleave(&mut self, lists: &Lists, reverse: &Groups) -> Result<Lists> {
        let degree = self.cuda.layout.degree;
        let (patch, plan) = (lists.sibling(self, degree)?, Plan::warps_with(lists.len, &[degree * KEY]));
        self.launch("interleave", plan, &[&lists.table, &lists.count(), &reverse.arg(), &patch.table])?;
        Ok(patch)
    }
}
