//! Many threads on one handle.

use std::io::Write;
use std::ops::ControlFlow::Continue;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::scope;

use grand::{Filter, GraphKind, Id, Index, WriteOptions};
use rayon::prelude::*;

use crate::support::process::without_deadlock;
use crate::support::*;

for_both_graphs!(
    more_threads_than_cores_get_the_serial_answers,
    in_a_nearly_full_pool_each_id_reads_back_its_own_vector,
    a_search_during_upserts_finds_each_id_once,
);

fn more_threads_than_cores_get_the_serial_answers(graph: GraphKind) {
    without_deadlock(move || {
        let (index, mut cloud) = sample_index(graph, 32, 2000);
        let queries = cloud.rows(100);
        let serial = index.search(&queries, 10).unwrap();
        let search = || {
            assert_eq!(index.search(&queries, 10).unwrap(), serial);
            for (at, query) in queries.chunks(32).enumerate() {
                assert_eq!(index.search(query, 10).unwrap().row(0), serial.row(at));
            }
        };
        scope(|threads| (0..32).for_each(|_| _ = threads.spawn(search)));
    });
}

fn in_a_nearly_full_pool_each_id_reads_back_its_own_vector(graph: GraphKind) {
    without_deadlock(move || {
        let index = Index::new(&options(8, graph).capacity(400).max_capacity(400)).unwrap();
        let churn = |thread: usize| {
            let (mut cloud, mut rows, first) = (Cloud::new(8, thread as u64), Vec::new(), thread * 10_000);
            for end in (5..400usize).step_by(5) {
                let start = end.saturating_sub(50);
                index.delete(&ids(first + start.saturating_sub(5)..first + start)).unwrap();
                rows.extend(cloud.rows(5));
                index.insert(&ids(first + end - 5..first + end), &rows[(end - 5) * 8..]).unwrap();
                assert!(index.get::<f32>(&ids(first + start..first + end)).unwrap() == rows[start * 8..]);
            }
        };
        scope(|threads| (0..8).for_each(|thread| _ = threads.spawn(move || churn(thread))));
        assert_eq!(index.len(), 400);
        assert_sound(&index);
    });
}

fn a_search_during_upserts_finds_each_id_once(graph: GraphKind) {
    without_deadlock(move || {
        let (index, mut cloud) = sample_index(graph, 8, 600);
        let (query, finished) = (cloud.rows(1), AtomicBool::new(false));
        let read = || {
            while !finished.load(Relaxed) {
                let mut all = index.search_with(&query, 700, &exact()).unwrap().row(0).0.to_vec();
                all.sort();
                assert_eq!(all, ids(0..600));
                let one = index.search_with(&query, 2, &beam(0).filter(Filter::allow(&[7]))).unwrap();
                assert_eq!((one.ids, index.len(), index.contains(7).unwrap()), (vec![7, -1], 600, true));
                assert_distinct(&index.search_with(&query, 20, &beam(20)).unwrap().ids);
            }
        };
        scope(|threads| {
            threads.spawn(read);
            // Half of the new vectors land by the query, where a walk would meet both of an id's slots.
            let mut upsert = |count, spread| index.upsert(&ids(0..count), &cloud.around(&query, spread, count));
            let upserted =
                (0..60).try_for_each(|round| upsert([8, 15, 300][round % 3], [0.1, 1.0][round % 2]).map(drop));
            finished.store(true, Relaxed);
            upserted.unwrap();
        });
    });
}

/// Queues a delete of `victim`, then reads on another thread and waits for that.
fn beside_a_queued_writer<'s>(threads: &'s std::thread::Scope<'s, '_>, index: &'s Index, victim: Id) {
    threads.spawn(move || index.delete(&[victim]).unwrap());
    let reader = threads.spawn(move || {
        for _ in 0..20 {
            std::thread::yield_now();
            assert_eq!(index.search(&[0.0f32; 8], 10).unwrap().row(0).0.len(), 10);
            assert!(index.stats().unwrap().len >= 900 && index.contains(victim).unwrap());
            index.get::<f32>(&[victim]).unwrap();
        }
    });
    reader.join().unwrap();
}

#[test]
fn reads_go_on_while_a_write_stands_still_and_writes_too_while_a_save_does() {
    struct Stalling<F>(Option<F>);
    impl<F: FnOnce()> Write for Stalling<F> {
        fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
            // A long piece is a run of rows.
            if let Some(stall) = self.0.take_if(|_| bytes.len() > 10_000) {
                stall();
            }
            Ok(bytes.len())
        }
        fn flush(&mut self) -> std::io::Result<()> {
            assert!(self.0.is_none());
            Ok(())
        }
    }
    without_deadlock(|| {
        let (index, mut cloud) = sample_index(GraphKind::Vamana, 8, 1000);
        scope(|threads| {
            let mut stall = |_| {
                beside_a_queued_writer(threads, &index, 1);
                Continue(())
            };
            index.insert_with(&ids(1000..2000), &cloud.rows(1000), WriteOptions::new().progress(&mut stall)).unwrap();
        });
        let write_and_read = || assert_eq!((index.delete(&[2]).unwrap(), index.contains(2).unwrap()), (1, false));
        let beside = || scope(|threads| _ = threads.spawn(write_and_read));
        index.save_to_writer(Stalling(Some(beside))).unwrap();
        assert_eq!(index.len(), 1998);
    });
}

/// A thread of a rayon pool that waits for a job takes up other jobs of its pool, which may call the same index.
#[test]
fn calls_from_the_callers_own_rayon_pool_do_not_nest() {
    without_deadlock(|| {
        let (index, mut cloud) = sample_index(GraphKind::Vamana, 32, 1000);
        let batches: Vec<_> = (0..200).map(|_| cloud.rows(64)).collect();
        let call = |(at, rows): (usize, &Vec<f32>)| match at % 4 {
            0 => assert_eq!(index.upsert(&ids(at..at + 64), rows).unwrap(), 64),
            _ => assert_eq!(index.search(rows, 10).unwrap().row(63).0.len(), 10),
        };
        let pool = rayon::ThreadPoolBuilder::new().num_threads(6).build().unwrap();
        pool.install(|| batches.par_iter().with_max_len(1).enumerate().for_each(call));
    });
}
