//! What lists, groups and in-edges are on the GPU, and the sets and sums that they are built from.

use super::args::{self, Key, Table, neighbour};
use super::call::Call;
use super::launch::{Plan, narrow};
use super::memory::Buffer;
use crate::Result;
use crate::device::{self, Neighbour, Slot};

/// The elements that one warp scans.
const TILE: usize = 1024;

/// Rows of keys of one width.
pub struct Keys {
    pub table: Table,
    _buffer: Buffer<Key>,
}

/// The contents of [`device::Lists`]: row `i` belongs to owner `first + i`.
pub struct Lists {
    owners: Buffer<Slot>,
    first: usize,
    pub len: usize,
    pub table: Table,
    _keys: Keys,
}

/// A set of slots, as a bitmap with ranks and as an ascending list.
pub struct SlotSet {
    bits: Buffer<u32>,
    ranks: Buffer<u64>,
    pub members: Buffer<Slot>,
    pub len: usize,
}

/// The contents of [`device::Groups`], in CSR form and in the order of their owners.
pub struct Groups {
    pub owners: SlotSet,
    starts: Buffer<u64>,
    lens: Buffer<u32>,
    keys: Option<Buffer<Key>>,
}

/// The contents of [`device::InEdges`].
pub struct InEdges {
    pub by_hidden: Groups,
    pub dirty: SlotSet,
}

/// Slots that kernels add in any order: their count, then the slots.
pub struct Found(pub Buffer<u32>);

impl Lists {
    /// Lists, yet to be written, for the owners at positions `part`.
    pub fn new(call: &mut Call<'_>, owners: &Buffer<Slot>, part: std::ops::Range<usize>, width: usize) -> Result<Self> {
        let keys = call.keys(part.len(), width)?;
        Ok(Self { owners: owners.clone(), first: part.start, len: part.len(), table: keys.table, _keys: keys })
    }

    /// Lists of another width, yet to be written, for the same owners.
    pub fn sibling(&self, call: &mut Call<'_>, width: usize) -> Result<Self> {
        Self::new(call, &self.owners, self.first..self.first + self.len, width)
    }

    /// The address of the owner of row `row`.
    pub fn owners(&self, row: usize) -> u64 {
        self.owners.at(self.first + row)
    }

    pub fn count(&self) -> u32 {
        self.len as u32
    }

    pub fn width(&self) -> usize {
        self.table.width as usize
    }

    pub fn held(self) -> device::Lists {
        device::Lists::new(self.len, self)
    }

    pub fn read(&self, call: &mut Call<'_>) -> Result<Vec<(Slot, Vec<Neighbour>)>> {
        let owners: Vec<Slot> = call.download(self.owners(0), self.len)?;
        let keys: Vec<Key> = call.download(self.table.keys, self.len * self.width())?;
        let list = |row: usize| keys[row * self.width()..][..self.width()].iter().map_while(|&key| neighbour(key));
        Ok(owners.into_iter().enumerate().map(|(row, owner)| (owner, list(row).collect())).collect())
    }
}

impl SlotSet {
    /// Ranks and lists the slots of a bitmap from [`Call::slot_bits`]. It waits for their count.
    pub fn new(call: &mut Call<'_>, bits: Buffer<u32>) -> Result<Self> {
        let words = call.cuda.used().div_ceil(32);
        let ranks = call.take::<u64>(words + 1)?;
        call.launch("count_members", Plan::threads(words + 1), &[&bits, &(words as u32), &ranks])?;
        call.prefix_sum(&ranks, words + 1)?;
        let len = call.read::<u64>(ranks.at(words))? as usize;
        let set = Self { bits, ranks, members: call.take(len)?, len };
        call.launch("list_members", Plan::threads(words), &[&set.arg(), &(words as u32), &set.members])?;
        Ok(set)
    }

    fn arg(&self) -> args::SlotSet {
        args::SlotSet { bits: self.bits.address, ranks: self.ranks.address }
    }
}

impl Groups {
    /// Empty groups, for a kernel to count into.
    pub fn new(call: &mut Call<'_>, owners: SlotSet) -> Result<Self> {
        Ok(Self { starts: call.zeroed(owners.len + 1)?, lens: call.zeroed(owners.len)?, keys: None, owners })
    }

    /// Turns the counts into starts and makes room, for a kernel to fill. With no `bound` it waits for the total.
    pub fn make_room(&mut self, call: &mut Call<'_>, bound: Option<usize>) -> Result<()> {
        call.prefix_sum(&self.starts, self.owners.len + 1)?;
        let total = bound.map_or_else(|| call.read(self.starts.at(self.owners.len)), Ok)?;
        self.keys = Some(call.take(total)?);
        Ok(())
    }

    /// Sorts the filled groups.
    pub fn sort(&self, call: &mut Call<'_>) -> Result<()> {
        call.launch("sort_groups", Plan::warps(self.owners.len), &[&self.arg(), &(self.owners.len as u32)])
    }

    pub fn held(self) -> device::Groups {
        device::Groups::new(self.owners.len, self)
    }

    pub fn arg(&self) -> args::Groups {
        let keys = self.keys.as_ref().map_or(0, |keys| keys.address);
        args::Groups { owners: self.owners.arg(), starts: self.starts.address, lens: self.lens.address, keys }
    }
}

impl Found {
    pub fn new(call: &mut Call<'_>, most: usize) -> Result<Self> {
        let words = call.take(1 + most)?;
        call.fill(words.address, 0, size_of::<u32>())?;
        Ok(Self(words))
    }

    /// Waits for the count so far.
    pub fn count(&self, call: &mut Call<'_>) -> Result<usize> {
        Ok(call.read::<u32>(self.0.address)? as usize)
    }

    /// The address of slot `index`.
    pub fn at(&self, index: usize) -> u64 {
        self.0.at(1 + index)
    }

    /// The slots, ascending and distinct.
    pub fn sorted(&self, call: &mut Call<'_>) -> Result<Vec<Slot>> {
        let count = self.count(call)?;
        let mut slots: Vec<Slot> = call.download(self.at(0), count)?;
        slots.sort_unstable();
        slots.dedup();
        Ok(slots)
    }
}

impl Call<'_> {
    pub fn keys(&mut self, rows: usize, width: usize) -> Result<Keys> {
        let (buffer, width) = (self.take::<Key>(rows.saturating_mul(width))?, narrow(width)?);
        Ok(Keys { table: Table { keys: buffer.address, stride: width, width }, _buffer: buffer })
    }

    /// A cleared bit for each slot in use.
    pub fn slot_bits(&mut self) -> Result<Buffer<u32>> {
        self.zeroed(self.cuda.used().div_ceil(32))
    }

    /// Replaces each value by the sum of those before it.
    fn prefix_sum(&mut self, values: &Buffer<u64>, len: usize) -> Result<()> {
        let (tiles, count, tile) = (len.div_ceil(TILE), len as u32, TILE as u32);
        let totals = self.take::<u64>(tiles)?;
        self.launch("scan_tiles", Plan::warps(tiles), &[values, &count, &tile, &totals])?;
        if tiles > 1 {
            self.prefix_sum(&totals, tiles)?;
            self.launch("add_tile_starts", Plan::threads(len), &[values, &count, &tile, &totals])?;
        }
        Ok(())
    }
}
