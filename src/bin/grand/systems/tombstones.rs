//! CAGRA with tombstones and periodic consolidation: the delete policy of SVFusion, without its CPU-GPU tiers.

use std::time::Instant;

use anyhow::Result;
use grand::device::Prune;
use grand::{Id, Options};

use super::shard::{Blueprint, Shard};
use super::{Consolidation, Status, System};
use crate::workload::Census;

/// The degree that the paper gives this baseline. The preset doubles it for NN-Descent, and searches at a beam of 256.
pub const DEGREE: usize = 64;
pub const SHARE: f64 = 0.2;

/// The pruning factor of SVFusion's consolidation, which then fills each list to the degree.
const ALPHA: f32 = 1.1;

pub struct TombstoneCagra {
    blueprint: Blueprint,
    graph: Shard,
    /// The share of the graph's vectors that may be tombstones.
    share: f64,
    consolidation: Consolidation,
}

impl TombstoneCagra {
    pub fn new(options: &Options, census: Census, share: f64) -> Result<Self> {
        let blueprint = Blueprint::new(options, |_| ())?;
        let capacity = ((census.most_live as f64 / (1.0 - share)).ceil() as usize).min(census.built + census.streamed);
        Ok(Self { graph: blueprint.open(capacity)?, blueprint, share, consolidation: Consolidation::default() })
    }
}

impl System for TombstoneCagra {
    fn insert(&mut self, ids: &[Id], rows: &[u8]) -> Result<()> {
        self.graph.insert(ids, rows)
    }

    fn delete(&mut self, ids: &[Id]) -> Result<()> {
        self.graph.bury(ids)?;
        let tombstones = self.graph.tombstones();
        if tombstones > 0 && tombstones as f64 >= self.share * (tombstones + self.graph.live()) as f64 {
            let (started, keep) = (Instant::now(), self.blueprint.params.degree);
            self.graph.consolidate(&Prune { keep, strict_first: false, alpha: ALPHA, fill: true })?;
            self.consolidation.record(started);
        }
        Ok(())
    }

    fn search(&self, queries: &[u8], k: usize, beam: usize) -> Result<Vec<Id>> {
        Ok(self.graph.search(queries, k, beam)?.ids)
    }

    fn status(&self) -> Result<Status> {
        Ok(self.blueprint.status(&self.graph, self.graph.bytes(), self.consolidation))
    }
}
