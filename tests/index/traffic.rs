//! A database's traffic: single rows from many clients, calls that stand still, and calls that are stopped.
//!
//! Nothing here is timed. A slow call is one that does not go on until the quick one has returned.

use std::sync::Barrier;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread::{scope, yield_now};
use std::time::{Duration, Instant};

use grand::{Bitset, ErrorKind, Filter, GraphKind, Id, Index};

use crate::support::data::picked;
use crate::support::process::{alone, without_deadlock};
use crate::support::*;

for_both_graphs!(
    rows_that_clients_write_side_by_side_are_all_found,
    of_clients_that_insert_one_id_exactly_one_succeeds,
    no_single_write_pays_for_the_whole_index,
    no_single_write_links_a_whole_region_afresh,
    a_repair_that_is_half_done_is_saved_and_goes_on_alike,
    a_walk_beside_upserts_finds_the_old_vector_or_the_new,
);

fn rows_that_clients_write_side_by_side_are_all_found(graph: GraphKind) {
    without_deadlock(move || {
        let (index, mut cloud) = sample_index(graph, 32, 6000);
        // The clients write the chunks of one document at the same time, so each misses some of the others'.
        let rows: Vec<_> = cloud.rows(40).chunks(32).flat_map(|centre| cloud.around(centre, 0.1, 60)).collect();
        let next = AtomicUsize::new(0);
        let client = || {
            for at in std::iter::repeat_with(|| next.fetch_add(1, Relaxed)).take_while(|&at| at < 2400) {
                let (id, row) = ([(6000 + at) as Id], &rows[at * 32..][..32]);
                index.insert(&id, row).unwrap();
                assert_eq!(index.delete(&[at as Id]).unwrap(), 1);
            }
        };
        scope(|threads| (0..8).for_each(|_| _ = threads.spawn(client)));
        assert_sound(&index);
        assert_eq!(index.ids().unwrap(), ids(2400..8400));
        let lost = missed(&index, &ids(6000..8400), &rows);
        assert!(lost.len() <= 2, "{lost:?}");
    });
}

fn of_clients_that_insert_one_id_exactly_one_succeeds(graph: GraphKind) {
    without_deadlock(move || {
        let mut cloud = Cloud::new(8, 1);
        let index = built(&options(8, graph).max_capacity(2300), &cloud.rows(2000));
        let (rows, start) = (cloud.rows(4), Barrier::new(4));
        let client = |client: usize| {
            let (row, mut won) = (&rows[client * 8..][..8], Vec::new());
            for id in 2000..2400 {
                start.wait();
                // The last hundred ids differ between the clients, who then race for the room.
                let id = if id < 2250 { id } else { id * 4 + client as Id };
                match index.insert(&[id], row).map_err(|error| error.kind()) {
                    Ok(_) => won.push(id),
                    Err(kind) => assert_eq!(kind, if id < 2250 { ErrorKind::DuplicateId } else { ErrorKind::Full }),
                }
            }
            assert!(index.get::<f32>(&won).unwrap() == row.repeat(won.len()));
            won.len()
        };
        let won = scope(|threads| {
            [0, 1, 2, 3].map(|at| threads.spawn(move || client(at))).map(|thread| thread.join().unwrap())
        });
        assert_eq!((won.iter().sum(), index.len()), (300, 2300));
        assert_sound(&index);
    });
}

fn no_single_write_pays_for_the_whole_index(graph: GraphKind) {
    let (mut cloud, count) = (Cloud::new(4, 2), 120_000);
    let index = built(&options(4, graph).degree(8).threads(1), &cloud.rows(count));
    let (mut most, mut freed) = (0, false);
    for id in 0..4000 {
        let (pending, row) = (index.stats().unwrap().pending_deletes, cloud.rows(1));
        most = most.max(work_of(|| index.delete(&[id]))).max(work_of(|| index.insert(&[count as Id + id], &row)));
        freed |= index.stats().unwrap().pending_deletes < pending;
    }
    assert!(freed && most < count as u64 / 8, "one write did {most} distances and scans");
    assert_sound(&index);

    let steps = std::iter::repeat_with(|| index.maintain(Duration::ZERO).unwrap()).take_while(|&more| more).count();
    assert!(steps > 8, "a budget of nothing did {steps} steps");
    assert_eq!((index.stats().unwrap().pending_deletes, index.maintain(Duration::MAX).unwrap()), (0, false));
    assert_sound(&index);
}

fn no_single_write_links_a_whole_region_afresh(graph: GraphKind) {
    // The first 4,000 rows lie apart from the rest, so the survivors among them lose most of their neighbours.
    let mut cloud = Cloud::new(8, 5);
    let mut rows = cloud.rows(20_000);
    rows[..4000 * 8].iter_mut().for_each(|value| *value += 100.0);
    let index = built(&options(8, graph).degree(16).threads(1).knob("repair_threshold", 1), &rows);
    let (kept, gone): (Vec<_>, Vec<_>) = ids(0..4000).into_iter().partition(|id| id % 4 == 0);
    index.delete(&gone).unwrap();
    let mut steps = Vec::new();
    while index.stats().unwrap().pending_deletes > 0 {
        steps.push(work_of(|| index.maintain(Duration::ZERO).unwrap()));
    }
    assert!(8 * steps.iter().max().unwrap() < steps.iter().sum(), "{steps:?}");
    assert_sound(&index);
    assert_eq!(missed(&index, &kept, &picked(&rows, 8, &kept)), []);
}

fn a_repair_that_is_half_done_is_saved_and_goes_on_alike(graph: GraphKind) {
    let (mut cloud, count) = (Cloud::new(4, 3), 20_000);
    let index = built(&options(4, graph).degree(8), &cloud.rows(count));
    index.delete(&ids(0..200)).unwrap();
    assert!(index.maintain(Duration::ZERO).unwrap());
    index.delete(&[300]).unwrap();
    assert_eq!(index.stats().unwrap().pending_deletes, 201);
    let (loaded, rows) = (Index::from_bytes(&index.to_bytes().unwrap(), &on_cpu()).unwrap(), cloud.rows(10));
    for index in [&index, &loaded] {
        for id in 0..10 {
            index.upsert(&[400 + id], &picked(&rows, 4, &[id])).unwrap();
            assert_sound(index);
        }
        assert_eq!(index.stats().unwrap().pending_deletes, 11);
    }
    assert!(index.to_bytes().unwrap() == loaded.to_bytes().unwrap());
}

fn a_walk_beside_upserts_finds_the_old_vector_or_the_new(graph: GraphKind) {
    without_deadlock(move || {
        let (index, mut cloud) = sample_index(graph, 24, 10_000);
        // One id in ten, which a walk reaches by stepping over the others.
        let tenth = Bitset::new([0x80, 0, 2, 8, 0x20].repeat(250), 10_000);
        let (row, finished) = (cloud.rows(1), AtomicBool::new(false));
        index.upsert(&[7], &row).unwrap();
        scope(|threads| {
            threads.spawn(|| {
                let both = [beam(0), beam(12).filter(Filter::bitset(tenth))];
                for options in both.iter().cycle().take_while(|_| !finished.load(Relaxed)) {
                    let found = index.search_with(&row, 10, options).unwrap();
                    assert_eq!(found.ids.iter().filter(|&&id| id == 7).count(), 1);
                }
            });
            let upserted = (0..1500).try_for_each(|_| index.upsert(&[7], &cloud.around(&row, 0.01, 1)).map(drop));
            finished.store(true, Relaxed);
            upserted.unwrap();
        });
    });
}

/// Runs `beside` while a search of `index` stands still in its filter, on every thread that it has.
fn beside_a_slow_search(index: &Index, queries: &[f32], beside: impl FnOnce()) {
    let (asked, has_begun, may_go_on) = (AtomicUsize::new(0), AtomicBool::new(false), AtomicBool::new(false));
    let slow = Filter::callback(|_| {
        // The first few ids only estimate the filter's share.
        while asked.fetch_add(1, Relaxed) > 500 && !may_go_on.load(Relaxed) {
            has_begun.store(true, Relaxed);
            std::thread::sleep(Duration::from_millis(1));
        }
        true
    });
    scope(|threads| {
        threads.spawn(|| index.search_with(queries, 10, &beam(0).filter(slow)).unwrap());
        while !has_begun.load(Relaxed) {
            yield_now();
        }
        beside();
        may_go_on.store(true, Relaxed);
    });
}

#[test]
fn nothing_quick_waits_for_a_slow_search() {
    without_deadlock(|| {
        let mut cloud = Cloud::new(16, 4);
        let (index, other) = (
            built(&options(16, GraphKind::Vamana).capacity(6000), &cloud.rows(5000)),
            sample_index(GraphKind::Cagra, 16, 2000).0,
        );
        let (queries, rows) = (cloud.rows(200), cloud.rows(100));
        scope(|threads| {
            beside_a_slow_search(&index, &queries, || {
                index.insert(&ids(5000..5100), &rows).unwrap();
                index.upsert(&[1], &queries[..16]).unwrap();
                index.delete(&[2]).unwrap();
                other.upsert(&ids(0..100), &rows).unwrap();
                assert_eq!(other.search(&queries, 10).unwrap().row(199).0.len(), 10);
                // These two must wait for it: one frees a slot, and the other moves the pool.
                threads.spawn(|| index.repair().unwrap());
                threads.spawn(|| index.reserve(50_000).unwrap());
                for _ in 0..50 {
                    std::thread::sleep(Duration::from_millis(1));
                    assert_eq!(index.search(&queries[..16], 1).unwrap().ids, [1]);
                    assert!(!index.contains(2).unwrap() && index.get::<f32>(&[1]).unwrap() == queries[..16]);
                }
            });
        });
        assert_sound(&index);
    });
}

#[test]
fn a_first_call_from_a_pinned_thread_does_not_confine_later_ones() {
    fn threads_of_a_search() -> usize {
        let (index, mut cloud) = sample_index(GraphKind::Vamana, 8, 3000);
        let (seen, queries) = (std::sync::Mutex::new(std::collections::HashSet::new()), cloud.rows(1000));
        let note = Filter::callback(|_| seen.lock().unwrap().insert(std::thread::current().id()) | true);
        (0..50)
            .take_while(|_| seen.lock().unwrap().len() < 2)
            .for_each(|_| _ = index.search_with(&queries, 10, &beam(0).filter(note.clone())).unwrap());
        seen.lock().unwrap().len()
    }
    alone(|| {
        let (cores, size) = (std::thread::available_parallelism().unwrap().get(), size_of::<libc::cpu_set_t>());
        // SAFETY: the sets are plain bits of the size that is given.
        unsafe {
            let (mut all, mut one) = std::mem::zeroed();
            assert_eq!(libc::sched_getaffinity(0, size, &mut all), 0);
            libc::CPU_SET(libc::sched_getcpu() as usize, &mut one);
            let pin = |set| [0, libc::getpid()].map(|thread| assert_eq!(libc::sched_setaffinity(thread, size, set), 0));
            pin(&one);
            assert_eq!(threads_of_a_search(), 1);
            pin(&all);
        }
        assert_eq!(threads_of_a_search().min(2), cores.min(2));
    });
}

#[test]
fn a_search_stops_at_its_deadline_or_when_asked() {
    let (index, mut cloud) = sample_index(GraphKind::Vamana, 8, 20_000);
    let (queries, asked) = (cloud.rows(200_000), AtomicUsize::new(0));
    let late = beam(0).deadline(Instant::now());
    refused(index.search_with(&queries[..8], 10, &late), ErrorKind::Cancelled, "deadline");
    refused(index.range_search_with(&queries[..8], 1.0, &late), ErrorKind::Cancelled, "deadline");
    let soon = beam(0).stop_when(|| asked.fetch_add(1, Relaxed) % 2 == 1);
    // A batch stops between its chunks, and one query between the runs of ids that its filter is asked about.
    refused(index.search_with(&queries, 10, &soon), ErrorKind::Cancelled, "cancelled");
    refused(
        index.search_with(&queries[..8], 10, &soon.clone().exact(true).filter(Filter::callback(|_| true))),
        ErrorKind::Cancelled,
        "cancelled",
    );

    let is_stopped = AtomicBool::new(true);
    let mut pages = index.iterate(&queries[..8], &beam(0).stop_when(|| is_stopped.load(Relaxed))).unwrap();
    refused(pages.next_page(5), ErrorKind::Cancelled, "cancelled");
    is_stopped.store(false, Relaxed);
    assert_eq!(pages.next_page(5).unwrap().ids, index.search(&queries[..8], 5).unwrap().ids);
}
