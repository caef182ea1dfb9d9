//! A row that was written is found: after local deletes, in any order of arrival, and under inner product.
//!
//! These are small forms of the index suite's cases, and look at the walk itself, not at the scan behind it.

use grand::device::mix;
use grand::{DeviceChoice, GraphKind, Id, Index, Metric, Options, SearchOptions};

use crate::data::{GRAPHS, ids, small, smooth};
use crate::gpu::TestGpu;

/// Runs `test` on an index of each graph that holds `rows` and lies on a GPU. The CPU builds it, to save time.
fn on_both_graphs(options: impl Fn(GraphKind) -> Options, rows: &[f32], test: impl Fn(&Index)) {
    for (seed, graph) in (0..).zip(GRAPHS) {
        let (gpu, index) = (TestGpu::new(seed), Index::new(&options(graph).device(DeviceChoice::Cpu)).unwrap());
        index.insert(&ids(0..rows.len() / index.dim()), rows).and_then(|_| index.move_to(gpu.choice())).unwrap();
        test(&index);
        assert!(index.check().unwrap().is_sound());
    }
}

/// The share of the exact nearest ten that one walk finds.
fn walk_recall(index: &Index, queries: &[f32]) -> f64 {
    let truth = index.search_with(queries, 10, &SearchOptions::new().exact(true)).unwrap().ids;
    let found = index.walk(queries, 10).unwrap();
    let hits = found
        .chunks(10)
        .zip(truth.chunks(10))
        .map(|(found, truth)| found.iter().filter(|id| truth.contains(id)).count());
    hits.sum::<usize>() as f64 / truth.len() as f64
}

/// Uniform values from -1 to 1.
fn noise(seed: u32, count: usize) -> impl Iterator<Item = f32> {
    (0..count as u32).map(move |at| mix(seed, at) as f32 / u32::MAX as f32 * 2.0 - 1.0)
}

#[test]
fn a_write_among_deleted_rows_is_found() {
    let line: Vec<_> = (0..700).map(|at| at as f32).collect();
    // At a threshold of 1 nothing is repaired, so the walk alone must cope.
    on_both_graphs(
        |graph| small(1, graph).knob("repair_threshold", 1),
        &line,
        |index| {
            for (id, start) in (1000..).zip([50, 260, 470]) {
                let middle = [start as f32 + 40.5];
                index.delete(&ids(start..start + 80)).and_then(|_| index.insert(&[id], &middle)).unwrap();
                assert_eq!(index.walk(&middle, 1).unwrap(), [id]);
            }
        },
    );
}

#[test]
fn a_hot_id_is_never_missed() {
    let rows = smooth(16, 2000, 1);
    on_both_graphs(
        |graph| small(16, graph).knob("repair_threshold", 1),
        &rows,
        |index| {
            for round in 0..40 {
                index.upsert(&[7], &rows[7 * 16..][..16]).unwrap();
                assert_eq!(index.walk(&rows[7 * 16..][..16], 1).unwrap(), [7], "in round {round}");
            }
        },
    );
}

#[test]
fn tight_groups_that_arrive_in_order_are_linked_to_each_other() {
    const DIM: usize = 32;
    let centres: Vec<_> = noise(1, 40 * DIM).collect();
    let around = |seed, each: usize| {
        let centre = |at: usize| centres[at / (each * DIM) * DIM + at % DIM];
        noise(seed, 40 * each * DIM).enumerate().map(|(at, value)| centre(at) + value / 100.0).collect::<Vec<_>>()
    };
    let (rows, queries) = (around(2, 20), around(3, 1));
    on_both_graphs(
        |graph| small(DIM, graph).degree(16).beam(32).knob("entry_points", 4),
        &[],
        |index| {
            for first in (0..800).step_by(20) {
                index.insert(&ids(first..first + 20), &rows[first * DIM..][..20 * DIM]).unwrap();
            }
            assert!(walk_recall(index, &queries) >= 0.9, "{}", walk_recall(index, &queries));
        },
    );
}

#[test]
fn a_bias_column_does_not_hurt_the_inner_product() {
    const DIM: usize = 12;
    let with_bias = |count: usize, seed: u32, bias: &dyn Fn(f32) -> f32| {
        let values = smooth(DIM, count, seed).into_iter().zip(noise(seed, count * DIM)).enumerate();
        values.map(|(at, (value, noise))| if at % DIM == 0 { bias(noise) } else { value / 60.0 }).collect::<Vec<_>>()
    };
    let (rows, queries) = (with_bias(700, 1, &|noise| noise / 3.0 - 3.0), with_bias(30, 2, &|_| 1.0));
    on_both_graphs(
        |graph| small(DIM, graph).metric(Metric::InnerProduct).degree(12).beam(32),
        &[],
        |index| {
            index.insert(&ids(0..700), &rows).unwrap();
            assert!(walk_recall(index, &queries) >= 0.95, "{}", walk_recall(index, &queries));
        },
    );
}

#[test]
fn the_members_of_a_group_find_each_other_in_one_large_wave() {
    // Each of 300 new points has two close fellows, which lie far from it in the batch.
    let (old, centres) = (smooth(8, 1000, 1), smooth(8, 300, 2));
    let new: Vec<_> =
        noise(3, 900 * 8).enumerate().map(|(at, value)| centres[at % (300 * 8)] + value / 100.0).collect();
    on_both_graphs(
        |graph| small(8, graph),
        &old,
        |index| {
            index.insert(&ids(1000..1900), &new).unwrap();
            let found = index.walk(&centres[..60 * 8], 3).unwrap();
            let fellows = found.iter().enumerate().filter(|&(at, id)| (id - 1000) % 300 == (at / 3) as Id).count();
            assert!(fellows >= 178, "{fellows} of 180");
        },
    );
}
