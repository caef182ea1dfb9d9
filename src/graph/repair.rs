//! In-place deletion, for both graphs.
//!
//! A repair takes the slots that are hidden when it begins, which are then *leaving*. It sweeps over the pool and mends
//! every list that points at one, and at the end frees them. No new edge ever leads to a hidden slot, so writes can go
//! on between its steps.

use std::ops::Range;

use super::{CHUNK, Graph, NEVER, Pool, Stop, cancelled, go_on, parts, vamana, with_state};
use crate::Result;
use crate::device::{InEdges, Lists, Refill, Slot, State, Unmended};

/// One call of `in_edges` covers the slots of at most this many waves, and one patch the lists of this many. Both bound
/// the scratch.
const SCANNED_WAVES: usize = 512;
const MENDED_WAVES: usize = 32;

/// One in this many deleted vectors is looked at, to tell whether deletes fall together.
const LOOK_EVERY: usize = 16;

/// It is *crowded* if this much more of its list is hidden than of the whole index.
const CROWDED_SHARE: f64 = 0.4;

/// A crowded one counts as this many towards the threshold. Walks can lose their way in such a
/// region, and a sweep that it sets off costs each of its vectors about as much again as mending around it does.
const CROWDED_WEIGHT: f64 = 32.0;

/// A vector that loses more than this many percent of its edges is linked afresh.
const MOST_LOST: usize = 50;

/// Linking one afresh costs as much as passing a hundred slots. So a short step ends early once it has met one such vector
/// for this many of the slots that it was to pass.
const SLOTS_PER_RELINK: usize = 64;

/// Plans lists with no edge to a leaving slot for a run of dirty slots, and names those that need more.
pub type Mend<'a> = &'a dyn Fn(&InEdges, Range<usize>) -> Result<(Lists, Unmended)>;

impl Graph {
    /// Repairs the graph around every hidden slot and frees them all (Algorithms 6 and 8). It also makes every
    /// live vector reachable, whatever the knob `rescue` says.
    pub fn repair(&mut self, pool: &Pool, stop: Stop<'_>) -> Result<()> {
        self.free_hidden(pool, stop)?;
        if self.params.rescue { Ok(()) } else { self.rescue_all(pool, stop) }
    }

    /// Repairs the graph around every hidden slot and frees them all.
    pub fn free_hidden(&mut self, pool: &Pool, stop: Stop<'_>) -> Result<()> {
        self.rescuing(pool, |graph| graph.sweep(pool, usize::MAX, stop))
    }

    /// Frees every hidden slot, with another way to mend the lists.
    pub fn repair_with(&mut self, pool: &Pool, mend: Mend<'_>) -> Result<()> {
        self.rescuing(pool, |graph| graph.sweep_with(pool, usize::MAX, mend, NEVER))
    }

    /// Goes on with the running repair, or begins one if enough has been deleted.
    pub(super) fn sweep_if_due(&mut self, pool: &Pool, step: usize, stop: Stop<'_>) -> Result<()> {
        let threshold = f64::from(self.params.repair_threshold);
        let crowded = if threshold < 1.0 { CROWDED_WEIGHT * f64::from(self.upkeep.crowded) } else { 0.0 };
        let is_due = self.roster.hidden() as f64 + crowded > threshold * self.roster.live() as f64;
        if is_due || !self.upkeep.leaving.is_empty() {
            self.sweep(pool, if threshold == 0.0 { usize::MAX } else { step }, stop)?;
        }
        Ok(())
    }

    /// Estimates how many of some slots that have just been hidden lie among hidden ones.
    pub(super) fn note_crowding(&mut self, pool: &Pool, hidden: &[Slot]) {
        let threshold = f64::from(self.params.repair_threshold);
        let share = self.roster.hidden() as f64 / self.roster.in_use() as f64;
        // Many looks at one large batch would tell no more than a few.
        let every = LOOK_EVERY.max(hidden.len() / 8);
        let looked_at = hidden.iter().skip(self.seed() as usize % every).step_by(every);
        for slot in looked_at.take_while(|_| share < threshold && threshold < 1.0) {
            let mut list = vec![Slot::NONE; self.params.degree];
            // The change has been made, and a device that fails here fails the next step too.
            _ = pool.read().read_adjacency(slot.index()..slot.index() + 1, &mut list);
            list.retain(|&slot| slot != Slot::NONE);
            let gone = list.iter().filter(|&&slot| self.roster.is(slot, State::Hidden)).count();
            if gone as f64 > (CROWDED_SHARE + share) * list.len() as f64 {
                self.upkeep.crowded = self.upkeep.crowded.saturating_add(every as u32);
            }
        }
    }

    /// Mends the lists among the next `step` live slots. A repair begins if none is running, or if that covers them all.
    pub(super) fn sweep(&mut self, pool: &Pool, step: usize, stop: Stop<'_>) -> Result<()> {
        let most_lost = if self.params.rescue { MOST_LOST } else { 100 };
        let rule = Refill { floor: self.params.refill_to, choices: self.params.refill_choices, most_lost };
        self.sweep_with(pool, step, &|in_edges, part| pool.read().refill(in_edges, part, &rule), stop)
    }

    /// It asks `stop` only between two parts, so a short step always ends.
    fn sweep_with(&mut self, pool: &Pool, step: usize, mend: Mend<'_>, stop: Stop<'_>) -> Result<()> {
        if self.roster.hidden() == 0 {
            return Ok(());
        }
        if self.upkeep.leaving.is_empty() || step >= self.roster.live() {
            self.begin_repair(pool, stop)?;
        }
        let (wave, mut end) = (self.busy_wave(pool), self.end_of_step(self.upkeep.swept as usize, step));
        let is_short = step < self.roster.live() && step <= MENDED_WAVES * wave;
        let most_relinked = if is_short { step.div_ceil(SLOTS_PER_RELINK) } else { usize::MAX };
        'scans: loop {
            let from = self.upkeep.swept as usize;
            let to =
                if step > SCANNED_WAVES * wave { end.min(self.end_of_step(from, SCANNED_WAVES * wave)) } else { end };
            let in_edges = pool.read().in_edges(&self.upkeep.leaving, from..to)?;
            let mut left = Unmended::default();
            for part in parts(in_edges.len(), MENDED_WAVES * wave) {
                if part.start > 0 && stop() {
                    // No later sweep would find these lists, which have no edge to a leaving slot any more.
                    self.finish_mending(pool, &left)?;
                    return Err(cancelled());
                }
                let (patch, Unmended { short, unanchored }) = mend(&in_edges, part.clone())?;
                if let Some(first_left) = short.get(most_relinked).filter(|_| part.start == 0) {
                    end = first_left.index();
                    continue 'scans;
                }
                pool.commit(&patch)?;
                for (all, owners) in [(&mut left.short, short), (&mut left.unanchored, unanchored)] {
                    all.try_reserve(owners.len())?;
                    all.extend(owners.into_iter().filter(|&owner| self.roster.is(owner, State::Live)));
                }
            }
            drop(in_edges);
            match u32::try_from(to) {
                Ok(to) => self.upkeep.swept = to,
                Err(_) => self.end_repair(pool)?,
            }
            self.finish_mending(pool, &left)?;
            if to == end {
                return Ok(());
            }
            go_on(stop)?;
        }
    }

    /// Links afresh those whose neighbours' neighbours are gone too, and anchors those whose nearest neighbour is.
    fn finish_mending(&self, pool: &Pool, left: &Unmended) -> Result<()> {
        let wave = self.busy_wave(pool);
        left.short.chunks(wave).try_for_each(|slots| self.link(pool, slots))?;
        left.unanchored.chunks(MENDED_WAVES * wave).try_for_each(|slots| self.anchor(pool, slots))
    }

    fn begin_repair(&mut self, pool: &Pool, stop: Stop<'_>) -> Result<()> {
        let mut leaving = Vec::new();
        leaving.try_reserve_exact(self.roster.hidden())?;
        leaving.extend(self.roster.all(State::Hidden).iter());
        if self.has_abandoned {
            set_state(pool, &leaving, State::Hidden)?;
            self.has_abandoned = false;
        }
        self.repairs += 1;
        if self.params.replacement_edges > 0 && self.roster.live() > 0 {
            vamana::bridge(pool, &leaving, self.walk(), &self.params, stop)?;
        }
        (self.upkeep.leaving, self.upkeep.swept, self.upkeep.crowded) = (leaving, 0, 0);
        Ok(())
    }

    fn end_repair(&mut self, pool: &Pool) -> Result<()> {
        self.replace_hidden_entries(pool)?;
        pool.wait_for_readers()?;
        pool.before_freeing(&self.upkeep.leaving);
        set_state(pool, &self.upkeep.leaving, State::Vacant)?;
        self.roster.set(&std::mem::take(&mut self.upkeep.leaving), State::Vacant);
        self.upkeep.swept = 0;
        Ok(())
    }

    /// Whether a list at some positions, which is not itself leaving, has an edge to a leaving slot.
    pub(super) fn has_edges_to_leaving(&self, pool: &Pool, owners: Range<usize>) -> Result<bool> {
        let (degree, is_leaving) = (self.params.degree, |slot: &Slot| self.upkeep.leaving.binary_search(slot).is_ok());
        let mut lists = vec![Slot::NONE; CHUNK.next_multiple_of(degree)];
        let end = if self.upkeep.leaving.is_empty() { 0 } else { owners.end.min(self.roster.states().len()) };
        for part in parts(end, lists.len() / degree) {
            pool.read().read_adjacency(part.clone(), &mut lists[..part.len() * degree])?;
            let leads_there =
                |list: &[Slot]| list.iter().any(|to| self.roster.all(State::Hidden).contains(*to) && is_leaving(to));
            if part
                .map(Slot::at)
                .zip(lists.chunks(degree))
                .any(|(owner, list)| leads_there(list) && !is_leaving(&owner))
            {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

/// Sets the state of all the slots, or of none.
fn set_state(pool: &Pool, slots: &[Slot], state: State) -> Result<()> {
    let mut changes = Vec::new();
    changes.try_reserve_exact(slots.len())?;
    changes.extend(with_state(slots, state));
    pool.read().set_states(&changes)
}
