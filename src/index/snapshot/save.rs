//! Saving: the writer's turn is held throughout, and the shared locks only while a run of slots is copied.

use std::io::Write;
use std::path::Path;

use bytemuck::cast_slice;

use super::frame::{CODEBOOK, Encoder, HEAD, LISTS, PREAMBLE_BYTES, ROWS, SECTION_BYTES, Tag, UPKEEP};
use super::{SNAPSHOT_VERSION, SnapshotInfo, file};
use crate::device::State;
use crate::graph::Upkeep;
use crate::index::locks::Turn;
use crate::index::transfer::{list_bytes, runs};
use crate::index::{Index, with_room};
use crate::{Error, Id, NO_ID, Result};

impl Index {
    /// Saves the index to a file, atomically and durably: whatever happens, `path` holds its old contents or the whole
    /// snapshot. Writes wait for it; searches go on.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        // The turn lasts past the rename, so that an earlier save cannot overwrite a later one.
        let snapshot = Snapshot::of(self)?;
        file::replace(path.as_ref(), |out| snapshot.write(out))
    }

    /// Streams a snapshot to `writer`, and flushes it. `writer` may not call the index.
    pub fn save_to_writer(&self, mut writer: impl Write) -> Result<()> {
        Snapshot::of(self)?.write(&mut writer)
    }

    /// The exact length of a snapshot, until the next write.
    pub fn snapshot_size(&self) -> Result<u64> {
        Ok(Snapshot::of(self)?.info.bytes)
    }

    /// Saves to the start of `buffer`, and returns the length. If it is too short, nothing is written.
    pub fn save_to_buffer(&self, mut buffer: &mut [u8]) -> Result<usize> {
        let snapshot = Snapshot::of(self)?;
        let (given, wanted) = (buffer.len(), snapshot.info.bytes);
        if (given as u64) < wanted {
            return Err(Error::invalid(format!("buffer has {given} bytes; give {wanted} for this snapshot")));
        }
        snapshot.write(&mut buffer)?;
        Ok(wanted as usize)
    }

    /// Saves to a new buffer.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let snapshot = Snapshot::of(self)?;
        let mut bytes = with_room(snapshot.info.bytes as usize)?;
        snapshot.write(&mut bytes)?;
        Ok(bytes)
    }
}

/// An index that stands still, and the small sections that precede its rows and lists.
struct Snapshot<'a> {
    turn: Turn<'a>,
    info: SnapshotInfo,
    small: Vec<(Tag, Vec<u8>)>,
}

impl<'a> Snapshot<'a> {
    fn of(index: &'a Index) -> Result<Self> {
        let turn = index.shared.turn()?;
        let (layout, roster) = (turn.shared.layout, turn.graph.roster());
        let (len, pending_deletes, slots) = (roster.live(), roster.hidden(), roster.states().len());
        let options = turn.shared.directory.read().options.clone();
        let mut info = SnapshotInfo { version: SNAPSHOT_VERSION, bytes: 0, len, pending_deletes, options, slots };

        let mut small = vec![(UPKEEP, encode_upkeep(turn.graph.upkeep()))];
        if let Some(book) = turn.shared.pool.read().codebook() {
            small.push((CODEBOOK, book.to_bytes()?));
        }
        let counted = runs(slots, layout.row_bytes()).count() + runs(slots, list_bytes(&layout)).count();
        let sections = 2 + small.len() + counted;
        let small_bytes: usize = small.iter().map(|(_, payload)| payload.len()).sum();
        let payloads = (info.encode().len() + small_bytes + counted * size_of::<u32>()) as u64;
        info.bytes = PREAMBLE_BYTES + sections as u64 * SECTION_BYTES + payloads + info.slot_bytes();
        Ok(Self { turn, info, small })
    }

    fn write(&self, out: &mut dyn Write) -> Result<()> {
        let (layout, states) = (self.turn.shared.layout, self.turn.graph.roster().states());
        let (capture, mut encoder) = (self.turn.capture()?, Encoder::start(out)?);
        encoder.section(HEAD, &[&self.info.encode()])?;
        self.small.iter().try_for_each(|(tag, payload)| encoder.section(*tag, &[payload]))?;

        let (mut ids, mut rows, mut lists) = (Vec::new(), Vec::new(), Vec::new());
        for run in runs(states.len(), layout.row_bytes()) {
            capture.read_rows(self.turn.shared, run.clone(), &mut ids, &mut rows)?;
            // A wave that failed before it was stored leaves hidden slots with any bytes, which a load would refuse.
            for (_, row) in ids.iter().zip(rows.chunks_mut(layout.row_bytes())).filter(|&(&id, _)| id == NO_ID) {
                if layout.first_bad_row(row).is_some() {
                    row.fill(0);
                }
            }
            ids.retain(|&id| id != NO_ID);
            let codes: Vec<_> = states[run.clone()].iter().map(|&state| state_code(state)).collect();
            encoder.section(ROWS, &[&(run.len() as u32).to_le_bytes(), &codes, cast_slice(&ids), &rows])?;
        }
        for run in runs(states.len(), list_bytes(&layout)) {
            capture.read_lists(self.turn.shared, run.clone(), &mut lists)?;
            encoder.section(LISTS, &[&(run.len() as u32).to_le_bytes(), cast_slice(&lists)])?;
        }
        encoder.finish()
    }
}

impl SnapshotInfo {
    /// The bytes of all states, ids, rows and lists.
    pub(super) fn slot_bytes(&self) -> u64 {
        let layout = self.options.layout();
        let (used, each) = (self.len + self.pending_deletes, layout.row_bytes() + list_bytes(&layout));
        self.slots as u64 + self.len as u64 * size_of::<Id>() as u64 + used as u64 * each as u64
    }
}

fn state_code(state: State) -> u8 {
    match state {
        State::Vacant => 0,
        State::Live => 1,
        State::Hidden => 2,
    }
}

fn encode_upkeep(upkeep: &Upkeep) -> Vec<u8> {
    let Upkeep { entries, changes, entries_drawn_at, fitted_at, .. } = upkeep;
    let counts = [*changes, *entries_drawn_at, *fitted_at, 0];
    [cast_slice(&counts), &(entries.len() as u32).to_le_bytes()[..], cast_slice(entries)].concat()
}
