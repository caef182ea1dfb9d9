//! Beam search (Algorithm 1), for one vector or for several at once on one thread.
//!
//! A walk mostly waits for memory: a list, then the rows that the list names, and only then is the next list known.
//! Several walks in turn fill each other's waits. The order changes no result.

use std::sync::Arc;

use super::beam::{BLOCK, Beam, Visited, Width};
use super::probe::Probe;
use super::scratch::LANES;
use super::states::Instant;
use super::store::Store;
use crate::device::{Neighbour, Slot};

/// One walk.
#[derive(Default)]
pub struct Lane {
    /// The position of its vector in the task.
    pub row: usize,
    pub probe: Probe,
    pub beam: Beam,
    /// The slots that it has expanded, in order. The last one's list is the next to be read.
    pub trail: Vec<Neighbour>,
    /// When it began, and the entry points at that time.
    pub began: Instant,
    pub entries: Arc<[Slot]>,
    visited: Visited,
    /// A copy of the list that is being read.
    list: Vec<Slot>,
    /// The first `waiting` of these are to be scored.
    fresh: Vec<Slot>,
    waiting: usize,
    distances: Vec<f32>,
    /// Most entry points would join the beam only to be pushed out again. So all but the nearest are held back, until
    /// the walk would expand a slot that is no nearer than it. Then its distance is set to infinity.
    entry_distances: Vec<f32>,
    nearest_entry: f32,
}

impl Lane {
    /// Walks alone to the end, with the probe as it is aimed.
    pub fn walk(&mut self, store: &Store, width: Width) {
        let mut going = self.start(store, width);
        while going {
            // The runner-up is the next to be expanded unless this step finds a nearer slot.
            if let Some((next, _)) = self.beam.next(&store.kernels) {
                store.prefetch_list(next.slot);
            }
            self.read_list(store);
            self.probe.score_cold(store, &self.fresh[..self.waiting], &mut self.distances);
            going = self.advance(store);
        }
    }

    /// Scores the entry points, and returns whether there is a slot to expand.
    fn start(&mut self, store: &Store, width: Width) -> bool {
        self.began = store.states.now();
        self.entries = store.entries.read().clone();
        self.list.resize(store.layout.degree, Slot::NONE);
        self.beam.reset_for(width);
        self.visited.reset(((width.expanded + 8) * store.layout.degree * 3 / 4).min(store.end()));
        self.trail.clear();
        self.fresh.resize(store.layout.degree, Slot::NONE);
        self.probe.score(store, &self.entries, &[], &mut self.entry_distances);
        let distances = &self.entry_distances[..self.entries.len()];
        self.nearest_entry = least(distances);
        for (entry, &distance) in
            self.entries.iter().zip(distances).filter(|(_, distance)| **distance == self.nearest_entry)
        {
            self.beam.offer_each(&[*entry], &[distance]);
        }
        self.choose_next(store)
    }

    #[inline]
    fn read_list(&mut self, store: &Store) {
        if let Some(next) = self.trail.last() {
            store.load_list(next.slot, &mut self.list);
            self.waiting = (store.kernels.sift)(&mut self.visited, &self.list, &mut self.fresh);
        }
    }

    /// Offers the slots that were just scored, and returns whether there is another to expand.
    #[inline]
    fn advance(&mut self, store: &Store) -> bool {
        (store.kernels.offer)(&mut self.beam, &self.fresh[..self.waiting], &self.distances);
        self.choose_next(store)
    }

    #[inline]
    fn choose_next(&mut self, store: &Store) -> bool {
        self.waiting = 0;
        let mut next = self.beam.next(&store.kernels);
        if !self.trail.is_empty()
            && next.is_none_or(|(next, _)| next.distance >= self.nearest_entry)
            && self.nearest_entry < f32::INFINITY
        {
            self.nearest_entry = f32::INFINITY;
            (store.kernels.offer)(&mut self.beam, &self.entries, &self.entry_distances);
            next = self.beam.next(&store.kernels);
        }
        let Some((next, at)) = next else { return false };
        self.beam.mark(at);
        store.prefetch_list(next.slot);
        self.trail.push(next);
        true
    }
}

/// The least of some distances, found in lanes so that it vectorises.
fn least(distances: &[f32]) -> f32 {
    let lesser = |a: f32, b: &f32| if *b < a { *b } else { a };
    let (blocks, rest) = distances.as_chunks::<BLOCK>();
    let lanes = blocks
        .iter()
        .fold([f32::INFINITY; BLOCK], |lanes, block| std::array::from_fn(|at| lesser(lanes[at], &block[at])));
    lanes.iter().chain(rest).fold(f32::INFINITY, lesser)
}

/// Walks for rows `0..count` of a task. `aim` prepares a row's probe, and `finish` takes its ended walk.
pub fn walk_all(
    store: &Store,
    lanes: &mut [Lane; LANES],
    count: usize,
    width: Width,
    aim: &dyn Fn(usize, &mut Probe),
    finish: &mut dyn FnMut(&mut Lane),
) {
    if count < LANES {
        let lane = &mut lanes[0];
        for row in 0..count {
            lane.row = row;
            aim(row, &mut lane.probe);
            lane.walk(store, width);
            finish(lane);
        }
        return;
    }
    let mut rows = 0..count;
    let mut refill = |lane: &mut Lane, finish: &mut dyn FnMut(&mut Lane)| {
        rows.any(|row| {
            lane.row = row;
            aim(row, &mut lane.probe);
            let going = lane.start(store, width);
            if !going {
                finish(lane);
            }
            going
        })
    };
    // Each lane, and whether it holds a walk. The first is scored next, and its list has been read.
    let mut turns = lanes.each_mut().map(|lane| (refill(lane, finish), lane));
    if turns[0].0 {
        turns[0].1.read_list(store);
    }
    while turns.iter().any(|(going, _)| *going) {
        let [(going, lane), (next_going, next), _] = &mut turns;
        if *next_going {
            next.read_list(store);
        }
        if *going {
            let ahead = if *next_going { &next.fresh[..next.waiting] } else { &[] };
            lane.probe.score(store, &lane.fresh[..lane.waiting], ahead, &mut lane.distances);
            if !lane.advance(store) {
                finish(lane);
                *going = refill(lane, finish);
            }
        }
        let [first, second, third] = turns;
        turns = [second, third, first];
    }
}
