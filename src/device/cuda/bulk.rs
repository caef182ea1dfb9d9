//! Planning a bulk build: NN-Descent and CAGRA's graph optimisation.

use std::ops::Range;

use super::args::{Bridges, Candidates, KEY, Probes, SeenShape};
use super::call::Call;
use super::launch::{Arg, BUDGET, Plan};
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
        let lists = Lists::new(self, &owners, 0..count, width)?;
        self.gather_nearest(&lists, width, |call, rows, slots| {
            let (first, len, plan) = (rows.start as u32, rows.len() as u32, Plan::warps(rows.len()));
            call.launch(
                "random_lists",
                plan,
                &[&first, &len, &lists.count(), &lists.table.width, &seed, &owners, &slots],
            )
        })?;
        Ok(lists)
    }

    pub fn descend(&mut self, lists: &Lists, reverse: &Groups, fan: usize) -> Result<(Lists, usize)> {
        let (width, fan) = (lists.width(), fan.min(lists.len));
        let (mut next, renewed) = (lists.sibling(self, width)?, self.zeroed::<u64>(1)?);
        next.bridges = Some((self.take(lists.len * 2 * fan)?, 2 * fan));
        let [before, bridges] = [lists, &next].map(|lists| match &lists.bridges {
            Some((slots, width)) => Bridges { slots: slots.address, width: *width as u32, unused: 0 },
            None => Bridges::default(),
        });
        let seen = SeenShape::new(width + fan * (2 * width + 1), lists.len);
        let arrays = [self.cuda.vector_bytes(), width * KEY, fan * KEY, seen.bytes()];
        let args: [&dyn Arg; 9] =
            [&self.pool(), &lists.table, &lists.count(), &reverse.arg, &seen, &before, &bridges, &next.table, &renewed];
        self.launch("descend", Plan::warps_with(lists.len, &arrays), &args)?;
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
        let (patch, plan) = (lists.sibling(self, degree)?, Plan::warps_with(lists.len, &[degree * KEY; 2]));
        self.launch("interleave", plan, &[&lists.table, &lists.count(), &reverse.arg, &patch.table])?;
        Ok(patch)
    }
}
