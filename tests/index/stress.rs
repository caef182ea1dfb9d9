//! Eight threads make every kind of call on one handle. Each owns the ids of one remainder, and models those exactly.

use grand::{Filter, GraphKind, Id, Index, Options, Vectors};

use crate::support::process::without_deadlock;
use crate::support::*;

const THREADS: Id = 8;
const DIM: usize = 20;

/// Ids below this are only ever upserted, so every search has that many to find.
const PERMANENT: Id = 400;
const IDS: Id = 2400;

for_both_graphs!(mixed_calls_from_eight_threads_agree_with_the_model);

fn mixed_calls_from_eight_threads_agree_with_the_model(graph: GraphKind) {
    without_deadlock(move || {
        // Small waves make a repair take many steps.
        let options = options(DIM, graph).degree(12).threads(3).knob("wave", 16);
        let index = Index::new(&options).unwrap();
        let mut callers: Vec<_> = (0..THREADS).map(|thread| Caller::new(&index, &options, thread)).collect();
        std::thread::scope(|threads| {
            let steps = setting("GRAND_TEST_STEPS", 400);
            let run = |caller| threads.spawn(move || Caller::run(caller, steps));
            // ThreadSanitizer sees a join, but not the end of a scope.
            callers.iter_mut().map(run).collect::<Vec<_>>().into_iter().for_each(|thread| thread.join().unwrap());
        });
        callers.iter().for_each(|caller| caller.model.assert_held_by(&index));
        let mut live: Vec<_> = callers.iter().flat_map(|caller| caller.model.ids()).collect();
        live.sort();
        assert_eq!(index.ids().unwrap(), live);
        assert_sound(&index);
    });
}

struct Caller<'a> {
    index: &'a Index,
    thread: Id,
    model: Model,
    cloud: Cloud,
}

impl<'a> Caller<'a> {
    fn new(index: &'a Index, options: &Options, thread: Id) -> Self {
        let mut caller = Self { index, thread, model: Model::new(options), cloud: Cloud::new(DIM, thread as u64) };
        caller.put(&(thread..PERMANENT).step_by(THREADS as usize).collect::<Vec<_>>());
        caller
    }

    fn run(&mut self, steps: u64) {
        (0..steps).for_each(|_| self.step());
    }

    fn step(&mut self) {
        let (index, thread, query) = (self.index, self.thread, self.cloud.rows(1));
        let is_own = move |id: Id| id % THREADS == thread;
        let (own, bytes) = (beam(16).filter(Filter::callback(is_own)), bytemuck::cast_slice(&query));
        let share = self.cloud.rng.choice([0.003, 0.005, 0.02, 0.05, 0.3]).unwrap();
        let mut some: Vec<_> = (0..IDS).filter(|&id| is_own(id) && self.cloud.rng.f32() < share).collect();
        match self.cloud.rng.u8(..44) {
            0..10 => self.put(&some),
            10..16 => {
                some.retain(|&id| id >= PERMANENT);
                assert_eq!(index.delete(&some).unwrap(), self.model.delete(&some));
            }
            16..24 => {
                let found = index.search_with(&self.cloud.rows(20), 10, &beam(16)).unwrap();
                (0..20).for_each(|query| self.assert_possible(found.row(query).0, 10));
            }
            24..28 => _ = self.model.judge(bytes, 10, &is_own, index.search_with(&query, 10, &own).unwrap().row(0)),
            28 | 29 => {
                let found = index.range_search_with(&query, f32::INFINITY, &own).unwrap();
                self.model.judge(bytes, usize::MAX, &is_own, found.row(0));
            }
            30 | 31 => {
                let pages = index.iterate(&query, &beam(16)).unwrap().take(50).map(|found| found.unwrap().0);
                self.assert_possible(&pages.collect::<Vec<_>>(), 50);
            }
            32 => self.model.assert_held_by(index),
            33 => assert_eq!(
                index.ids().unwrap().into_iter().filter(|&id| is_own(id)).collect::<Vec<_>>(),
                self.model.ids()
            ),
            34 => self.model.assert_held_by(&Index::from_bytes(&index.to_bytes().unwrap(), &on_cpu()).unwrap()),
            35 => assert_sound(index),
            36 => index.repair().unwrap(),
            37 => index.compact().unwrap(),
            40 => _ = index.maintain(std::time::Duration::ZERO).unwrap(),
            41 | 42 => some.iter().take(20).for_each(|&id| self.put(&[id])),
            43 => {
                let all = index.search_with(&query, IDS as usize, &exact()).unwrap();
                self.assert_possible(all.row(0).0, all.row(0).0.len());
                assert_eq!(all.row(0).0.iter().filter(|&&id| id < PERMANENT).count(), PERMANENT as usize);
            }
            38 => index.reserve(self.cloud.rng.usize(..5000)).unwrap(),
            _ => assert!(index.stats().is_ok_and(|stats| (PERMANENT as usize..=stats.capacity).contains(&stats.len))),
        }
    }

    fn put(&mut self, ids: &[Id]) {
        let rows = self.cloud.rows(ids.len());
        let (vectors, is_new) = (Vectors::from(&rows), ids.iter().all(|&id| !self.model.contains(id)));
        let put = if is_new { self.index.insert(ids, vectors) } else { self.index.upsert(ids, vectors) };
        assert_eq!(put.unwrap(), ids.len());
        self.model.put(ids, bytemuck::cast_slice(&rows));
    }

    /// Asserts what can be known of results that hold other threads' ids.
    fn assert_possible(&self, ids: &[Id], count: usize) {
        assert_eq!(ids.len(), count);
        assert_distinct(ids);
        assert!(
            ids.iter().all(|&id| (0..IDS).contains(&id) && (id % THREADS != self.thread || self.model.contains(id)))
        );
    }
}
