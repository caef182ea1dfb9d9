//! Planning a delete: the reverse graph of the hidden slots, and the three ways to mend around them.

use std::ops::Range;

use super::args::{self, Candidates, KEY, Offers, Probes};
use super::call::Call;
use super::launch::{Plan, narrow};
use super::plans::{Found, Groups, InEdges, Lists, SlotSet};
use crate::Result;
use crate::device::{Bridge, Refill, Slot};

impl Call<'_> {
    pub fn in_edges(&mut self, hidden: &[Slot]) -> Result<InEdges> {
        let (pool, slots, bits) = (self.cuda.pool(), self.upload(hidden)?, self.slot_bits()?);
        self.launch("mark_slots", Plan::threads(hidden.len()), &[&slots, &(hidden.len() as u32), &bits])?;
        let (hidden, bits) = (SlotSet::new(self, bits)?, self.slot_bits()?);
        let mut by_hidden = Groups::new(self, hidden)?;
        self.launch("count_in_edges", Plan::warps(self.cuda.used()), &[&pool, &by_hidden.arg(), &bits])?;
        by_hidden.make_room(self, None)?;
        let dirty = SlotSet::new(self, bits)?;
        let plan = Plan::warps(dirty.len);
        self.launch("fill_in_edges", plan, &[&pool, &by_hidden.arg(), &dirty.members, &(dirty.len as u32)])?;
        by_hidden.sort(self)?;
        Ok(InEdges { by_hidden, dirty })
    }

    pub fn refill(&mut self, in_edges: &InEdges, part: Range<usize>, rule: &Refill) -> Result<(Lists, Vec<Slot>)> {
        let (pool, degree) = (self.cuda.pool(), self.cuda.layout.degree);
        let patch = Lists::new(self, &in_edges.dirty.members, part, degree)?;
        let thin = Found::new(self, patch.len)?;
        let rule = args::Refill { floor: rule.floor.min(degree) as u32, choices: rule.choices.min(degree) as u32 };
        self.launch(
            "refill",
            Plan::warps_with(patch.len, &[degree * KEY]),
            &[&pool, &patch.owners(0), &patch.count(), &in_edges.by_hidden.arg(), &rule, &patch.table, &thin.0],
        )?;
        Ok((patch, thin.sorted(self)?))
    }

    pub fn bridge(&mut self, candidates: &Lists, rule: &Bridge) -> Result<Groups> {
        let (count, width, degree) = (candidates.len, candidates.width(), self.cuda.layout.degree);
        let (pool_width, sources, all) = (rule.pool.min(width), count * width, count * (width + degree));
        let (pools, ends) = (self.take::<Slot>(count * pool_width)?, self.take::<Slot>(all)?);
        let (pool, hidden, table) = (self.cuda.pool(), candidates.owners(0), candidates.table);
        self.launch(
            "bridge_ends",
            Plan::warps(count),
            &[&pool, &hidden, &candidates.count(), &table, &(pool_width as u32), &pools, &ends, &ends.at(sources)],
        )?;

        let pairs = self.keys(all, rule.edges.min(pool_width))?;
        for (rows, per_hidden) in [(0..sources, width), (sources..all, degree)] {
            let probes = Probes::stored(ends.at(rows.start), rows.len());
            let pools = Candidates::lists(pools.address, pool_width, per_hidden);
            self.nearest(probes, pools, pairs.table.skip(rows.start))?;
        }
        self.group(Offers {
            owners: ends.address,
            table: pairs.table,
            count: narrow(all)?,
            turned_from: sources as u32,
        })
    }

    pub fn bypass(&mut self, in_edges: &InEdges, part: Range<usize>, keep: usize) -> Result<Lists> {
        let (pool, most) = (self.cuda.pool(), self.cuda.layout.degree.pow(2));
        let lists = Lists::new(self, &in_edges.dirty.members, part, keep.min(most))?;
        self.gather_nearest(&lists, most, |call, rows, slots| {
            let (owners, count) = (lists.owners(rows.start), rows.len() as u32);
            call.launch("bypass_candidates", Plan::warps(rows.len()), &[&pool, &owners, &count, &slots])
        })?;
        Ok(lists)
    }
}
