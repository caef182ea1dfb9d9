//! Answering queries: a walk with an exact re-rank, or an exact scan.

use super::beam::Width;
use super::choose::{Chooser, sort_key};
use super::probe::Probe;
use super::scratch::{Worker, with_worker};
use super::store::Store;
use super::walker::{Lane, walk_all};
use super::{Cpu, host_rows, threads};
use crate::device::{Admit, Among, Hits, Neighbour, Queries, Search, Slot};
use crate::{Id, NO_ID, Result};

/// A candidate is re-ranked if its code puts it within this many standard deviations of noise of the k-th result.
const MARGIN: f32 = 2.0;

/// A scan takes its rows in runs of this many bytes, which stay in cache for all the queries of a task.
const SCAN_BYTES: usize = 64 << 10;

/// A run of queries, which one thread answers.
struct Task<'a> {
    rows: &'a [u8],
    row_bytes: usize,
    picks: &'a [usize],
    k: usize,
    ids: &'a mut [Id],
    distances: &'a mut [f32],
    admitted: &'a mut [u32],
}

impl<'a> Task<'a> {
    fn query(&self) -> impl Fn(usize) -> &'a [u8] + use<'a> {
        let Self { rows, row_bytes, picks, .. } = *self;
        move |at| &rows[picks[at] * row_bytes..][..row_bytes]
    }

    fn answer(&mut self, store: &Store, at: usize, sorted: &[Neighbour]) {
        let row = self.ids[at * self.k..][..self.k].iter_mut().zip(&mut self.distances[at * self.k..]);
        for ((id, distance), found) in row.zip(sorted) {
            (*id, *distance) = (store.ids[found.slot.index()], found.distance);
        }
    }
}

impl Cpu {
    pub(super) fn search_graph(&self, queries: Queries<'_>, request: &Search<'_>) -> Result<Hits> {
        let store = &self.store;
        let expanded = request.beam.min(store.end()).max(1);
        let width = Width { expanded, kept: fewest_kept(store, request.k).max(expanded) };
        self.answer(queries, request.k, 18, &|worker, task| {
            let (query, count, chooser) = (task.query(), task.picks.len(), &mut worker.chooser);
            let aim = |at: usize, probe: &mut Probe| {
                probe.aim_at_query(store, query(at));
                probe.try_codes(store);
            };
            walk_all(store, &mut worker.lanes, count, width, &aim, &mut |lane| {
                let mut admitted = admit(store, lane, &request.admit, &mut chooser.sorted);
                if lane.probe.coded && !rerank(store, lane, request.k, chooser) {
                    lane.walk(store, Width::of(expanded));
                    admitted = admit(store, lane, &request.admit, &mut chooser.sorted);
                }
                task.admitted[lane.row] = admitted;
                task.answer(store, lane.row, &chooser.sorted);
            });
        })
    }

    pub(super) fn scan_rows(&self, queries: Queries<'_>, k: usize, among: Among<'_>) -> Result<Hits> {
        let store = &self.store;
        let run = (SCAN_BYTES / store.rows().stride).max(8);
        let hits = self.answer(queries, k, 16, &|worker, task| {
            let query = task.query();
            let mut scans: Vec<_> = (0..task.picks.len()).map(|at| Scan::new(store, query(at), k)).collect();
            let Chooser { slots, distances, .. } = &mut worker.chooser;
            let mut score = |slots: &[Slot]| {
                scans.iter_mut().enumerate().for_each(|(at, scan)| scan.score(store, slots, at == 0, distances));
            };
            match among {
                Among::Slots(slots) => slots.chunks(run).for_each(score),
                Among::Live => {
                    let began = store.states.now();
                    let mut live = store.states.used.iter().filter(|&slot| store.states.was_live(slot, began));
                    loop {
                        slots.clear();
                        slots.extend(live.by_ref().take(run));
                        if slots.is_empty() {
                            break;
                        }
                        score(slots);
                    }
                }
            }
            for (at, scan) in scans.iter_mut().enumerate() {
                scan.nearest.sort_unstable_by_key(sort_key);
                task.answer(store, at, &scan.nearest);
            }
        })?;
        Ok(Hits { admitted: Vec::new(), ..hits })
    }

    fn answer(
        &self,
        queries: Queries<'_>,
        k: usize,
        grain: usize,
        work: &(dyn Fn(&mut Worker, &mut Task<'_>) + Sync),
    ) -> Result<Hits> {
        let (rows, row_bytes, count) = (host_rows(queries.rows)?, self.store.layout.row_bytes(), queries.picks.len());
        let mut hits = Hits {
            ids: filled(count * k, NO_ID)?,
            distances: filled(count * k, f32::INFINITY)?,
            admitted: filled(count, 0)?,
        };
        let grain = self.grain(count, grain);
        let outputs = hits.ids.chunks_mut(grain * k.max(1)).zip(hits.distances.chunks_mut(grain * k.max(1)));
        let runs = queries.picks.chunks(grain).zip(outputs).zip(hits.admitted.chunks_mut(grain));
        let tasks = runs.map(|((picks, (ids, distances)), admitted)| Task {
            rows,
            row_bytes,
            picks,
            k,
            ids,
            distances,
            admitted,
        });
        threads::for_each(self.threads, tasks, |mut task| with_worker(|worker| work(worker, &mut task)));
        Ok(hits)
    }
}

/// Four-bit codes shift ranks so much that a search must keep more than `k` candidates, however few it expands.
fn fewest_kept(store: &Store, k: usize) -> usize {
    let packed = store.codes.ready().is_some_and(|grid| grid.packed);
    if packed { (k + (k / 2).max(14)).min(store.end()) } else { 0 }
}

fn filled<T: Clone>(len: usize, value: T) -> Result<Vec<T>> {
    let mut items = Vec::new();
    items.try_reserve_exact(len)?;
    items.resize(len, value);
    Ok(items)
}

/// Collects the members of a beam that a search may return, and counts those that were expanded.
fn admit(store: &Store, lane: &Lane, filter: &Admit<'_>, sorted: &mut Vec<Neighbour>) -> u32 {
    sorted.clear();
    sorted.extend(lane.beam.members().filter(|member| store.states.was_live(member.slot, lane.began)));
    if !matches!(filter, Admit::All) {
        sorted.retain(|member| filter.admits(store.ids[member.slot.index()]));
    }
    sorted.partition_point(|member| member.distance <= lane.beam.horizon()) as u32
}

/// Turns `chooser.sorted`, in the order of its codes, into the nearest `k` by the stored rows, and switches the probe
/// to those. Returns false if the codes were too coarse to trust the walk.
fn rerank(store: &Store, lane: &mut Lane, k: usize, chooser: &mut Chooser) -> bool {
    let Chooser { sorted, slots, distances, beam, .. } = chooser;
    lane.probe.coded = false;
    let Some(&kth) = sorted.get(k - 1).or(sorted.last()) else { return true };
    let mut noise = lane.probe.noise(store, kth);
    beam.reset(k.min(sorted.len()));
    let (mut done, mut bound) = (0, kth.distance);
    // A second round is needed when the stored rows push the k-th result further out than its code did.
    loop {
        let due = &sorted[done..];
        let due = &due[..due.iter().take_while(|member| member.distance <= bound + MARGIN * noise).count()];
        if due.is_empty() {
            break;
        }
        slots.clear();
        slots.extend(due.iter().map(|member| member.slot));
        slots.iter().for_each(|&slot| store.prefetch_result(slot));
        lane.probe.score_cold(store, slots, distances);
        (store.kernels.offer)(beam, slots, distances);
        if done == 0 {
            // Clipped codes err by more than rounding does. The mean error, halved, stays below the rounding's noise.
            let error: f32 = due.iter().zip(&*distances).map(|(member, exact)| (exact - member.distance).abs()).sum();
            noise = noise.max(0.5 * error / due.len() as f32);
        }
        (done, bound) = (done + due.len(), beam.bound());
    }
    let trusted = done >= k.min(sorted.len()) && is_sharp(lane, noise, sorted.len() as f32 / k as f32);
    sorted.clear();
    sorted.extend(beam.members());
    trusted
}

/// Whether noise is unlikely to have pushed a true result out of a beam that holds `spare` times as many.
///
/// Distance grows about linearly with the logarithm of rank, and the beam shows by how much. Noise divided by that
/// slope is the factor by which it shifts a rank, which the beam's spare room must cover.
fn is_sharp(lane: &Lane, noise: f32, spare: f32) -> bool {
    let distances = lane.beam.member_distances();
    let (near, far) = (distances.len() / 8, distances.len() - 1);
    let slope = (distances[far] - distances[near]) / ((far + 1) as f32 / (near + 1) as f32).ln();
    noise < slope * (spare.ln() / 2.0).clamp(0.25, 0.6)
}

/// One query's way through a scan.
struct Scan {
    probe: Probe,
    k: usize,
    /// A superset of the nearest `k` so far, in no order, none further than `bound`.
    nearest: Vec<Neighbour>,
    bound: f32,
}

impl Scan {
    fn new(store: &Store, query: &[u8], k: usize) -> Self {
        let mut probe = Probe::default();
        probe.aim_at_query(store, query);
        Self { probe, k, nearest: Vec::new(), bound: f32::INFINITY }
    }

    fn score(&mut self, store: &Store, slots: &[Slot], cold: bool, distances: &mut Vec<f32>) {
        if cold {
            self.probe.score_cold(store, slots, distances);
        } else {
            self.probe.score(store, slots, &[], distances);
        }
        let scored = slots.iter().zip(&*distances).map(|(&slot, &distance)| Neighbour { slot, distance });
        self.nearest.extend(scored.filter(|found| found.distance <= self.bound));
        if self.nearest.len() > 2 * self.k {
            self.bound = self.nearest.select_nth_unstable_by_key(self.k - 1, sort_key).1.distance;
            self.nearest.truncate(self.k);
        }
    }
}
