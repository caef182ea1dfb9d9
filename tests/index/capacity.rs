//! The pool's size: growth, the hard maximum, reserving, estimating and moving.

use grand::{DeviceChoice, ErrorKind, GraphKind, Index, MAX_CAPACITY, MAX_DIM, Preset};

use crate::support::*;

for_both_graphs!(a_full_index_refuses_new_ids_and_takes_upserts, small_deletes_wait_for_one_repair);

fn a_full_index_refuses_new_ids_and_takes_upserts(graph: GraphKind) {
    for most in [1, 2, 700] {
        let mut cloud = Cloud::new(16, 40);
        let index = built(&options(16, graph).max_capacity(most), &cloud.rows(most));
        let before = index.to_bytes().unwrap();
        refused(index.insert(&[9999], &cloud.rows(1)), ErrorKind::Full, &format!("max_capacity of {most}"));
        refused(index.upsert(&[0, 9999], &cloud.rows(2)), ErrorKind::Full, "1 new vectors");
        refused(index.reserve(most + 1), ErrorKind::Full, "max_capacity");
        assert!(index.to_bytes().unwrap() == before);

        let rows = cloud.rows(most);
        index.upsert(&ids(0..most), &rows).unwrap();
        assert!(index.get::<f32>(&ids(0..most)).unwrap() == rows);
        for id in 0..50 {
            index.delete(&[id]).unwrap();
            index.insert(&[id + most as i64], &cloud.rows(1)).unwrap();
        }
        assert_eq!((index.len(), index.stats().unwrap().capacity), (most, most));
        assert!(recall(&index, &cloud.rows(50), &beam(40)) >= 0.95);
        assert_sound(&index);
    }
}

fn small_deletes_wait_for_one_repair(graph: GraphKind) {
    let rows = Cloud::new(8, 41).rows(1000);
    let index = built(&options(8, graph).knob("repair_threshold", 0.01), &rows);
    let pending = |index: &Index| index.stats().unwrap().pending_deletes;
    index.delete(&ids(0..5)).unwrap();
    assert!(pending(&index) == 5 && index.check().unwrap().edges_to_deleted > 0);
    assert!(index.search(&rows[..40], 10).unwrap().ids.iter().all(|&id| id >= 5));
    index.delete(&ids(5..11)).unwrap();
    assert_eq!((pending(&index), index.check().unwrap().edges_to_deleted), (0, 0));
    index.delete(&[11]).unwrap();
    index.repair().unwrap();
    assert_eq!((pending(&index), index.check().unwrap().edges_to_deleted), (0, 0));

    let paper = built(&options(8, graph).preset(Preset::Paper), &rows);
    paper.delete(&[0]).unwrap();
    assert_eq!(pending(&paper), 0);
}

#[test]
fn single_inserts_grow_the_pool_geometrically() {
    let (index, mut cloud) = sample_index(GraphKind::Vamana, 4, 0);
    let mut capacities = Vec::new();
    for id in 0..2000 {
        index.insert(&[id], &cloud.rows(1)).unwrap();
        capacities.push(index.stats().unwrap().capacity);
    }
    capacities.dedup();
    assert!(capacities.len() < 16 && capacities[capacities.len() - 1] <= 4000, "{capacities:?}");
}

#[test]
fn reserving_prevents_growth_and_never_shrinks() {
    let (index, mut cloud) = sample_index(GraphKind::Vamana, 64, 10);
    index.reserve(1000).unwrap();
    index.reserve(5).unwrap();
    assert!(index.stats().unwrap().host_bytes >= 1000 * index.row_bytes());
    index.insert(&ids(10..1000), &cloud.rows(990)).unwrap();
    assert_eq!(index.stats().unwrap().capacity, 1000);
}

#[test]
fn a_capacity_that_cannot_be_had_is_an_error_and_loses_nothing() {
    let options = options(MAX_DIM, GraphKind::Vamana);
    refused(Index::new(&options.clone().capacity(MAX_CAPACITY)), ErrorKind::OutOfMemory, "bytes");
    let mut cloud = Cloud::new(MAX_DIM, 42);
    let index = built(&options, &cloud.rows(3));
    let before = index.to_bytes().unwrap();
    refused(index.reserve(MAX_CAPACITY), ErrorKind::OutOfMemory, "bytes");
    assert!(index.to_bytes().unwrap() == before);
    assert_eq!(index.insert(&[3], &cloud.rows(1)).unwrap(), 1);
}

#[test]
fn the_estimate_is_close_to_the_bytes_of_the_filled_index() {
    for (dim, preset) in [(24, Preset::Tuned), (100, Preset::Tuned), (100, Preset::Paper)] {
        let options = options(dim, GraphKind::Vamana).preset(preset).degree(16).capacity(4000);
        let (estimate, index) = (options.estimate().unwrap(), built(&options, &Cloud::new(dim, 43).rows(4000)));
        // A compacted index has no scratch yet.
        index.compact().unwrap();
        let stats = index.stats().unwrap();
        assert!(stats.host_bytes.abs_diff(estimate.host_bytes) < stats.host_bytes / 10, "{estimate:?} for {stats:?}");
        assert_eq!((estimate.device_bytes, stats.device_bytes), (0, 0));
    }
}

#[test]
fn the_statistics_give_the_options_in_force() {
    let given = options(8, GraphKind::Cagra).degree(12).beam(21).capacity(70).max_capacity(99).threads(3).seed(5);
    let index = built(&given.clone().knob("alpha", 2).knob("wave", 9).knob("alpha", 3), &Cloud::new(8, 44).rows(60));
    let stats = index.stats().unwrap();
    assert_eq!(stats.options, given.knob("wave", 9).knob("alpha", 3));
    assert_eq!((stats.len, stats.capacity, stats.device, stats.fallback), (60, 70, DeviceChoice::Cpu, None));
    assert_eq!(stats.device_name, grand::simd_level());
    assert!(sample_index(GraphKind::Cagra, 8, 0).0.stats().unwrap().options.beam > 0);
}

#[test]
fn a_failed_move_loses_nothing() {
    let (index, _) = sample_index(GraphKind::Vamana, 8, 300);
    index.delete(&[7]).unwrap();
    let before = index.to_bytes().unwrap();
    refused(index.move_to(DeviceChoice::Cuda(9999)), ErrorKind::DeviceUnavailable, "");
    assert!(index.to_bytes().unwrap() == before);
    assert_eq!(index.stats().unwrap().options.device, DeviceChoice::Cpu);
}

#[test]
fn an_empty_index_compacts_to_nothing_and_fills_again() {
    let (index, mut cloud) = sample_index(GraphKind::Cagra, 32, 300);
    assert_eq!(index.clear().unwrap(), 300);
    index.compact().unwrap();
    assert!(index.stats().unwrap().host_bytes < 4096);
    index.insert(&ids(0..600), &cloud.rows(600)).unwrap();
    assert!(recall(&index, &cloud.rows(50), &beam(40)) >= 0.95);
}
