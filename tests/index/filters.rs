//! Filtered search: the same answers in every form, at every selectivity, wherever the admitted vectors lie.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use grand::{Bitset, Filter, GraphKind, Id, Index};

use crate::support::*;

for_both_graphs!(recall_holds_at_every_selectivity, admitted_vectors_far_from_the_query_are_found);

fn bits(len: usize, is_set: impl Fn(usize) -> bool) -> Vec<u8> {
    let byte = |first: usize| (0..8).fold(0, |byte, bit| byte | u8::from(is_set(first + bit)) << bit);
    (0..len).step_by(8).map(byte).collect()
}

fn recall_holds_at_every_selectivity(graph: GraphKind) {
    let (index, mut cloud) = sample_index(graph, 24, 10_000);
    let (queries, mut ranks) = (cloud.rows(100), ids(0..10_000));
    cloud.rng.shuffle(&mut ranks);
    for admitted in [1, 10, 100, 1000, 2000, 3000, 5000, 9000, 9900] {
        let admits = |id: Id| ranks[id as usize] < admitted;
        let (allowed, denied): (Vec<_>, Vec<_>) = (0..10_000).partition(|&id| admits(id));
        let (set, clear) = (bits(10_000, |id| admits(id as Id)), bits(10_000, |id| !admits(id as Id)));
        let truth = index.search_with(&queries, 10, &exact().filter(Filter::allow(&allowed))).unwrap();
        for filter in [
            Filter::allow(&allowed),
            Filter::deny(&denied),
            Filter::bitset(Bitset::new(&set, 10_000)),
            Filter::bitset(Bitset::new(&clear, 10_000).set_admits(false)),
            Filter::callback(admits),
        ] {
            let options = beam(32).filter(filter);
            assert_eq!(index.search_with(&queries, 10, &options.clone().exact(true)).unwrap(), truth);
            let recall = recall(&index, &queries, &options);
            assert!(recall >= 0.95, "{recall} with {admitted} admitted by {options:?}");
        }
    }
}

fn admitted_vectors_far_from_the_query_are_found(graph: GraphKind) {
    let mut cloud = Cloud::new(24, 50);
    // The queries lie among the first half, and only the second is admitted: in a cloud of its own, or just beside.
    for distance in [20.0, 1.0] {
        let index = built(&options(24, graph), &[cloud.rows(3000), cloud.around(&[distance], 1.0, 3000)].concat());
        let recall = recall(&index, &cloud.rows(100), &beam(32).filter(Filter::callback(|id| id >= 3000)));
        assert!(recall >= 0.95, "{recall} at {distance}");
    }
}

#[test]
fn a_lax_filter_is_walked_and_not_scanned() {
    let (index, mut cloud) = sample_index(GraphKind::Vamana, 8, 5000);
    let asked = AtomicUsize::new(0);
    let filter = Filter::callback(|id| {
        asked.fetch_add(1, Relaxed);
        id % 2 == 0
    });
    index.search_with(&cloud.rows(1), 10, &beam(32).filter(filter)).unwrap();
    assert!(asked.load(Relaxed) < 1000, "the filter was asked about {asked:?} ids");
}

#[test]
fn a_bitset_covers_its_run_and_gives_its_verdict_outside() {
    let extremes = [Id::MIN, Id::MIN + 1, Id::MAX - 1, Id::MAX];
    let all: Vec<Id> = (-400..400).filter(|&id| id != -1).chain(extremes).collect();
    let index = Index::new(&options(1, GraphKind::Vamana)).unwrap();
    index.insert(&all, &(0..all.len()).map(|at| at as f32).collect::<Vec<_>>()).unwrap();
    // The last byte has bits of both kinds past the length.
    let (bytes, is_set) = (bits(80, |bit| bit % 3 == 0), |bit: i128| bit % 3 == 0);
    for (first, len) in [(0, 75), (-30, 64), (390, 75), (Id::MIN, 75), (Id::MAX - 3, 75), (5, 0)] {
        for (set_admits, outside) in [(true, false), (true, true), (false, false), (false, true)] {
            let bitset = Bitset::new(&bytes, len).first_id(first).set_admits(set_admits).outside_admits(outside);
            let admits = |&id: &Id| match i128::from(id) - i128::from(first) {
                bit if (0..i128::from(len)).contains(&bit) => is_set(bit) == set_admits,
                _ => outside,
            };
            let found = index.search_with(&[0.0f32], 1000, &beam(0).filter(Filter::bitset(bitset.clone()))).unwrap();
            assert_eq!(found.row(0).0, all.iter().copied().filter(admits).collect::<Vec<_>>(), "{bitset:?}");
        }
    }
}

#[test]
fn an_id_list_may_be_unsorted_repeated_and_unknown() {
    let index = built(&options(1, GraphKind::Vamana), &[0.0, 1.0, 2.0, 3.0, 4.0]);
    index.delete(&[4]).unwrap();
    let found = |filter| index.search_with(&[0.0f32], 3, &beam(0).filter(filter)).unwrap().ids;
    assert_eq!(found(Filter::allow(&[3, 99, 1, 3, -1, 4])), [1, 3, -1]);
    assert_eq!(found(Filter::deny(vec![3, 99, 1, 3, -1])), [0, 2, -1]);
}

#[test]
fn a_bitset_costs_few_more_distances_than_no_filter_wherever_its_vectors_lie() {
    const ROWS: usize = 40_000;
    let mut cloud = Cloud::new(24, 51);
    let (rows, queries, mut shuffled) = (cloud.rows(ROWS), cloud.rows(100), ids(0..ROWS));
    let index =
        Index::from_bytes(&built(&options(24, GraphKind::Vamana), &rows).to_bytes().unwrap(), &on_cpu().threads(1))
            .unwrap();
    let unfiltered = work_of(|| index.search_with(&queries, 10, &beam(32)));
    cloud.rng.shuffle(&mut shuffled);
    for percent in [2, 5, 12, 30] {
        let at_random = bits(ROWS, |id| shuffled[id] < (ROWS * percent / 100) as Id);
        // Slabs that are far thinner than the data, and one that is not.
        let in_slabs = |width: f32| bits(ROWS, |id| (rows[id * 24] / width).rem_euclid(1.0) < percent as f32 / 100.0);
        for (place, set) in [at_random, in_slabs(1.0), in_slabs(8.0)].iter().enumerate() {
            let options = beam(32).filter(Filter::bitset(Bitset::new(set, ROWS as u64)));
            let (recall, work) =
                (recall(&index, &queries, &options), work_of(|| index.search_with(&queries, 10, &options)));
            assert!(recall >= 0.95, "{recall} with {percent}% admitted in place {place}");
            let list: Vec<_> =
                ids(0..ROWS).into_iter().filter(|id| set[*id as usize / 8] >> (id % 8) & 1 == 1).collect();
            let by_list = beam(32).filter(Filter::allow(&list));
            assert!(
                crate::support::recall(&index, &queries, &by_list) >= 0.95,
                "a list of {percent}% in place {place}"
            );
            let listed = work_of(|| index.search_with(&queries, 10, &by_list));
            assert!(2 * listed < 3 * work, "a list of {percent}% takes {listed} distances, and a bitset {work}");
            assert!(
                place > 0 || work < 3 * unfiltered,
                "{work} distances against {unfiltered}, with {percent}% admitted"
            );
        }
    }
}

#[test]
fn one_long_scan_can_be_stopped_and_is_exact_if_it_is_not() {
    // Each value stands in both parts of the scan, so that ties must be settled across them.
    let rows: Vec<_> = (0..140_000).map(|at| (at % 70_001) as f32).collect();
    let (index, queries, asked) =
        (built(&options(1, GraphKind::Vamana).degree(4), &rows), [65_000.0], AtomicUsize::new(0));
    let count = || asked.fetch_add(1, Relaxed) == usize::MAX;
    let found = index.search_with(&queries, 9, &exact().stop_when(count)).unwrap();
    assert_eq!(found, index.search_with(&queries, 9, &exact()).unwrap());
    assert!(asked.swap(0, Relaxed) >= 2);
    let stopped = index.search_with(&queries, 9, &exact().stop_when(|| asked.fetch_add(1, Relaxed) > 0));
    assert_eq!(stopped.unwrap_err().kind(), grand::ErrorKind::Cancelled);
}
