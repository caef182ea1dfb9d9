//! Planning an insert: pruning, reverse edges by their receiver, and each receiver's new list.

use super::args::{self, KEY, Offers};
use super::call::Call;
use super::launch::Plan;
use super::plans::{Groups, Lists, SlotSet};
use crate::Result;
use crate::device::{MIN_IN_DEGREE, Prune, Replace};

impl Call<'_> {
    pub fn prune(&mut self, candidates: &Lists, rule: &Prune) -> Result<Lists> {
        let (chosen, rule) = (candidates.sibling(self, rule.keep)?, args::Prune::from(rule));
        let plan = Plan::warps_with(chosen.len, &[candidates.width()]);
        self.launch("prune", plan, &[&self.cuda.pool(), &candidates.table, &chosen.count(), &rule, &chosen.table])?;
        Ok(chosen)
    }

    /// Marks the receivers, counts their offers, scans, fills and sorts.
    pub fn group(&mut self, offers: Offers) -> Result<Groups> {
        let (rows, bits) = (offers.count as usize, self.slot_bits()?);
        self.launch("mark_receivers", Plan::warps(rows), &[&offers, &bits])?;
        let receivers = SlotSet::new(self, bits)?;
        let mut groups = Groups::new(self, receivers)?;
        self.launch("count_offers", Plan::warps(rows), &[&offers, &groups.arg()])?;
        groups.make_room(self, Some(rows * offers.table.width as usize))?;
        self.launch("fill_offers", Plan::warps(rows), &[&offers, &groups.arg()])?;
        groups.sort(self)?;
        Ok(groups)
    }

    pub fn merge(&mut self, offers: &Groups, scratch: usize, rule: &Prune) -> Result<Lists> {
        let (patch, scratch) = (self.patch_for(offers)?, scratch.min(self.cuda.used()));
        let (most, rule) = (patch.width() + scratch, args::Prune::from(rule));
        self.launch(
            "merge",
            Plan::warps_with(patch.len, &[most * KEY, most * KEY, most]),
            &[
                &self.cuda.pool(),
                &patch.owners(0),
                &patch.count(),
                &offers.arg(),
                &(scratch as u32),
                &rule,
                &patch.table,
            ],
        )?;
        Ok(patch)
    }

    pub fn replace(&mut self, offers: &Groups, scratch: usize, rule: Replace) -> Result<Lists> {
        let (pool, patch, scratch) = (self.cuda.pool(), self.patch_for(offers)?, scratch.min(self.cuda.used()) as u32);
        let (rule, spare): (u32, u32) = match rule {
            Replace::Detour => (0, 0),
            Replace::LongestDetour => (2, 0),
            Replace::MostLinked => (1, 2 * MIN_IN_DEGREE),
            Replace::Forced => (1, 0),
        };
        self.launch(
            "replace",
            Plan::warps_with(patch.len, &[patch.width() * KEY]),
            &[&pool, &patch.owners(0), &patch.count(), &offers.arg(), &scratch, &rule, &spare, &patch.table],
        )?;
        Ok(patch)
    }

    fn patch_for(&mut self, offers: &Groups) -> Result<Lists> {
        let degree = self.cuda.layout.degree;
        Lists::new(self, &offers.owners.members, 0..offers.owners.len, degree)
    }
}
