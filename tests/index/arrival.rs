//! Data as it really comes: recall does not depend on its order, its batches, or the scale, centre and spread of its
//! values.

use grand::{GraphKind, Id, Index, Metric, Options};

use crate::support::data::scaled;
use crate::support::*;

const DIM: usize = 32;
const ROWS: usize = 4000;
const QUERIES: usize = 400;
const ORDER_BEAM: usize = 32;

/// Gives a component from its row, its column and a plain value.
type Shape<'a> = &'a dyn Fn(usize, usize, f32) -> f32;

for_both_graphs!(
    recall_does_not_depend_on_the_order_or_the_batches,
    recall_does_not_depend_on_scale_or_centre,
    codes_keep_up_with_stored_vectors_on_awkward_data,
    short_codes_keep_up_on_wide_vectors_that_turn_tight,
    recall_survives_a_drift_to_another_scale_and_centre,
    recall_after_many_turnovers_is_that_of_a_fresh_build,
);

/// An index of `rows` in the given order: a batch of `first`, then batches of `later`.
fn streamed(options: &Options, rows: &[f32], order: &[Id], first: usize, later: usize) -> Index {
    let index = Index::new(options).unwrap();
    for batch in [&order[..first]].into_iter().chain(order[first..].chunks(later)) {
        let vectors: Vec<_> = batch.iter().flat_map(|&id| &rows[id as usize * DIM..][..DIM]).copied().collect();
        index.insert(batch, &vectors).unwrap();
    }
    index
}

#[track_caller]
fn assert_level(name: &str, recall: f64, reference: f64) {
    assert!(reference >= 0.9 && recall >= reference - 0.01, "{name}: {recall} against {reference}");
}

fn recall_does_not_depend_on_the_order_or_the_batches(graph: GraphKind) {
    let (options, mut cloud) = (options(DIM, graph), Cloud::new(DIM, 20));
    let (rows, queries, given) = (cloud.rows(ROWS), cloud.rows(QUERIES), ids(0..ROWS));
    let sorted_by = |key: &dyn Fn(&[f32]) -> f32| {
        let (mut order, key) = (given.clone(), |id: Id| key(&rows[id as usize * DIM..][..DIM]));
        order.sort_by(|&a, &b| key(a).total_cmp(&key(b)));
        order
    };
    let norm = |row: &[f32]| row.iter().map(|value| value * value).sum::<f32>();
    let reference = recall(&built(&options, &rows), &queries, &beam(ORDER_BEAM));
    for (name, order, first, later) in [
        ("along an axis", sorted_by(&|row| row[0]), 500, 500),
        ("outwards", sorted_by(&norm), 500, 500),
        ("inwards", sorted_by(&|row| -norm(row)), 500, 500),
        ("one at a time", given.clone(), 1, 1),
        ("two, then the rest", given.clone(), 2, ROWS),
        ("most, then by tens", given.clone(), 3000, 10),
    ] {
        assert_level(
            name,
            recall(&streamed(&options, &rows, &order, first, later), &queries, &beam(ORDER_BEAM)),
            reference,
        );
    }
}

fn recall_does_not_depend_on_scale_or_centre(graph: GraphKind) {
    let mut cloud = Cloud::new(DIM, 21);
    let (rows, queries) = (cloud.rows(ROWS), cloud.rows(QUERIES));
    let recall_at = |metric: Metric, scale: f32, centre: f32| {
        let moved = |rows: &[f32]| rows.iter().map(|value| value * scale + centre).collect::<Vec<_>>();
        recall(&built(&options(DIM, graph).metric(metric), &moved(&rows)), &moved(&queries), &beam(32))
    };
    for metric in [Metric::L2, Metric::InnerProduct, Metric::Cosine] {
        let reference = recall_at(metric, 1.0, 0.0);
        for scale in [1e-14, 1e14] {
            assert_level(&format!("{metric} times {scale:e}"), recall_at(metric, scale, 0.0), reference);
        }
        if metric == Metric::L2 {
            assert_level("far from the origin", recall_at(metric, 1.0, 1e4), reference);
        }
    }
}

fn codes_keep_up_with_stored_vectors_on_awkward_data(graph: GraphKind) {
    let mut cloud = Cloud::new(DIM, 22);
    let (plain, centres) = (cloud.rows(ROWS + QUERIES), scaled(&cloud.rows(8), 1000.0));
    let shapes: [(&str, Metric, Shape<'_>); 9] = [
        ("plain", Metric::L2, &|_, _, value| value),
        ("one wide column", Metric::L2, &|_, column, value| if column == 3 { value * 300.0 } else { value }),
        ("a column of two far values", Metric::L2, &|row, column, value| {
            value + if column == 3 { 1e3 * (row % 2) as f32 } else { 0.0 }
        }),
        ("outliers", Metric::L2, &|row, _, value| if row % 97 == 0 { value * 1e5 } else { value }),
        ("heavy tails", Metric::L2, &|_, _, value| value.powi(3)),
        ("tight clusters far apart", Metric::L2, &|row, column, value| centres[row % 8 * DIM + column] + value),
        ("mixed scales", Metric::L2, &|row, _, value| value * 10f32.powi(row as i32 % 4)),
        ("a narrow cone", Metric::Cosine, &|_, _, value| value + 100.0),
        ("uneven norms", Metric::InnerProduct, &|row, _, value| value * (1 + row % 7) as f32),
    ];
    for (name, metric, shape) in shapes {
        let shaped: Vec<_> = plain.iter().enumerate().map(|(at, &value)| shape(at / DIM, at % DIM, value)).collect();
        let (rows, queries) = shaped.split_at(ROWS * DIM);
        let recall_with = |codes: bool, width: usize| {
            recall(&built(&options(DIM, graph).metric(metric).knob("codes", codes), rows), queries, &beam(width))
        };
        assert_level(name, recall_with(true, 48), recall_with(false, 32));
    }
}

fn short_codes_keep_up_on_wide_vectors_that_turn_tight(graph: GraphKind) {
    const WIDE: usize = 300;
    for metric in [Metric::L2, Metric::Cosine, Metric::InnerProduct] {
        let (options, mut cloud) = (options(WIDE, graph).metric(metric), Cloud::with_directions(WIDE, 32, 25));
        let (coded, plain) = (Index::new(&options).unwrap(), Index::new(&options.knob("codes", false)).unwrap());
        let centre = cloud.rows(1);
        for (first, spread) in [(0, 1.0), (1500, 0.1)] {
            let centre = scaled(&centre, 1.0 - spread);
            let (rows, queries) = (cloud.around(&centre, spread, 1500), cloud.around(&centre, spread, 200));
            let loaded = Index::from_bytes(&coded.to_bytes().unwrap(), &on_cpu()).unwrap();
            for index in [&coded, &plain, &loaded] {
                index.insert(&ids(first..first + 1500), &rows).unwrap();
            }
            assert!(loaded.to_bytes().unwrap() == coded.to_bytes().unwrap());
            assert_level(&metric.to_string(), recall(&coded, &queries, &beam(60)), recall(&plain, &queries, &beam(40)));
            // A beam of k has no room of its own for the results that codes rank too low.
            let [narrow, reference] = [&coded, &plain].map(|index| recall(index, &queries, &beam(10)));
            assert!(narrow >= reference - 0.02, "{metric} at a beam of k: {narrow} against {reference}");
        }
    }
}

/// Slides a window of `WINDOW` rows over `rows`, and compares it with a fresh build of the last window.
fn assert_window_ends_fresh(graph: GraphKind, rows: &[f32], queries: &[f32]) {
    const WINDOW: usize = 2000;
    const STEP: usize = 200;
    let options = options(DIM, graph).max_capacity(WINDOW + WINDOW / 5);
    let index = built(&options, &rows[..WINDOW * DIM]);
    for first in (WINDOW..rows.len() / DIM).step_by(STEP) {
        index.insert(&ids(first..first + STEP), &rows[first * DIM..][..STEP * DIM]).unwrap();
        index.delete(&ids(first - WINDOW..first - WINDOW + STEP)).unwrap();
    }
    index.repair().unwrap();
    let report = index.check().unwrap();
    assert!(report.is_sound() && report.unreachable == 0 && report.edges_to_deleted == 0, "{report:?}");
    let fresh = built(&options, &rows[rows.len() - WINDOW * DIM..]);
    assert_level("the window", recall(&index, queries, &beam(32)), recall(&fresh, queries, &beam(32)));
}

fn recall_survives_a_drift_to_another_scale_and_centre(graph: GraphKind) {
    for (centre, spread) in [(500.0, 100.0), (0.5, 0.001)] {
        let mut cloud = Cloud::new(DIM, 23);
        let rows = [cloud.rows(2000), cloud.around(&[centre], spread, 2000)].concat();
        assert_window_ends_fresh(graph, &rows, &cloud.around(&[centre], spread, QUERIES));
    }
}

fn recall_after_many_turnovers_is_that_of_a_fresh_build(graph: GraphKind) {
    let mut cloud = Cloud::new(DIM, 24);
    assert_window_ends_fresh(graph, &cloud.rows(42_000), &cloud.rows(QUERIES));
}
