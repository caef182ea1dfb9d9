//! Insert, upsert and delete: validate, reserve, then apply in waves.

use std::fmt;
use std::ops::ControlFlow;

use super::directory::Directory;
use super::locks::{HOLD, Shared, Writer};
use super::{Index, Vectors, with_room};
use crate::device::{Rows, Slot};
use crate::graph::parts;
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
        put(&self.shared, ids, vectors.into(), OnLive::Refuse, options)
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
        put(&self.shared, ids, vectors.into(), OnLive::Replace, options)
    }

    /// Removes the ids that are live, and returns their count. Unknown and repeated ids are passed over.
    pub fn delete(&self, ids: &[Id]) -> Result<usize> {
        self.delete_with(ids, WriteOptions::new())
    }

    /// [`delete`](Self::delete), with progress and cancellation.
    pub fn delete_with(&self, ids: &[Id], options: WriteOptions<'_>) -> Result<usize> {
        let mut writer = self.shared.writer()?;
        let slots = distinct_slots(&self.shared.directory.read(), ids)?;
        Tally::new(slots.len(), options).run(|tally| writer.remove(&slots, tally))
    }

    /// Removes every vector, and returns their count. The capacity stays.
    pub fn clear(&self) -> Result<usize> {
        let mut writer = self.shared.writer()?;
        let mut slots = with_room(self.len())?;
        slots.extend(self.shared.directory.read().live().map(|(slot, _)| slot));
        Tally::new(slots.len(), WriteOptions::new()).run(|tally| writer.remove(&slots, tally))
    }

    /// Does now what writes otherwise do in their own time: repairs the graph around all deleted vectors, frees their
    /// slots, and links again any vector that no walk reaches.
    pub fn repair(&self) -> Result<()> {
        let mut writer = self.shared.writer()?;
        writer.graph.repair(&self.shared.pool)?;
        writer.graph.reconnect(&self.shared.pool)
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

    let mut writer = shared.writer()?;
    let new = count_new(&shared.directory.read(), ids, on_live)?;
    writer.make_room(new, ids.len())?;
    Tally::new(ids.len(), options).run(|tally| writer.add(ids, vectors.rows, new < ids.len(), tally))
}

impl Writer<'_> {
    /// Links the rows wave by wave. With `replacing`, some of their ids are live.
    fn add(&mut self, ids: &[Id], rows: Rows<'_>, replacing: bool, tally: &mut Tally<'_>) -> Result<()> {
        let Shared { pool, layout, .. } = self.shared;
        while tally.done < ids.len() {
            tally.report(tally.done)?;
            let start = tally.done;
            let end = start + self.next_wave(ids.len() - start)?;
            let (ids, rows) = (&ids[start..end], rows.slice(start..end, layout.row_bytes()));
            let mut report = |fraction: f32| tally.report(start + (fraction * ids.len() as f32) as usize);
            let added = self.graph.add(pool, ids, rows, &mut report);
            let published = added.and_then(|slots| self.publish_added(ids, &slots, replacing, tally));
            if published.is_err() {
                // Frees the wave's slots. The first error is the one to report, and the next repair tries again.
                _ = self.graph.repair(pool);
            }
            published?;
            self.graph.settle(pool)?;
        }
        Ok(())
    }

    /// The size of the next wave, for which there are vacant slots.
    fn next_wave(&mut self, remaining: usize) -> Result<usize> {
        let pool = &self.shared.pool;
        let wave = self.graph.insert_wave(pool, remaining);
        if self.graph.roster().vacant() < wave {
            self.graph.repair(pool)?;
        }
        match self.graph.roster().vacant() {
            0 => Err(Error::new(ErrorKind::LimitExceeded, "every slot is live and an upsert needs one; delete first")),
            vacant => Ok(wave.min(vacant)),
        }
    }

    fn publish_added(&mut self, ids: &[Id], slots: &[Slot], replacing: bool, tally: &mut Tally<'_>) -> Result<()> {
        let mut replaced = Vec::new();
        for part in parts(ids.len(), HOLD) {
            let ids = &ids[part.clone()];
            if replacing {
                let directory = self.shared.directory.read();
                replaced.clear();
                replaced.extend(ids.iter().filter_map(|&id| directory.slot(id)));
            }
            let published = self.publish(ids, &slots[part.clone()], &replaced);
            published.inspect_err(|_| self.graph.abandon(&slots[part.start..]))?;
            tally.done += ids.len();
        }
        Ok(())
    }

    /// Hides distinct live slots wave by wave.
    fn remove(&mut self, slots: &[Slot], tally: &mut Tally<'_>) -> Result<()> {
        let pool = &self.shared.pool;
        while tally.done < slots.len() {
            tally.report(tally.done)?;
            let rest = &slots[tally.done..];
            for part in rest[..self.graph.delete_wave(rest.len())].chunks(HOLD) {
                self.publish(&[], &[], part)?;
                tally.done += part.len();
            }
            self.graph.settle(pool)?;
        }
        Ok(())
    }

    /// Changes the states of slots and their ids in one instant. On failure nothing has changed.
    fn publish(&mut self, ids: &[Id], added: &[Slot], deleted: &[Slot]) -> Result<()> {
        let shared = self.shared;
        let mut directory = shared.directory.write();
        self.graph.publish(&shared.pool, added, deleted)?;
        directory.change(self.graph.roster().states().len(), ids, added, deleted);
        shared.gauges.mirror(&self.graph);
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
            return Err(Error::new(ErrorKind::Cancelled, "the progress callback cancelled the write"));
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
