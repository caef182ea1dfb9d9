//! In-place deletion, for both graphs: mend every list that points at a hidden slot, then free the slots.

use super::{COMMIT, Graph, Pool, commit, parts, vamana, with_state};
use crate::Result;
use crate::device::{InEdges, Lists, Refill, Slot, State};

impl Graph {
    /// Repairs the graph around every hidden slot and frees them all (Algorithms 6 and 8).
    pub fn repair(&mut self, pool: &Pool) -> Result<()> {
        let rule = Refill { floor: self.params.refill_to, choices: self.params.refill_choices };
        let mut thin = Vec::new();
        self.repair_with(pool, &mut |in_edges, part| {
            let (patch, short) = pool.read().refill(in_edges, part, &rule)?;
            thin.extend(short);
            Ok(patch)
        })?;
        self.relink(pool, &thin)?;
        self.rescue_starved(pool)
    }

    /// Frees every hidden slot, once `mend` has planned lists without them for each run of dirty slots.
    pub fn repair_with(
        &mut self,
        pool: &Pool,
        mend: &mut dyn FnMut(&InEdges, std::ops::Range<usize>) -> Result<Lists>,
    ) -> Result<()> {
        if self.roster.hidden().is_empty() {
            return Ok(());
        }
        self.roster.sort_hidden();
        // Only the slots of a failed wave are news to the device.
        self.roster.hidden().chunks(COMMIT).try_for_each(|slots| set_state(pool, slots, State::Hidden))?;
        if self.params.replacement_edges > 0 && self.roster.live() > 0 {
            vamana::bridge(pool, self.roster.hidden(), &self.params)?;
        }
        let in_edges = pool.read().in_edges(self.roster.hidden())?;
        for part in parts(in_edges.len(), COMMIT) {
            commit(pool, &mend(&in_edges, part)?)?;
        }
        self.replace_hidden_entries(pool)?;
        self.release_hidden(pool)
    }

    fn release_hidden(&mut self, pool: &Pool) -> Result<()> {
        while let Some(slots) = self.roster.hidden().rchunks(COMMIT).next() {
            set_state(pool, slots, State::Vacant)?;
            self.roster.release(slots.len());
        }
        Ok(())
    }
}

fn set_state(pool: &Pool, slots: &[Slot], state: State) -> Result<()> {
    pool.write().set_states(&with_state(slots, state).collect::<Vec<_>>())
}
