//! FreshDiskANN, as the paper describes its baseline.
//!
//! Inserts go to a read-write index, which is sealed when full. Deletes only join a list. When the sealed indexes or
//! the list reach their limit, a merge removes the deleted vectors and moves the sealed indexes into the long-term one.
//! A search asks every index.

use std::time::Instant;

use anyhow::Result;
use grand::device::Prune;
use grand::{Id, NO_ID, Options};

use super::shard::{Blueprint, Shard};
use super::{Consolidation, Status, System};
use crate::workload::Census;

pub const DEGREE: usize = 32;
pub const TEMPORARY_INDEXES: usize = 4;

/// The paper's list holds 2 million of the 10 million vectors that it follows over time.
pub const DELETE_LIST: f64 = 0.2;

pub struct FreshDiskAnn {
    blueprint: Blueprint,
    long_term: Shard,
    read_only: Vec<Shard>,
    read_write: Shard,
    /// The paper's M, T and D.
    most_read_only: usize,
    temporary_capacity: usize,
    delete_capacity: usize,
    consolidation: Consolidation,
    /// The most memory at the start of a merge, which gives some back before its step ends.
    bytes_before_merge: usize,
}

impl FreshDiskAnn {
    pub fn new(options: &Options, census: Census, most_read_only: usize, delete_list: f64) -> Result<Self> {
        // FreshDiskANN's inserts see each other, which the device's smallest efficient wave comes nearest to.
        let blueprint = Blueprint::new(options, |params| params.wave = None)?;
        let temporary_capacity = (census.streamed / most_read_only).max(1);
        Ok(Self {
            long_term: blueprint.open(census.most_live)?,
            read_only: Vec::new(),
            read_write: blueprint.open(temporary_capacity)?,
            blueprint,
            most_read_only,
            temporary_capacity,
            delete_capacity: (((census.built + census.streamed) as f64 * delete_list).round() as usize).max(1),
            consolidation: Consolidation::default(),
            bytes_before_merge: 0,
        })
    }

    fn shards(&self) -> impl Iterator<Item = &Shard> {
        [&self.long_term, &self.read_write].into_iter().chain(&self.read_only)
    }

    fn bytes(&self) -> usize {
        self.shards().map(Shard::bytes).sum()
    }

    fn merge(&mut self) -> Result<()> {
        self.bytes_before_merge = self.bytes_before_merge.max(self.bytes());
        let (started, params) = (Instant::now(), &self.blueprint.params);
        let rule = Prune { keep: params.prune_to, strict_first: params.strict_first, alpha: params.alpha, fill: false };
        self.long_term.consolidate(&rule)?;
        self.read_write.consolidate(&rule)?;
        self.read_only.drain(..).try_for_each(|shard| shard.move_into(&mut self.long_term))?;
        self.consolidation.record(started);
        Ok(())
    }
}

impl System for FreshDiskAnn {
    fn build(&mut self, ids: &[Id], rows: &[u8]) -> Result<()> {
        self.long_term.insert(ids, rows)
    }

    fn insert(&mut self, mut ids: &[Id], mut rows: &[u8]) -> Result<()> {
        while !ids.is_empty() {
            let room = self.temporary_capacity - self.read_write.live() - self.read_write.tombstones();
            let count = ids.len().min(room);
            let (batch, rest) = rows.split_at(count * self.blueprint.row_bytes());
            self.read_write.insert(&ids[..count], batch)?;
            (ids, rows) = (&ids[count..], rest);
            if count == room {
                let empty = self.blueprint.open(self.temporary_capacity)?;
                self.read_only.push(std::mem::replace(&mut self.read_write, empty));
            }
            if self.read_only.len() == self.most_read_only {
                self.merge()?;
            }
        }
        Ok(())
    }

    fn delete(&mut self, ids: &[Id]) -> Result<()> {
        for shard in [&mut self.long_term, &mut self.read_write].into_iter().chain(&mut self.read_only) {
            shard.bury(ids)?;
        }
        if self.shards().map(Shard::tombstones).sum::<usize>() >= self.delete_capacity {
            self.merge()?;
        }
        Ok(())
    }

    fn search(&self, queries: &[u8], k: usize, beam: usize) -> Result<Vec<Id>> {
        let shards = self.shards().filter(|shard| shard.live() > 0);
        let answers = shards.map(|shard| shard.search(queries, k, beam)).collect::<Result<Vec<_>>>()?;
        let mut ids = vec![NO_ID; queries.len() / self.blueprint.row_bytes() * k];
        let mut next = vec![0; answers.len()];
        for (query, row) in ids.chunks_exact_mut(k).enumerate() {
            // Each index's results are sorted, and there are k of them, so no cursor leaves its row before it is read.
            next.fill(query * k);
            for id in row {
                let cursors = answers.iter().zip(&mut next);
                if let Some((hits, at)) = cursors.min_by(|(a, i), (b, j)| a.distances[**i].total_cmp(&b.distances[**j]))
                {
                    *id = hits.ids[*at];
                    *at += 1;
                }
            }
        }
        Ok(ids)
    }

    fn status(&self) -> Result<Status> {
        Ok(self.blueprint.status(&self.long_term, self.bytes().max(self.bytes_before_merge), self.consolidation))
    }
}
