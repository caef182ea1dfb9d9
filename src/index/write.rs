//! Insert, upsert and delete: validate, reserve, then apply in waves.

use std::fmt;
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use super::directory::Directory;
use super::journal::Change;
use super::locks::{HOLD, Shared, Writer};
use super::{Index, Vectors, filled, with_room};
use crate::device::{Rows, Slot};
use crate::graph::{NEVER, parts};
use crate::{Error, ErrorKind, Id, NO_ID, Result};

/// How far a write has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// Rows applied so far. During a bulk build, which applies all its rows at the end, it is an estimate of the work.
    pub done: usize,
    /// The rows of an insert or upsert, or the live ids of a delete.
    pub total: usize,
}

/// How to run one write.
#[derive(Default)]
#[must_use]
pub struct WriteOptions<'a> {
    progress: Option<&'a mut dyn FnMut(Progress) -> ControlFlow<()>>,
}

impl<'a> WriteOptions<'a> {
    /// No callback.
    pub fn new() -> Self {
        Self::default()
    }

    /// Calls `callback` on the writing thread before each wave and once at the end. `Break` cancels the rest of the
    /// write, which fails with [`ErrorKind::Cancelled`] and keeps its first [`Error::applied`] rows.
    pub fn progress(mut self, callback: &'a mut dyn FnMut(Progress) -> ControlFlow<()>) -> Self {
        self.progress = Some(callback);
        self
    }
}

impl fmt::Debug for WriteOptions<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("WriteOptions").field("progress", &self.progress.is_some()).finish()
    }
}

impl Index {
    /// Adds one vector for each id, and returns their count. If an id is live or repeated, or a vector is bad, nothing
    /// is added.
    pub fn insert<'v>(&self, ids: &[Id], vectors: impl Into<Vectors<'v>>) -> Result<usize> {
        self.insert_with(ids, vectors, WriteOptions::new())
    }

    /// [`insert`](Self::insert), with progress and cancellation.
    pub fn insert_with<'v>(
        &self,
        ids: &[Id],
        vectors: impl Into<Vectors<'v>>,
        options: WriteOptions<'_>,
    ) -> Result<usize> {
        self.journalled(put(&self.shared, ids, vectors.into(), OnLive::Refuse, options))
    }

    /// Like [`insert`](Self::insert), but replaces the vectors of live ids. A concurrent search finds each id's old
    /// vector or its new one, never neither or both.
    pub fn upsert<'v>(&self, ids: &[Id], vectors: impl Into<Vectors<'v>>) -> Result<usize> {
        self.upsert_with(ids, vectors, WriteOptions::new())
    }

    /// [`upsert`](Self::upsert), with progress and cancellation.
    pub fn upsert_with<'v>(
        &self,
        ids: &[Id],
        vectors: impl Into<Vectors<'v>>,
        options: WriteOptions<'_>,
    ) -> Result<usize> {
        self.journalled(put(&self.shared, ids, vectors.into(), OnLive::Replace, options))
    }

    /// Removes the ids that are live, and returns their count. Unknown and repeated ids are passed over.
    pub fn delete(&self, ids: &[Id]) -> Result<usize> {
        self.delete_with(ids, WriteOptions::new())
    }

    /// [`delete`](Self::delete), with progress and cancellation.
    pub fn delete_with(&self, ids: &[Id], options: WriteOptions<'_>) -> Result<usize> {
        let mut writer = self.shared.writer()?;
        let slots = distinct_slots(&self.shared.directory.read(), ids)?;
        let removed = Tally::new(slots.len(), options).run(|tally| writer.remove(&slots, tally));
        drop(writer);
        self.journalled(removed)
    }

    /// Removes every vector, and returns their count. The capacity stays.
    pub fn clear(&self) -> Result<usize> {
        let mut writer = self.shared.writer()?;
        let mut slots = with_room(self.len())?;
        slots.extend(self.shared.directory.read().live().map(|(slot, _)| slot));
        let removed = Tally::new(slots.len(), WriteOptions::new()).run(|tally| writer.remove(&slots, tally));
        drop(writer);
        self.journalled(removed)
    }

    /// Does now what writes otherwise do in their own time: repairs the graph around all deleted vectors, frees their
    /// slots, and links again any vector that no walk reaches.
    pub fn repair(&self) -> Result<()> {
        self.shared.writer()?.graph.repair(&self.shared.pool, NEVER)
    }

    /// Does the upkeep that later writes would otherwise do, for a host that is idle. It works in short steps, between
    /// which other writes get their turn, until `budget` has passed; one step is always done. Returns whether any is left.
    pub fn maintain(&self, budget: Duration) -> Result<bool> {
        let since = Instant::now();
        while self.shared.writer()?.graph.maintain(&self.shared.pool)? {
            if since.elapsed() >= budget {
                return Ok(true);
            }
            std::thread::yield_now();
        }
        Ok(false)
    }

    /// Ends a write call that holds no lock any more.
    fn journalled(&self, written: Result<usize>) -> Result<usize> {
        // A call that was refused may come from a callback, whose own call holds the locks.
        let has_changed = written.as_ref().map_or_else(Error::applied, |&rows| rows.max(1)) > 0;
        let Some(journal) = self.shared.journal.get().filter(|_| has_changed) else { return written };
        let finished = journal.finish(&self.shared);
        written.and_then(|rows| finished.map(|()| rows).map_err(|error| error.after(rows, rows)))
    }
}

/// What a write does with an id that is live.
#[derive(Clone, Copy, PartialEq)]
enum OnLive {
    Refuse,
    Replace,
}

fn put(shared: &Shared, ids: &[Id], vectors: Vectors<'_>, on_live: OnLive, options: WriteOptions<'_>) -> Result<usize> {
    shared.enter()?;
    let (rows, dim) = (vectors.count("vectors", &shared.layout)?, shared.layout.dim);
    if rows != ids.len() {
        let count = ids.len();
        let message = format!("ids has {count} entries but vectors has {rows} rows of {dim}; give one row for each id");
        return Err(Error::invalid(message));
    }
    check_ids(ids)?;
    vectors.check_values(shared, Some(ids))?;

    let (pool, mut writer, mut tally) = (&shared.pool, shared.writer()?, Tally::new(ids.len(), options));
    let mut replacing = writer.admit(ids, on_live)?;
    if writer.graph.can_stage(pool, ids.len(), writer.spare_slots()) {
        let staged = tally.report(0).and_then(|()| writer.graph.stage(pool, ids, vectors.rows));
        let mut staged = staged.map_err(|error| error.after(0, ids.len()))?;
        drop(writer);
        let planned = staged.plan(pool).map_err(|error| error.after(0, ids.len()));
        writer = shared.writer()?;
        // Other writers may have taken the ids or the room meanwhile.
        match (planned.and_then(|()| writer.admit(ids, on_live)), staged.is_in(pool)) {
            (Ok(replacing), true) => {
                let linked = writer.graph.link_staged(pool, staged);
                return tally.run(|tally| writer.finish_wave(ids, linked, replacing, tally));
            }
            (Err(error), true) => {
                writer.graph.discard(staged);
                return Err(error);
            }
            (admitted, false) => replacing = admitted?,
        }
    }
    tally.run(|tally| writer.add(ids, vectors.rows, replacing, tally))
}

impl Writer<'_> {
    /// Refuses a batch or makes room for it, and returns whether some of its ids are live.
    fn admit(&mut self, ids: &[Id], on_live: OnLive) -> Result<bool> {
        let new = count_new(&self.shared.directory.read(), ids, on_live)?;
        self.make_room(new)?;
        Ok(new < ids.len())
    }

    /// Links the rows wave by wave. With `replacing`, some of their ids are live.
    fn add(&mut self, ids: &[Id], rows: Rows<'_>, replacing: bool, tally: &mut Tally<'_>) -> Result<()> {
        let Shared { pool, layout, .. } = self.shared;
        while tally.done < ids.len() {
            tally.report(tally.done)?;
            let start = tally.done;
            let end = start + self.next_wave(ids.len() - start)?;
            let (ids, rows) = (&ids[start..end], rows.slice(start..end, layout.row_bytes()));
            let mut report = |fraction: f32| tally.report(start + (fraction * ids.len() as f32) as usize);
            let linked = self.graph.add(pool, ids, rows, &mut report);
            self.finish_wave(ids, linked, replacing, tally)?;
        }
        Ok(())
    }

    /// The size of the next wave, for which there are vacant slots.
    fn next_wave(&mut self, remaining: usize) -> Result<usize> {
        let pool = &self.shared.pool;
        let wave = self.graph.insert_wave(pool, remaining);
        if self.graph.roster().vacant() < wave {
            self.graph.free_hidden(pool, NEVER)?;
        }
        match self.graph.roster().vacant() {
            0 => Err(Error::new(ErrorKind::LimitExceeded, "every slot is live and an upsert needs one; delete first")),
            vacant => Ok(wave.min(vacant)),
        }
    }

    /// Publishes a wave if it was linked, and does the upkeep.
    fn finish_wave(
        &mut self,
        ids: &[Id],
        linked: Result<Vec<Slot>>,
        replacing: bool,
        tally: &mut Tally<'_>,
    ) -> Result<()> {
        let pool = &self.shared.pool;
        let published = linked.and_then(|slots| {
            parts(ids.len(), HOLD).try_for_each(|part| {
                let published = self.publish_added(&ids[part.clone()], &slots[part.clone()], replacing);
                published.inspect_err(|_| self.graph.abandon(pool, &slots[part.start..]))?;
                tally.done += part.len();
                Ok(())
            })
        });
        if published.is_err() {
            // Frees the wave's slots. The first error is the one to report, and the next repair tries again.
            _ = self.graph.free_hidden(pool, NEVER);
        }
        published.and_then(|()| self.graph.settle(pool))
    }

    fn publish_added(&mut self, ids: &[Id], slots: &[Slot], replacing: bool) -> Result<()> {
        let Shared { pool, directory, journal, layout, .. } = self.shared;
        let replaced: Vec<_> = match replacing.then(|| directory.read()) {
            Some(directory) => ids.iter().filter_map(|&id| directory.slot(id)).collect(),
            None => Vec::new(),
        };
        if let Some(journal) = journal.get() {
            let mut rows = filled(ids.len() * layout.row_bytes(), 0)?;
            pool.read().read_rows(slots, &mut rows)?;
            journal.record(Change::Put { ids, rows: &rows })?;
        }
        self.publish(ids, slots, &replaced)
    }

    /// Hides distinct live slots wave by wave.
    fn remove(&mut self, slots: &[Slot], tally: &mut Tally<'_>) -> Result<()> {
        let pool = &self.shared.pool;
        while tally.done < slots.len() {
            tally.report(tally.done)?;
            let rest = &slots[tally.done..];
            let hidden = rest[..self.graph.delete_wave(rest.len())].chunks(HOLD).try_for_each(|part| {
                self.publish_deleted(part)?;
                tally.done += part.len();
                Ok(())
            });
            hidden.and(self.graph.settle(pool))?;
        }
        Ok(())
    }

    fn publish_deleted(&mut self, slots: &[Slot]) -> Result<()> {
        if let Some(journal) = self.shared.journal.get() {
            let directory = self.shared.directory.read();
            let ids: Vec<_> = slots.iter().map(|slot| directory.ids()[slot.index()]).collect();
            drop(directory);
            journal.record(Change::Delete { ids: &ids })?;
        }
        self.publish(&[], &[], slots)
    }

    /// Changes the states of slots and their ids in one instant. On failure nothing has changed.
    fn publish(&mut self, ids: &[Id], added: &[Slot], deleted: &[Slot]) -> Result<()> {
        let shared = self.shared;
        let mut directory = shared.directory.write();
        let reserved = if ids.is_empty() { Ok(()) } else { directory.reserve(ids) };
        let published = reserved.and_then(|()| self.graph.publish(&shared.pool, added, deleted));
        published.inspect_err(|_| shared.journal.get().into_iter().for_each(|journal| journal.revoke()))?;
        directory.change(self.graph.roster().states().len(), ids, added, deleted);
        shared.gauges.mirror(&self.graph);
        shared.gauges.advance();
        Ok(())
    }
}

/// Counts the rows that a write has applied, for its callback, its result and its error.
struct Tally<'a> {
    done: usize,
    total: usize,
    options: WriteOptions<'a>,
}

impl<'a> Tally<'a> {
    fn new(total: usize, options: WriteOptions<'a>) -> Self {
        Self { done: 0, total, options }
    }

    fn run(mut self, write: impl FnOnce(&mut Self) -> Result<()>) -> Result<usize> {
        write(&mut self).map_err(|error| error.after(self.done, self.total))?;
        // Nothing is left to cancel.
        _ = self.report(self.total);
        Ok(self.total)
    }

    fn report(&mut self, done: usize) -> Result<()> {
        let progress = Progress { done, total: self.total };
        if self.options.progress.as_mut().is_some_and(|callback| callback(progress).is_break()) {
            return Err(Error::new(ErrorKind::Cancelled, "the caller cancelled the write"));
        }
        Ok(())
    }
}

/// Refuses [`NO_ID`], and an id that stands twice.
fn check_ids(ids: &[Id]) -> Result<()> {
    if let Some(row) = ids.iter().position(|&id| id == NO_ID) {
        return Err(Error::invalid(format!("row {row}: id -1 pads results, so use another; nothing was inserted")));
    }
    if ids.is_sorted_by(|a, b| a < b) {
        return Ok(());
    }
    let mut sorted = with_room(ids.len())?;
    sorted.extend(ids.iter().copied().zip(0usize..));
    sorted.sort_unstable();
    let Some(&[(id, first), (_, second)]) = sorted.windows(2).find(|pair| pair[0].0 == pair[1].0) else {
        return Ok(());
    };
    let message = format!("rows {first} and {second} both have id {id}, so drop one; nothing was inserted");
    Err(Error::new(ErrorKind::DuplicateId, message))
}

/// The count of ids that are not live.
fn count_new(directory: &Directory, ids: &[Id], on_live: OnLive) -> Result<usize> {
    let mut live = ids.iter().enumerate().filter(|&(_, &id)| directory.slot(id).is_some());
    if on_live == OnLive::Refuse
        && let Some((row, id)) = live.next()
    {
        let message = format!("row {row}: id {id} is already in the index, and upsert replaces; nothing was inserted");
        return Err(Error::new(ErrorKind::DuplicateId, message));
    }
    Ok(ids.len() - live.count())
}

/// The slots of the live ids, each once, in the order of their first mention.
fn distinct_slots(directory: &Directory, ids: &[Id]) -> Result<Vec<Slot>> {
    let mut slots = with_room(ids.len())?;
    slots.extend(ids.iter().filter_map(|&id| directory.slot(id)));
    if !ids.is_sorted_by(|a, b| a < b) {
        let mut seen = hashbrown::HashSet::new();
        let no_memory = |_| Error::new(ErrorKind::OutOfMemory, "host memory ran out; delete in smaller batches");
        seen.try_reserve(slots.len()).map_err(no_memory)?;
        slots.retain(|&slot| seen.insert(slot));
    }
    Ok(slots)
}
