//! Finding the nearest k: by a walk when it is cheaper, by an exact scan otherwise or when the walk comes back short.
//!
//! A walk crosses vectors that the filter excludes and deleted ones, so it is widened by the *share* of the graph that
//! it may return. That share holds for the index, not for the query's neighbourhood: a query whose beam ends with too
//! few admitted vectors walks again, wider, and in the end is scanned. So min(k, matching) results always come back.

use super::directory::Directory;
use super::locks::{HOLD, Shared};
use super::stop::Stop;
use super::{SearchOptions, with_room};
use crate::device::{Admit, Among, Bitset, Destination, Device, Hits, Queries, Rows, Search, Slot, Way, mix};
use crate::{Error, ErrorKind, Id, NO_ID, Result};

/// This few vectors are always scanned.
const ALWAYS_SCANNED: usize = 128;

/// How many vectors a scan scores in the time that a walk spends on one place of its beam. A batch shares the rows that
/// it scans and a single query cannot; the figure lies between, so that an answer does not depend on its batch. With no
/// filter, scans are kept to where they clearly win.
const WALK_COST: usize = 16;
const UNFILTERED_WALK_COST: usize = 4;

/// Keeping a beam sorted makes each place dearer by one scanned vector for this many places.
const PLACES_PER_COST: usize = 64;

/// The factor by which a short walk is widened.
const WIDENING: usize = 4;

/// A walk is not widened past this, or past one widening of what was asked.
const WIDEST: usize = 4096;

/// A filter's share is estimated from slots drawn until this many are admitted, which gives it to about an eighth.
const SAMPLE_HITS: usize = 64;
const MOST_DRAWS: usize = 4096;

/// A scan of more vectors than this takes fewer queries at once, so that it can be stopped soon, and a repair need not
/// wait long for it.
const QUICK_SCAN: usize = 1 << 16;

/// So does a walk that is wider than this.
const QUICK_BEAM: usize = 128;

/// The most results that one chunk of queries holds.
const MOST_HITS: usize = 1 << 22;

/// Takes a query's number, and its ids and query distances, nearest first and unpadded.
pub(super) type Sink<'a> = &'a mut dyn FnMut(usize, &[Id], &[f32]) -> Result<()>;

/// The searches of one call, which share a filter and what has been learnt about it.
pub(super) struct Finder<'a> {
    shared: &'a Shared,
    rows: Rows<'a>,
    admit: Admit<'a>,
    beam: usize,
    exact: bool,
    stop: &'a Stop<'a>,
    /// The GPU memory that takes the answers in place of the sink.
    destination: Option<Destination>,
    /// The version of the directory that the last query saw, and for which the next two fields hold.
    version: u64,
    /// About how many live vectors the filter admits.
    estimate: Option<usize>,
    /// Their slots, ascending.
    matching: Option<Vec<Slot>>,
}

impl<'a> Finder<'a> {
    /// For queries that have been checked.
    pub fn new(shared: &'a Shared, rows: Rows<'a>, options: &'a SearchOptions<'_>) -> Result<Self> {
        let beam = if options.beam == 0 { shared.beam } else { options.beam };
        let (admit, exact) = (options.filter.admit()?, options.exact);
        let (stop, destination) = (&options.stop, None);
        Ok(Self { shared, rows, admit, beam, exact, stop, destination, version: 0, estimate: None, matching: None })
    }

    /// Leaves the answers on the GPU.
    pub fn answering_into(self, destination: Destination) -> Self {
        Self { destination: Some(destination), ..self }
    }

    /// The caller's beam.
    pub fn beam(&self) -> usize {
        self.beam
    }

    /// The version of the directory that the last query saw.
    pub fn version(&self) -> u64 {
        self.version
    }

    /// Answers the ascending `picks` in any order, each from one instant of the index, at a beam of at least `beam`.
    pub fn nearest(&mut self, mut picks: &[usize], k: usize, beam: usize, sink: Sink<'_>) -> Result<()> {
        let shared = self.shared;
        while !picks.is_empty() {
            self.stop.check()?;
            let device = shared.pool.reader();
            self.follow()?;
            let answered = self.answer_some(&*device, picks, k, beam.max(k), sink)?;
            picks = &picks[answered..];
        }
        Ok(())
    }

    /// Forgets what an earlier version of the directory taught.
    fn follow(&mut self) -> Result<()> {
        let version = self.shared.gauges.version();
        if version != self.version {
            (self.version, self.estimate, self.matching) = (version, None, None);
        }
        if matches!(self.admit, Admit::Callback(_)) && self.shared.directory.read().place.gpu.is_some() {
            let message = "a GPU cannot call a filter callback; give a bitset or an id list";
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        Ok(())
    }

    /// Answers the first few of `picks` as one reader of the pool, and returns their count.
    fn answer_some(
        &mut self,
        device: &dyn Device,
        picks: &[usize],
        k: usize,
        beam: usize,
        sink: Sink<'_>,
    ) -> Result<usize> {
        let live = self.shared.gauges.live();
        if k > live {
            // Writes may go on, so only a list of the slots says how many results there are.
            self.list_matching()?;
        }
        let k = self.matching.as_ref().map_or(k, |slots| k.min(slots.len()));
        if k == 0 {
            return self.scan(device, picks, k, sink).map(|()| picks.len());
        }
        let (route, most) = (self.route(live, k, beam), device.preferred_queries().min(MOST_HITS / k));
        let mut width = route.first_width;
        let most = if route.walks(width) {
            most.min(most * QUICK_BEAM / width)
        } else {
            most.min(most * QUICK_SCAN / route.admitted.max(1))
        };
        let picks = &picks[..most.clamp(1, picks.len())];

        let mut short: Option<Vec<usize>> = None;
        while route.walks(width) {
            let picks_now = short.as_deref().unwrap_or(picks);
            let request = Search { k, beam: width, admit: self.admit };
            let again = self.walk(device, picks_now, &request, (beam / 2).max(1), sink)?;
            if again.is_empty() {
                return Ok(picks.len());
            }
            (short, width) = (Some(again), width.saturating_mul(WIDENING));
        }
        self.scan(device, short.as_deref().unwrap_or(picks), k, sink)?;
        Ok(picks.len())
    }

    /// Answers the queries that find `k` results in a beam with `least` admitted vectors, and returns the others.
    fn walk(
        &self,
        device: &dyn Device,
        picks: &[usize],
        request: &Search<'_>,
        least: usize,
        sink: Sink<'_>,
    ) -> Result<Vec<usize>> {
        let (queries, k, mut short) = (Queries { rows: self.rows, picks }, request.k, Vec::new());
        if let Some(destination) = self.destination {
            let admitted = picks.iter().zip(device.answer_into(queries, Way::Walk(request), destination)?);
            short.extend(admitted.filter(|&(_, count)| (count as usize) < least.max(k)).map(|(&query, _)| query));
            return Ok(short);
        }
        let hits = device.search(queries, request)?;
        for (row, &query) in picks.iter().enumerate() {
            let (ids, distances) = found(&hits, row, k);
            if ids.len() == k && hits.admitted[row] as usize >= least {
                sink(query, ids, distances)?;
            } else {
                short.push(query);
            }
        }
        Ok(short)
    }

    fn scan(&mut self, device: &dyn Device, picks: &[usize], k: usize, sink: Sink<'_>) -> Result<()> {
        if !matches!(self.admit, Admit::All) {
            self.list_matching()?;
        }
        let (among, k) = match &self.matching {
            Some(slots) => (Among::Slots(slots), k.min(slots.len())),
            None => (Among::Live, k),
        };
        if let Some(destination) = self.destination {
            return device.answer_into(Queries { rows: self.rows, picks }, Way::Scan(among), destination).map(drop);
        }
        let hits = if k == 0 { Hits::default() } else { device.scan(Queries { rows: self.rows, picks }, k, among)? };
        picks.iter().enumerate().try_for_each(|(row, &query)| {
            let (ids, distances) = found(&hits, row, k);
            sink(query, ids, distances)
        })
    }

    /// Lists the admitted slots of one instant. None of them is freed while the caller reads the pool.
    fn list_matching(&mut self) -> Result<()> {
        if self.matching.is_some() {
            return Ok(());
        }
        let directory = self.shared.directory.read();
        let Admit::Callback(admits) = self.admit else {
            self.matching = Some(matching_slots(&directory, self.admit)?);
            return Ok(());
        };
        // A callback may take any time, so it is asked once the directory is free again.
        let (mut live, mut slots) = (with_room(directory.len())?, Vec::new());
        live.extend(directory.live());
        drop(directory);
        for part in live.chunks(HOLD) {
            self.stop.check_within()?;
            slots.try_reserve(part.len())?;
            slots.extend(part.iter().filter(|&&(_, id)| admits(id)).map(|&(slot, _)| slot));
        }
        self.matching = Some(slots);
        Ok(())
    }

    fn route(&mut self, live: usize, k: usize, beam: usize) -> Route {
        let filtered = !matches!(self.admit, Admit::All);
        let admitted = *self.estimate.get_or_insert_with(|| estimate_matching(self.shared, self.admit));
        let crossed = live + self.shared.gauges.hidden();
        let widened = |places: usize| (places as f64 * crossed as f64 / admitted as f64).ceil() as usize;
        let first_width = if self.exact || admitted == 0 || k >= live {
            usize::MAX
        } else if filtered || admitted < crossed - crossed / 8 {
            // The admitted places of a beam vary by about their square root; two of those make a second walk rare.
            widened(beam.max(k + 2 * k.isqrt()))
        } else if admitted < crossed {
            beam.max(widened(k) + 1)
        } else {
            beam
        };
        let walk_cost = if filtered { WALK_COST } else { UNFILTERED_WALK_COST };
        Route { admitted, first_width, walk_cost, widest: WIDEST.max(beam.saturating_mul(WIDENING)) }
    }
}

/// How wide to walk, and when to scan instead.
struct Route {
    admitted: usize,
    first_width: usize,
    walk_cost: usize,
    widest: usize,
}

impl Route {
    fn walks(&self, width: usize) -> bool {
        let cost = width.saturating_mul(self.walk_cost + width / PLACES_PER_COST);
        width <= self.widest && self.admitted > cost.max(ALWAYS_SCANNED)
    }
}

/// One query's results without their padding.
fn found(hits: &Hits, row: usize, k: usize) -> (&[Id], &[f32]) {
    let ids = &hits.ids[row * k..][..k];
    let count = ids.partition_point(|&id| id != NO_ID);
    (&ids[..count], &hits.distances[row * k..][..count])
}

/// About how many live vectors are admitted. The same index and filter give the same figure.
fn estimate_matching(shared: &Shared, admit: Admit<'_>) -> usize {
    match admit {
        Admit::All => return shared.gauges.live(),
        Admit::Only(allowed) if allowed.len() <= MOST_DRAWS => {
            let directory = shared.directory.read();
            return allowed.iter().filter(|&&id| directory.slot(id).is_some()).count();
        }
        _ => {}
    }
    let (mut live, mut hits) = (0, 0);
    // The ids are drawn a few at a time, and tested while the directory is free.
    for first in (0..MOST_DRAWS).step_by(SAMPLE_HITS) {
        let directory = shared.directory.read();
        let ids = directory.ids();
        if hits >= SAMPLE_HITS || first >= ids.len() {
            break;
        }
        let draw = |at: usize| ids[((u64::from(mix(0, (first + at) as u32)) * ids.len() as u64) >> 32) as usize];
        let drawn: [_; SAMPLE_HITS] = std::array::from_fn(draw);
        drop(directory);
        for id in drawn.into_iter().filter(|&id| id != NO_ID) {
            live += 1;
            hits += usize::from(admit.admits(id));
        }
    }
    shared.gauges.live() * hits / live.max(1)
}

/// The live slots that are admitted, ascending.
fn matching_slots(directory: &Directory, admit: Admit<'_>) -> Result<Vec<Slot>> {
    // Looking an id up costs about as much as testing this many.
    const LOOKUP_COST: usize = 16;
    let few = directory.ids().len() / LOOKUP_COST;
    let listed = match admit {
        Admit::Bitset(bitset) => admitted_ids(&bitset, few),
        _ => None,
    };
    let listed = if let Admit::Only(ids) = admit { Some(ids) } else { listed.as_deref() };
    let mut slots = with_room(listed.map_or(0, |ids| ids.len().min(directory.len())))?;
    if let Some(ids) = listed {
        slots.extend(ids.iter().filter_map(|&id| directory.slot(id)));
        slots.sort_unstable();
    } else {
        for (slot, _) in directory.live().filter(|&(_, id)| admit.admits(id)) {
            slots.try_reserve(1)?;
            slots.push(slot);
        }
    }
    Ok(slots)
}

/// The ids that a bitset admits, if they are at most `most` and quicker to list than the slots are to test.
fn admitted_ids(bitset: &Bitset<'_>, most: usize) -> Option<Vec<Id>> {
    if bitset.outside_admits || bitset.bytes.len() / 64 > most {
        return None;
    }
    let (words, rest) = bitset.bytes.as_chunks::<8>();
    let mut last = [0; 8];
    last[..rest.len()].copy_from_slice(rest);
    let mut ids = Vec::new();
    for (at, word) in words.iter().chain([&last]).enumerate() {
        let mut word = if bitset.set_admits { u64::from_le_bytes(*word) } else { !u64::from_le_bytes(*word) };
        while word != 0 {
            let bit = at as u64 * 64 + u64::from(word.trailing_zeros());
            ids.extend(bitset.first_id.checked_add_unsigned(bit).filter(|_| bit < bitset.len));
            word &= word - 1;
        }
        if ids.len() > most || ids.try_reserve(64).is_err() {
            return None;
        }
    }
    Some(ids)
}
