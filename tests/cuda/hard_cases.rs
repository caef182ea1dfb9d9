//! Faults that users of other indexes have reported, at sizes that a simulator can take, for both graphs.

use grand::{ErrorKind, Filter, Id, Index, Metric, NO_ID, Options, SearchOptions};

use crate::data::{GRAPHS, ids, recall, small, smooth};
use crate::gpu::TestGpu;

const DIM: usize = 8;

fn for_both_graphs(dim: usize, options: impl Fn(Options) -> Options, test: impl Fn(&Index)) {
    for (seed, graph) in (0..).zip(GRAPHS) {
        let gpu = TestGpu::new(seed);
        let index = Index::new(&options(small(dim, graph).device(gpu.choice()))).unwrap();
        test(&index);
        assert!(index.check().unwrap().is_sound());
    }
}

/// Runs `test` on indexes that hold ids `0..count`, and gives it their rows.
fn with_points(count: usize, test: impl Fn(&Index, &[f32])) {
    let rows = smooth(DIM, count, 1);
    for_both_graphs(
        DIM,
        |options| options,
        |index| {
            index.insert(&ids(0..count), &rows).unwrap();
            test(index, &rows);
        },
    );
}

fn found(index: &Index, query: &[f32], k: usize) -> Vec<Id> {
    index.search(query, k).unwrap().ids.into_iter().filter(|&id| id != NO_ID).collect()
}

#[test]
fn deleting_the_entry_point_keeps_the_rest_findable() {
    for_both_graphs(
        1,
        |options| options,
        |index| {
            index.insert(&[0, 1, 2], &[0.0f32, 1.0, 2.0]).unwrap();
            index.delete(&[0]).unwrap();
            index.insert(&[0], &[0.0f32]).unwrap();
            assert_eq!(found(index, &[0.0], 3), [0, 1, 2]);
        },
    );
}

#[test]
fn a_dead_neighbourhood_still_gives_k_live_ids() {
    with_points(1000, |index, rows| {
        let dead = index.search_with(&rows[..DIM], 100, &SearchOptions::new().exact(true)).unwrap().ids;
        index.delete(&dead).unwrap();
        let hits = index.search_with(&rows[..DIM], 10, &SearchOptions::new().beam(10)).unwrap().ids;
        assert!(hits.iter().all(|id| *id != NO_ID && !dead.contains(id)), "{hits:?}");
    });
}

#[test]
fn draining_by_search_returns_every_vector_once() {
    with_points(650, |index, rows| {
        while !index.is_empty() {
            let hits = found(index, &rows[..DIM], 100);
            assert_eq!(hits.len(), index.len().min(100));
            assert_eq!(index.delete(&hits).unwrap(), hits.len());
        }
    });
}

#[test]
fn emptying_and_refilling_does_not_grow_the_pool() {
    with_points(500, |index, rows| {
        let before = index.stats().unwrap();
        index.delete(&ids(0..500)).unwrap();
        assert_eq!((index.len(), found(index, &rows[..DIM], 3)), (0, vec![]));
        index.insert(&ids(0..500), rows).unwrap();
        let after = index.stats().unwrap();
        assert_eq!((after.len, after.capacity, after.device_bytes), (500, before.capacity, before.device_bytes));
    });
}

#[test]
fn four_survivors_are_padded_with_no_id() {
    with_points(200, |index, rows| {
        index.delete(&ids(4..200)).unwrap();
        let mut hits = index.search(&rows[..DIM], 10).unwrap().ids;
        hits[..4].sort_unstable();
        assert_eq!(hits, [0, 1, 2, 3, -1, -1, -1, -1, -1, -1]);
    });
}

#[test]
fn two_hundred_copies_are_all_found() {
    let others = smooth(DIM, 1000, 1);
    let copy = &others[..DIM];
    let rows: Vec<f32> =
        others.chunks(DIM).enumerate().flat_map(|(i, row)| if i % 5 == 0 { copy } else { row }).copied().collect();
    for_both_graphs(
        DIM,
        |options| options.degree(16),
        |index| {
            index.insert(&ids(0..1000), &rows).unwrap();
            let mut hits = found(index, copy, 200);
            hits.sort_unstable();
            assert_eq!(hits, (0..1000).step_by(5).collect::<Vec<Id>>());
        },
    );
}

#[test]
fn one_tight_cluster_per_batch_keeps_recall() {
    let (centres, spread) = (smooth(DIM, 12, 1), smooth(DIM, 600, 2));
    let rows: Vec<f32> = (0..600 * DIM).map(|i| centres[i / (50 * DIM) * DIM + i % DIM] + spread[i] / 50.0).collect();
    let queries: Vec<f32> = rows.chunks(DIM).step_by(10).flatten().map(|value| value + 0.05).collect();
    for_both_graphs(
        DIM,
        |options| options.degree(16).beam(32),
        |index| {
            for first in (0..600).step_by(50) {
                index.insert(&ids(first..first + 50), &rows[first * DIM..][..50 * DIM]).unwrap();
            }
            assert!(recall(index, (&queries).into(), 10, SearchOptions::new) >= 0.99);
        },
    );
}

#[test]
fn a_tiny_index_gives_exact_results() {
    for count in [0, 1, 2, 7, 8, 9, 101] {
        for_both_graphs(
            1,
            |options| options,
            |index| {
                index.insert(&ids(0..count), &(0..count).map(|i| i as f32).collect::<Vec<_>>()).unwrap();
                assert_eq!(found(index, &[-1.0], 10), ids(0..count.min(10)));
            },
        );
    }
}

#[test]
fn a_strict_filter_gives_all_that_it_allows() {
    with_points(1000, |index, rows| {
        for step in [2, 10, 100, 334] {
            let allowed: Vec<Id> = (0..1000).step_by(step).collect();
            let options = || SearchOptions::new().beam(24).filter(Filter::allow(allowed.clone()));
            assert!(recall(index, rows[..20 * DIM].into(), 10, options) >= 0.98, "one in {step}");
        }
        let none = SearchOptions::new().filter(Filter::allow(Vec::new()));
        assert_eq!(index.search_with(&rows[..DIM], 2, &none).unwrap().ids, [NO_ID; 2]);
    });
}

#[test]
fn inner_product_copes_with_large_norms_that_arrive_last() {
    let rows: Vec<f32> = smooth(DIM, 600, 1)
        .iter()
        .enumerate()
        .map(|(i, value)| value * 10f32.powf((i / DIM) as f32 / 150.0 - 3.0))
        .collect();
    for_both_graphs(
        DIM,
        |options| options.metric(Metric::InnerProduct).degree(16).beam(100),
        |index| {
            for first in (0..600).step_by(100) {
                index.insert(&ids(first..first + 100), &rows[first * DIM..][..100 * DIM]).unwrap();
            }
            assert!(recall(index, (&smooth(DIM, 20, 2)).into(), 10, SearchOptions::new) >= 0.95);
        },
    );
}

#[test]
fn zero_and_tiny_vectors_score_finitely_under_cosine() {
    for_both_graphs(
        2,
        |options| options.metric(Metric::Cosine),
        |index| {
            index.insert(&[0, 1, 2], &[0.0f32, 0.0, 1e-20, 0.0, -3.0, 0.0]).unwrap();
            let hits = index.search(&[2e-20f32, 0.0, 0.0, 0.0], 3).unwrap();
            assert_eq!(hits.ids[..3], [1, 0, 2]);
            let expected = [1.0, 0.0, -1.0, 0.0, 0.0, 0.0];
            assert!(
                hits.scores.iter().zip(expected).all(|(score, expected)| (score - expected).abs() < 1e-6),
                "{hits:?}"
            );
        },
    );
}

#[test]
fn an_overflowing_query_is_refused_and_the_next_one_works() {
    with_points(200, |index, rows| {
        assert_eq!(index.search(&[3e38f32; DIM], 3).unwrap_err().kind(), ErrorKind::InvalidVector);
        assert_eq!(found(index, &rows[..DIM], 1), [0]);
    });
}

#[test]
fn more_threads_than_streams_get_the_serial_answers() {
    with_points(200, |index, rows| {
        let serial: Vec<_> = rows.chunks(DIM).take(32).map(|query| found(index, query, 5)).collect();
        std::thread::scope(|scope| {
            for (query, expected) in rows.chunks(DIM).zip(&serial) {
                scope.spawn(move || (0..3).for_each(|_| assert_eq!(&found(index, query, 5), expected)));
            }
        });
    });
}

#[test]
fn writers_in_a_nearly_full_pool_each_read_back_their_own_vectors() {
    for_both_graphs(
        1,
        |options| options.max_capacity(40),
        |index| {
            std::thread::scope(|scope| {
                for thread in 0..8 {
                    scope.spawn(move || {
                        for round in 0..4 {
                            let own = ids(100 * thread + 5 * round..100 * thread + 5 * round + 5);
                            let rows: Vec<f32> = own.iter().map(|&id| id as f32).collect();
                            index.insert(&own, &rows).unwrap();
                            assert_eq!(index.get::<f32>(&own).unwrap(), rows);
                            index.delete(&own).unwrap();
                        }
                    });
                }
            });
        },
    );
}

#[test]
fn reused_slots_have_no_stale_edges() {
    with_points(300, |index, rows| {
        let dead = found(index, &rows[..DIM], 60);
        assert_eq!(index.delete(&dead.repeat(2)).unwrap(), 60);
        index.insert(&ids(300..360), &smooth(DIM, 60, 2)).unwrap();
        index.repair().unwrap();
        let report = index.check().unwrap();
        assert_eq!((report.edges_to_deleted, report.unreachable), (0, 0));
    });
}

#[test]
fn memory_stays_flat_under_churn_and_compact_returns_it() {
    with_points(500, |index, rows| {
        let full = index.stats().unwrap().device_bytes;
        index.delete(&ids(50..500)).unwrap();
        for round in 0..50 {
            index.upsert(&ids(round..round + 1), &rows[(100 + round) * DIM..][..DIM]).unwrap();
        }
        assert_eq!(index.stats().unwrap().device_bytes, full);
        index.compact().unwrap();
        assert!(index.stats().unwrap().device_bytes < full / 2);
    });
}

#[test]
fn a_forked_child_gets_an_error_and_not_a_hang() {
    let gpu = TestGpu::new(0);
    let options = small(1, GRAPHS[0]).device(gpu.choice());
    let index = Index::new(&options).unwrap();
    index.insert(&[7], &[1.0f32]).unwrap();
    // SAFETY: the child only calls the library, which takes no lock that it inherited, and leaves by `_exit`.
    let status = unsafe {
        let child = libc::fork();
        if child == 0 {
            libc::alarm(60);
            let refusals =
                [index.search(&[1.0f32], 1).err(), index.insert(&[8], &[2.0f32]).err(), Index::new(&options).err()];
            let refused =
                refusals.into_iter().all(|error| error.is_some_and(|error| error.kind() == ErrorKind::Unsupported));
            let auto = Index::new(&Options::new(1)).and_then(|index| index.stats());
            drop(index);
            libc::_exit(i32::from(!(refused && auto.is_ok_and(|stats| stats.fallback.is_some()))));
        }
        let mut status = -1;
        libc::waitpid(child, &mut status, 0);
        status
    };
    assert_eq!(status, 0);
    assert_eq!(found(&index, &[1.0], 1), [7]);
}
