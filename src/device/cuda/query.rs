//! Queries on their way in, and hits on their way out.

use super::args::{self, FilterKind, Probes, Results};
use super::call::{Call, zeroed_vec};
use super::codes::encoder_arrays;
use super::launch::{Arg, BUDGET, Plan, narrow};
use super::pool::{parts, row_stride};
use crate::device::{Admit, Among, Hits, Queries, Rows, Search};
use crate::{Error, ErrorKind, Id, Result};

/// The queries of one launch: enough to fill a large GPU. The next ones are uploaded while it runs.
pub const PIECE: usize = 4096;

impl Call<'_> {
    pub fn search(&mut self, queries: Queries<'_>, request: &Search<'_>) -> Result<Hits> {
        let (bytes, filter) = filter(request.admit)?;
        let data = self.upload(bytes)?;
        let filter = args::Filter { data: data.address, ..filter };
        let codes = self.codes_for(request.beam);
        // Codes shift ranks, so a walk on them must keep more than `k` candidates.
        let spare = if codes.rows == 0 { 0 } else { request.k + (request.k / 2).max(14) };
        let beam = request.beam.max(spare).min(self.cuda.used()).max(1);
        self.answer(queries, [request.k, beam], codes, |call, probes, aims, results| {
            let walks = call.walks(probes.count as usize, [beam; 3], codes);
            let (walk, results) = (args::Walk { aims, ..walks.arg }, Results { filter, ..results });
            call.launch("search", walks.plan(probes), &[&call.pool(), &probes, &walk, &results])
        })
    }

    pub fn scan(&mut self, queries: Queries<'_>, k: usize, among: Among<'_>) -> Result<Hits> {
        let (slots, count) = match among {
            Among::Live => (None, self.cuda.used()),
            Among::Slots(slots) => (Some(self.upload(slots)?), slots.len()),
        };
        let address = slots.as_ref().map_or(0, |slots| slots.address);
        let hits = self.answer(queries, [k, k.min(count)], args::Codes::default(), |call, probes, _, results| {
            let (found, rows) = (call.top_k(probes, address, count, k)?, probes.count as u32);
            call.launch("scan_results", Plan::warps(rows as usize), &[&call.pool(), &found.table, &rows, &results])
        })?;
        Ok(Hits { admitted: Vec::new(), ..hits })
    }

    /// Has `find` write `k` results for each piece of the queries, given their aims at `codes`. It keeps `width` keys for
    /// each on the way.
    fn answer(
        &mut self,
        queries: Queries<'_>,
        [k, width]: [usize; 2],
        codes: args::Codes,
        find: impl Fn(&mut Self, Probes, u64, Results) -> Result<()>,
    ) -> Result<Hits> {
        if let Rows::Device(span) = queries.rows {
            self.adopt(span)?;
        }
        let (count, narrow_k) = (queries.picks.len(), narrow(k)?);
        let mut hits =
            Hits { ids: zeroed_vec(count * k)?, distances: zeroed_vec(count * k)?, admitted: zeroed_vec(count)? };
        let per_query = 3 * row_stride(&self.cuda.layout) + 8 * width + 12 * k;
        for batch in parts(count, (BUDGET / per_query).max(1)) {
            // Ids, distances and counts lie back to back, so that one download and one wait fetch them all.
            let (picks, results) = (&queries.picks[batch.clone()], batch.len() * k);
            let (distances_at, admitted_at) = (results * size_of::<Id>(), results * (size_of::<Id>() + 4));
            let out = self.take::<u8>(admitted_at + 4 * picks.len())?;
            for piece in parts(picks.len(), PIECE) {
                let ((probes, aims), first) = (self.probes(queries.rows, &picks[piece.clone()], codes)?, piece.start);
                let [ids, distances, admitted] =
                    [8 * first * k, distances_at + 4 * first * k, admitted_at + 4 * first].map(|at| out.at(at));
                find(self, probes, aims, Results { ids, distances, admitted, k: narrow_k, ..Results::default() })?;
            }
            let bytes: Vec<u8> = self.download(out.address, admitted_at + 4 * picks.len())?;
            copy_bytes(&mut hits.ids[batch.start * k..batch.end * k], &bytes[..distances_at]);
            copy_bytes(&mut hits.distances[batch.start * k..batch.end * k], &bytes[distances_at..admitted_at]);
            copy_bytes(&mut hits.admitted[batch.clone()], &bytes[admitted_at..]);
            if batch.end < count {
                drop(out);
                self.wait()?;
            }
        }
        Ok(hits)
    }

    /// Lays queries out like rows of the pool and aims them at any codes, in scratch that lasts until the next wait.
    fn probes(&mut self, rows: Rows<'_>, picks: &[usize], codes: args::Codes) -> Result<(Probes, u64)> {
        let (count, row_bytes) = (picks.len(), self.cuda.layout.row_bytes());
        let (source, picks) = match rows {
            Rows::Host(bytes) => {
                let source = self.take::<u8>(count * row_bytes)?.address;
                self.upload_to(source, picks.iter().map(|pick| &bytes[pick * row_bytes..][..row_bytes]))?;
                (source, 0)
            }
            Rows::Device(span) => (span.address, self.upload(picks)?.address),
        };
        let rows = self.take::<u8>(count * row_stride(&self.cuda.layout))?.address;
        let scales = self.take::<f32>(count)?.address;
        let aims = if codes.rows == 0 { 0 } else { self.take::<u8>(count * codes.aim_bytes())?.address };
        let (pool, codes) = (args::Pool { rows, scales, ..self.pool() }, args::Codes { rows: aims, ..codes });
        let args: [&dyn Arg; 7] = [&pool, &codes, &source, &picks, &0u64, &0u64, &(count as u32)];
        self.launch("store", Plan::warps_with(count, &encoder_arrays(&codes)), &args)?;
        Ok((Probes { owners: 0, rows, scales, count: count as u64 }, aims))
    }
}

/// A filter's data, and its argument but for the data's address.
fn filter(admit: Admit<'_>) -> Result<(&[u8], args::Filter)> {
    let none = args::Filter { kind: FilterKind::EveryId as u32, ..args::Filter::default() };
    match admit {
        Admit::All => Ok((&[], none)),
        Admit::Bitset(bitset) => {
            let (member_admits, outside_admits) = (bitset.set_admits.into(), bitset.outside_admits.into());
            let (len, first_id) = (bitset.len, bitset.first_id);
            let filter =
                args::Filter { kind: FilterKind::Bitset as u32, len, first_id, member_admits, outside_admits, ..none };
            Ok((&bitset.bytes[..len.div_ceil(8) as usize], filter))
        }
        Admit::Only(ids) | Admit::Except(ids) => {
            let member_admits = matches!(admit, Admit::Only(_)).into();
            Ok((
                bytemuck::cast_slice(ids),
                args::Filter { kind: FilterKind::IdList as u32, len: ids.len() as u64, member_admits, ..none },
            ))
        }
        Admit::Callback(_) => Err(Error::new(
            ErrorKind::Unsupported,
            "a GPU cannot call a filter callback; pass a bitset or an id list, or use the device \"cpu\"",
        )),
    }
}

fn copy_bytes<T: bytemuck::Pod>(to: &mut [T], bytes: &[u8]) {
    bytemuck::cast_slice_mut(to).copy_from_slice(bytes);
}
