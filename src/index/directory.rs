//! The map between the caller's ids and the slots of the live vectors.

use std::hash::BuildHasher;

use hashbrown::{DefaultHashBuilder, HashTable};
use parking_lot::RwLock;

use super::{Options, with_room};
use crate::device::Slot;
use crate::{Error, ErrorKind, Id, NO_ID, Result};

/// What a search needs to know beside the pool. It agrees with the pool's states whenever its lock is free.
pub(super) struct Directory {
    /// One per slot that has been taken: its id if it is live, else [`NO_ID`].
    ids: Vec<Id>,
    /// The live slots, hashed by their entries in `ids`, so that no id is stored twice.
    table: HashTable<Slot>,
    hasher: DefaultHashBuilder,
    /// Changes whenever the live vectors or their slots do.
    pub version: u64,
    /// The options in force. `capacity` follows the pool.
    pub options: Options,
    pub place: Place,
}

/// Where the pool is.
pub(super) struct Place {
    /// The GPU's ordinal, or `None` for the CPU.
    pub gpu: Option<usize>,
    /// Why an automatic choice fell back to the CPU.
    pub fallback: Option<String>,
}

impl Directory {
    /// The directory of slots whose ids are `ids`. A repeated id is an error.
    pub fn new(ids: Vec<Id>, options: Options, place: Place) -> Result<Self> {
        let (table, hasher) = (HashTable::new(), DefaultHashBuilder::default());
        let mut directory = Self { ids, table, hasher, version: 0, options, place };
        directory.table = directory.new_table(directory.live().count())?;
        for index in 0..directory.ids.len() {
            match directory.ids[index] {
                NO_ID => {}
                id if directory.slot(id).is_none() => directory.bind(id, Slot::at(index)),
                id => return Err(Error::new(ErrorKind::DuplicateId, format!("id {id} stands twice"))),
            }
        }
        Ok(directory)
    }

    /// The count of live vectors.
    pub fn len(&self) -> usize {
        self.table.len()
    }

    /// The id of each slot, [`NO_ID`] unless it is live.
    pub fn ids(&self) -> &[Id] {
        &self.ids
    }

    /// The live slots, ascending, with their ids.
    pub fn live(&self) -> impl Iterator<Item = (Slot, Id)> {
        self.ids.iter().enumerate().filter(|&(_, &id)| id != NO_ID).map(|(index, &id)| (Slot::at(index), id))
    }

    /// The slot of a live id.
    pub fn slot(&self, id: Id) -> Option<Slot> {
        self.table.find(self.hasher.hash_one(id), |slot| self.ids[slot.index()] == id).copied()
    }

    /// Records that `deleted` are no longer live and that `added` are, under `ids`, in a pool with `taken` slots in
    /// use or freed. After [`reserve`] it allocates nothing.
    pub fn change(&mut self, taken: usize, ids: &[Id], added: &[Slot], deleted: &[Slot]) {
        self.ids.resize(taken, NO_ID);
        for &slot in deleted {
            let id = std::mem::replace(&mut self.ids[slot.index()], NO_ID);
            if let Ok(entry) = self.table.find_entry(self.hasher.hash_one(id), |&other| other == slot) {
                entry.remove();
            }
        }
        ids.iter().zip(added).for_each(|(&id, &slot)| self.bind(id, slot));
        self.version += 1;
    }

    /// Refuses GPU memory unless the pool is on a GPU. `subject` says what is there, and ends in a verb.
    pub fn expect_gpu(&self, subject: &str) -> Result<()> {
        let refusal = || format!("{subject} in GPU memory, but the index is on the CPU; pass host memory");
        self.place.gpu.map(drop).ok_or_else(|| Error::new(ErrorKind::Unsupported, refusal()))
    }

    /// Bytes of host memory.
    pub fn bytes(&self) -> usize {
        self.ids.capacity() * size_of::<Id>() + self.table.allocation_size()
    }

    /// About the bytes of a directory of `slots` slots, `live` of them live.
    pub fn estimate(slots: usize, live: usize) -> usize {
        // A table has a power of two of buckets, at most seven eighths full, and a control byte for each.
        let buckets = (with_slack(live) * 8 / 7).next_power_of_two();
        slots * size_of::<Id>() + buckets * (size_of::<Slot>() + 1)
    }

    fn bind(&mut self, id: Id, slot: Slot) {
        self.ids[slot.index()] = id;
        let Self { ids, table, hasher, .. } = self;
        table.insert_unique(hasher.hash_one(id), slot, |other| hasher.hash_one(ids[other.index()]));
    }

    fn hash(&self, slot: Slot) -> u64 {
        self.hasher.hash_one(self.ids[slot.index()])
    }

    fn new_table(&self, entries: usize) -> Result<HashTable<Slot>> {
        let mut table = HashTable::new();
        table.try_reserve(with_slack(entries), |&slot| self.hash(slot)).map_err(|_| {
            Error::new(ErrorKind::OutOfMemory, format!("host memory ran out for a table of {entries} ids"))
        })?;
        Ok(table)
    }
}

/// Makes room for `slots` slots and `more` new ids. Copying and rehashing take long, so they are done on the side,
/// under the shared lock; the caller is the writer, so nothing changes meanwhile.
pub(super) fn reserve(lock: &RwLock<Directory>, slots: usize, more: usize) -> Result<()> {
    let directory = lock.read();
    let (mut ids, mut table) = (None, None);
    if directory.ids.capacity() < slots {
        ids.insert(with_room(slots)?).extend_from_slice(&directory.ids);
    }
    // The capacity does not count the marks that removed ids leave, so churn leads here too.
    if directory.table.capacity() - directory.len() < more {
        let table = table.insert(directory.new_table(directory.len() + more)?);
        for (slot, _) in directory.live() {
            table.insert_unique(directory.hash(slot), slot, |&other| directory.hash(other));
        }
    }
    drop(directory);
    // The old contents are freed on return, after the lock is.
    if let Some(ids) = &mut ids {
        std::mem::swap(&mut lock.write().ids, ids);
    }
    if let Some(table) = &mut table {
        std::mem::swap(&mut lock.write().table, table);
    }
    Ok(())
}

/// Leaves a table enough free buckets that the next rehash is a share of the index away.
fn with_slack(entries: usize) -> usize {
    entries + entries / 8
}
