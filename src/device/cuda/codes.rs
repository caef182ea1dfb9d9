//! Search codes: their layout, and the walk that reads them in place of the rows.

use super::Cuda;
use super::args::{self, CHUNK, KEY, Probes, Table};
use super::call::Call;
use super::launch::{Arg, Plan, WARP};
use super::walk::Reads;
use crate::device::Layout;
use crate::{ElementType, Result};

/// `Gauge` of kernels/codes.cu.
const GAUGE: usize = 2 * size_of::<f32>();

/// Narrower rows take too few sectors for a code to repay the re-rank.
const CODED_FROM: usize = 32;

/// A narrower beam says too little of how fine the codes are.
const NARROWEST_BEAM: usize = 8;

/// The bytes per slot of the codes and of their gauges, which are 0 if the pool is to have none.
///
/// Only `f32` rows get them: beside rows of halves, codes would add half as much memory to save half the reads.
pub fn slot_bytes(layout: &Layout, wanted: bool) -> [usize; 2] {
    let coded = wanted && layout.element == ElementType::F32 && layout.dim >= CODED_FROM;
    if coded { [layout.dim.next_multiple_of(2 * CHUNK), GAUGE] } else { [0, 0] }
}

impl Cuda {
    /// The codes as kernels see them, if the pool has any.
    pub(super) fn codes(&self) -> Option<args::Codes> {
        let ([stride, _], [.., rows, gauges]) = (slot_bytes(&self.layout, self.coded), self.arrays.as_ref()?);
        let chunks = stride / CHUNK;
        // A lane takes two chunks, and a team reads at least a sector at once.
        let team_shift = (chunks / 2).next_power_of_two().clamp(2, WARP).ilog2();
        (stride > 0).then_some(args::Codes {
            rows: rows.address,
            gauges: gauges.address,
            chunks: chunks as u32,
            team_shift,
        })
    }
}

impl Call<'_> {
    /// Writes the codes of `count` stored slots, if the pool has codes.
    pub fn encode(&mut self, slots: u64, count: usize) -> Result<()> {
        let Some(codes) = self.cuda.codes() else { return Ok(()) };
        self.launch("encode", Plan::warps(count), &[&self.cuda.pool(), &codes, &slots, &(count as u32)])
    }

    /// Writes each probe's row of `found`: the live ones of the nearest `found.width` slots that its walk expanded, with
    /// exact distances. `beam` is from 1 to that width.
    ///
    /// With codes, the probes that the re-rank doubts walk again on the rows. The host does not learn which they are.
    pub fn walk(&mut self, probes: Probes, beam: usize, found: Table) -> Result<()> {
        let Some(codes) = self.cuda.codes().filter(|_| beam >= NARROWEST_BEAM) else {
            return self.launch_walk(probes, beam, found, Reads::Rows);
        };
        let (pool, count) = (self.cuda.pool(), probes.count as usize);
        let queries = if probes.owners == 0 { self.encode_queries(probes, codes)? } else { codes };
        self.launch_walk(probes, beam, found, Reads::Codes { codes, queries })?;

        let doubted = self.take::<u32>(count)?;
        let args: [&dyn Arg; 5] = [&pool, &probes, &found, &(beam as u32), &doubted];
        self.launch("rerank", Plan::warps_with(count, &[found.width as usize * KEY]), &args)?;
        self.launch_walk(probes, beam, found, Reads::RowsFor(doubted.address))
    }

    fn encode_queries(&mut self, probes: Probes, like: args::Codes) -> Result<args::Codes> {
        let count = probes.count as usize;
        let (rows, gauges) = (self.take::<u8>(count * like.chunks as usize * CHUNK)?, self.take::<u8>(count * GAUGE)?);
        let codes = args::Codes { rows: rows.address, gauges: gauges.address, ..like };
        let pool = args::Pool { rows: probes.rows, scales: probes.scales, ..self.cuda.pool() };
        self.launch("encode", Plan::warps(count), &[&pool, &codes, &0u64, &(count as u32)])?;
        Ok(codes)
    }
}
