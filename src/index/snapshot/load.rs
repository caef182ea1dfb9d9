//! Loading. A checksum shows only that the bytes are those that were written, so every value is checked as well, and
//! memory is allocated only for bytes that have come.

use std::io::Read;
use std::path::Path;

use super::frame::{CODEBOOK, Decoder, END, Fields, LISTS, ROWS, UPKEEP};
use super::{SnapshotInfo, damaged, file, truncated};
use crate::device::code::Codebook;
use crate::device::{Layout, Slot, State};
use crate::graph::Upkeep;
use crate::index::transfer::{Filling, used_slots};
use crate::index::{Index, Options};
use crate::{DeviceChoice, Error, ErrorKind, Id, NO_ID, Result};

/// The most slots that one section covers, and the most entry points.
const MOST_SLOTS: usize = 4096;

/// What a snapshot leaves to the process that loads it. Each field has a method of the same name that sets it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[must_use]
pub struct LoadOptions {
    /// Where the index will live, wherever it was saved.
    pub device: DeviceChoice,
    /// The most threads that one call uses; 0 for all cores.
    pub threads: usize,
    /// How many vectors to allocate for at once, or as many as there are if that is more. With `None` the saved
    /// capacity holds, and its unused part is allocated by the first insert.
    pub capacity: Option<usize>,
    /// Replaces the saved maximum; 0 lifts it.
    pub max_capacity: Option<usize>,
}

impl Default for LoadOptions {
    fn default() -> Self {
        Self { device: DeviceChoice::Auto, threads: 0, capacity: None, max_capacity: None }
    }
}

impl LoadOptions {
    /// A GPU if one works, all cores, and the saved capacities.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets where the index will live.
    pub fn device(self, device: DeviceChoice) -> Self {
        Self { device, ..self }
    }

    /// Sets the most threads that one call uses.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads, ..self }
    }

    /// Sets how many vectors to allocate for at once.
    pub fn capacity(self, capacity: usize) -> Self {
        Self { capacity: Some(capacity), ..self }
    }

    /// Replaces the saved maximum.
    pub fn max_capacity(self, max_capacity: usize) -> Self {
        Self { max_capacity: Some(max_capacity), ..self }
    }

    /// The options of the loaded index.
    fn over(&self, info: &SnapshotInfo) -> Result<Options> {
        let saved = info.options.clone().device(self.device).threads(self.threads);
        let options = saved.max_capacity(self.max_capacity.unwrap_or(info.options.max_capacity));
        let (len, ceiling) = (info.len, options.ceiling());
        if len > ceiling {
            let message = format!("max_capacity is {ceiling}, but the snapshot holds {len} vectors; raise it");
            return Err(Error::new(ErrorKind::Full, message));
        }
        Ok(options.capacity(self.capacity.unwrap_or(info.options.capacity.min(ceiling)).max(len)))
    }
}

impl Index {
    /// Loads a file. The index answers and evolves exactly like the one that was saved.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::load_with(path, &LoadOptions::new())
    }

    /// [`load`](Self::load), onto a chosen device or with other capacities.
    pub fn load_with(path: impl AsRef<Path>, options: &LoadOptions) -> Result<Self> {
        file::read(path.as_ref(), |input, len| load(input, len, options))
    }

    /// Loads a buffer that holds one snapshot and nothing else.
    pub fn from_bytes(mut bytes: &[u8], options: &LoadOptions) -> Result<Self> {
        let len = bytes.len() as u64;
        load(&mut bytes, Some(len), options)
    }

    /// Loads from a stream, and reads no byte past the end of the snapshot.
    pub fn load_from_reader(mut reader: impl Read, options: &LoadOptions) -> Result<Self> {
        load(&mut reader, None, options)
    }
}

/// `len` is the length of the input, if it is known.
fn load(input: &mut dyn Read, len: Option<u64>, options: &LoadOptions) -> Result<Index> {
    let mut decoder = Decoder::start(input)?;
    let info = SnapshotInfo::read(&mut decoder)?;
    match len {
        _ if info.slot_bytes() > info.bytes => return Err(damaged("its counts do not fit its length")),
        Some(len) if len < info.bytes => return Err(truncated(format_args!("it has {len} of {} bytes", info.bytes))),
        Some(len) if len > info.bytes => return Err(damaged(format_args!("{} bytes follow it", len - info.bytes))),
        _ => {}
    }
    let filling = Filling::open(&options.over(&info)?)?;
    let layout = info.options.layout();
    let mut loader = Loader { filling, layout, slots: info.slots, all_there: len.is_some(), listed: 0, upkeep: None };
    let wrong_end = || damaged(format_args!("it does not end after the {} bytes that its header gives", info.bytes));
    loop {
        let (tag, mut fields) = decoder.section()?;
        match tag {
            UPKEEP => loader.read_upkeep(&mut fields)?,
            CODEBOOK => loader.read_codebook(&mut fields)?,
            ROWS => loader.read_rows(&mut fields)?,
            LISTS => loader.read_lists(&mut fields)?,
            END => break fields.end()?,
            [b'a'..=b'z', ..] => fields.skip(),
            _ => return Err(damaged(format_args!("a section is named \"{}\"", tag.escape_ascii()))),
        }
        fields.end()?;
        if decoder.offset() >= info.bytes {
            return Err(wrong_end());
        }
    }
    if decoder.offset() != info.bytes {
        return Err(wrong_end());
    }
    let upkeep = loader.check_whole(&info)?;
    let repeated = |error: Error| if error.kind() == ErrorKind::DuplicateId { damaged(error) } else { error };
    let mut parts = loader.filling.finish(upkeep).map_err(repeated)?;
    if options.capacity.is_some() {
        parts.allocate()?;
    }
    Ok(parts.into_index())
}

/// Checks sections, and fills a pool from them.
struct Loader {
    filling: Filling,
    layout: Layout,
    /// The count of slots that the header gives.
    slots: usize,
    /// Whether the input is known to be as long as the header says.
    all_there: bool,
    /// The count of slots whose lists have come.
    listed: usize,
    upkeep: Option<Upkeep>,
}

impl Loader {
    fn read_upkeep(&mut self, fields: &mut Fields<'_>) -> Result<()> {
        let [changes, entries_drawn_at, fitted_at, _] = fields.value::<[u64; 4]>()?;
        let count = fields.count()?;
        if count > MOST_SLOTS || self.upkeep.is_some() {
            return Err(damaged("it has too many entry points"));
        }
        let entries = fields.values(count)?;
        self.upkeep = Some(Upkeep { entries, changes, entries_drawn_at, fitted_at, ..Upkeep::default() });
        Ok(())
    }

    fn read_codebook(&mut self, fields: &mut Fields<'_>) -> Result<()> {
        match Codebook::from_bytes(&self.layout, fields.bytes(4 + 8 * self.layout.dim)?)? {
            Some(book) if self.filling.states().is_empty() => self.filling.set_codebook(book.into()),
            _ => Err(damaged("its codebook is faulty, or follows its rows")),
        }
    }

    fn read_rows(&mut self, fields: &mut Fields<'_>) -> Result<()> {
        let first = self.filling.states().len();
        let count = self.run(first, fields)?;
        let states = fields.bytes(count)?.iter().map(|&code| state(code)).collect::<Result<Vec<_>>>()?;
        let id = |slot: Slot| match states[slot.index()] {
            State::Live => fields.value().and_then(live_id),
            _ => Ok(NO_ID),
        };
        let ids = used_slots(&states, 0..count).map(id).collect::<Result<Vec<_>>>()?;
        let rows = fields.bytes(ids.len() * self.layout.row_bytes())?;
        if let Some(bad) = self.layout.first_bad_row(rows) {
            return Err(damaged(format_args!("a vector has the component {:e}", bad.value)));
        }
        if first + count > self.filling.slots() {
            let paid_for = if self.all_there { self.slots } else { 2 * (first + count) };
            self.filling.grow(paid_for.min(self.slots))?;
        }
        self.filling.push_rows(&states, &ids, rows)
    }

    fn read_lists(&mut self, fields: &mut Fields<'_>) -> Result<()> {
        let (states, degree) = (self.filling.states(), self.layout.degree);
        if states.len() < self.slots {
            return Err(damaged("its lists start before its rows end"));
        }
        let run = self.listed..self.listed + self.run(self.listed, fields)?;
        let (mut lists, mut sorted) = (vec![Slot::NONE; run.len() * degree], Vec::new());
        for owner in used_slots(states, run.clone()) {
            let list = &mut lists[(owner.index() - run.start) * degree..][..degree];
            bytemuck::cast_slice_mut(list).copy_from_slice(fields.bytes(degree * size_of::<Slot>())?);
            let (edges, padding) = list.split_at(list.iter().take_while(|&&to| to != Slot::NONE).count());
            let is_padded = padding.iter().all(|&to| to == Slot::NONE);
            if !is_padded || edges.contains(&owner) || !are_distinct_and_used(edges, states, &mut sorted) {
                return Err(damaged(format_args!("slot {} has a faulty edge", owner.index())));
            }
        }
        self.listed = run.end;
        self.filling.push_lists(&lists)
    }

    /// Reads how many slots a section covers, from `first` on.
    fn run(&self, first: usize, fields: &mut Fields<'_>) -> Result<usize> {
        let count = fields.count()?;
        if count > MOST_SLOTS.min(self.slots - first) {
            return Err(damaged("a section covers too many slots"));
        }
        Ok(count)
    }

    /// Checks that nothing is missing, and that the sections agree with the header and with each other.
    fn check_whole(&mut self, info: &SnapshotInfo) -> Result<Upkeep> {
        let states = self.filling.states();
        let count = |wanted: State| states.iter().filter(|&&state| state == wanted).count();
        if (self.listed, count(State::Live), count(State::Hidden)) != (info.slots, info.len, info.pending_deletes) {
            return Err(damaged("its slots do not match its header"));
        }
        let are_sound = |entries: &[Slot]| {
            (info.len == 0 || !entries.is_empty()) && are_distinct_and_used(entries, states, &mut Vec::new())
        };
        let upkeep = self.upkeep.take().filter(|upkeep| are_sound(&upkeep.entries));
        upkeep.ok_or_else(|| damaged("its entry points are missing or faulty"))
    }
}

fn state(code: u8) -> Result<State> {
    match code {
        0 => Ok(State::Vacant),
        1 => Ok(State::Live),
        2 => Ok(State::Hidden),
        _ => Err(damaged(format_args!("a slot has the state {code}"))),
    }
}

fn live_id(id: Id) -> Result<Id> {
    if id == NO_ID { Err(damaged("a live vector has the id -1")) } else { Ok(id) }
}

/// `sorted` is scratch.
fn are_distinct_and_used(slots: &[Slot], states: &[State], sorted: &mut Vec<Slot>) -> bool {
    sorted.clear();
    sorted.extend_from_slice(slots);
    sorted.sort_unstable();
    let is_used = |slot: &Slot| states.get(slot.index()).is_some_and(|&state| state != State::Vacant);
    sorted.is_sorted_by(|a, b| a < b) && sorted.iter().all(is_used)
}
