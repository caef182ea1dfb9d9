//! Keeping every live vector findable: new lists for thin ones, and in-edges for starved or unreachable ones.

use super::{COMMIT, Graph, Pool, commit};
use crate::Result;
use crate::device::{Replace, Slot, Walk};

/// The rank among its candidates of the first host that each round offers an orphan to. Later rounds look further
/// out, since the nearest hosts may be full of other orphans.
const HOST_RANKS: [usize; 5] = [0, 2, 6, 14, 28];
const HOSTS_PER_ROUND: usize = 2;

impl Graph {
    /// Finds the live vectors that no walk can reach, and gives them in-edges from ones that it can.
    pub fn reconnect(&mut self, pool: &Pool) -> Result<()> {
        self.upkeep.reconnected_at = self.upkeep.changes;
        // An adoption may cut off the target of the edge that it replaces, so the ranks are gone through twice.
        for rank in HOST_RANKS.into_iter().chain(HOST_RANKS) {
            let lost = pool.read().unreachable()?;
            if lost.is_empty() {
                break;
            }
            self.adopt(pool, &lost, rank)?;
        }
        self.rescue_starved(pool)
    }

    /// Gives in-edges to the vectors that the last commits left with hardly any.
    pub(super) fn rescue_starved(&self, pool: &Pool) -> Result<()> {
        let mut starved = pool.write().take_starved(&[])?;
        for rank in HOST_RANKS {
            if starved.is_empty() || !self.params.rescue {
                break;
            }
            self.adopt(pool, &starved, rank)?;
            starved = pool.write().take_starved(&starved)?;
        }
        Ok(())
    }

    /// Links live vectors afresh, whose lists a repair could not refill.
    pub(super) fn relink(&self, pool: &Pool, thin: &[Slot]) -> Result<()> {
        let wave = pool.read().preferred_wave();
        thin.chunks(wave).try_for_each(|slots| self.link(pool, slots))
    }

    fn adopt(&self, pool: &Pool, orphans: &[Slot], rank: usize) -> Result<()> {
        let beam = self.params.build_beam.max(rank + 2 * HOSTS_PER_ROUND);
        orphans.chunks(COMMIT).try_for_each(|orphans| {
            let hosts = pool.read().walk(orphans, &Walk { beam, keep: beam, mates: 0 })?;
            let offers = pool.read().group_by_target(&hosts, rank..rank + HOSTS_PER_ROUND)?;
            // A host takes few at a time, and keeps most of its own list.
            let patch = pool.read().replace(&offers, self.params.degree.div_ceil(8), Replace::MostLinked)?;
            commit(pool, &patch)
        })
    }
}
