//! Search codes change what a walk reads, and neither its scores nor, by much, its recall.

use grand::{DeviceChoice, GraphKind, Index, Metric, SearchOptions};

use crate::data::{METRICS, ids, recall, small, smooth};
use crate::gpu::TestGpu;

const DIM: usize = 80;
const COUNT: usize = 1200;
const QUERIES: usize = 40;

/// Moves a graph that the CPU built on the rows to the GPU, and compares its searches with and without codes.
fn assert_codes_keep_recall(case: &str, metric: Metric, change: impl Fn(usize, f32) -> f32) {
    let values: Vec<_> = smooth(DIM, COUNT + QUERIES, 1).into_iter().enumerate().map(|(at, x)| change(at, x)).collect();
    let ((rows, queries), gpu) = (values.split_at(COUNT * DIM), TestGpu::new(1));
    let [plain, coded] = [false, true].map(|codes| {
        let options = small(DIM, GraphKind::Vamana).degree(16).metric(metric).device(DeviceChoice::Cpu);
        let index = Index::new(&options.knob("codes", codes)).unwrap();
        index.insert(&ids(0..COUNT), rows).unwrap();
        index.move_to(gpu.choice()).unwrap();
        index
    });
    let [expected, seen] = [&plain, &coded].map(|index| recall(index, queries.into(), 10, SearchOptions::new));
    assert!(seen >= expected - 0.02, "{case} under {metric}: {seen} against {expected}");

    let (hits, last) = (coded.search(queries, 10).unwrap(), &queries[(QUERIES - 1) * DIM..]);
    let alone = coded.search(last, 10).unwrap();
    assert_eq!(alone.ids, hits.ids[(QUERIES - 1) * 10..], "{case} under {metric}");
    let all = coded.search_with(last, COUNT, &SearchOptions::new().exact(true)).unwrap();
    for (id, score) in alone.ids.iter().zip(alone.scores) {
        assert_eq!(score, all.scores[all.ids.iter().position(|other| other == id).unwrap()], "{case} under {metric}");
    }
}

#[test]
fn codes_keep_recall_and_exact_scores_under_every_metric() {
    METRICS.into_iter().for_each(|metric| assert_codes_keep_recall("smooth", metric, |_, x| x));
}

#[test]
fn data_that_codes_cannot_tell_apart_is_walked_again_on_the_rows() {
    assert_codes_keep_recall("far from the origin", Metric::L2, |_, x| 3000.0 + x);
    assert_codes_keep_recall(
        "one huge component",
        Metric::Cosine,
        |at, x| if at.is_multiple_of(DIM) { 5000.0 } else { x },
    );
    assert_codes_keep_recall("tiny and huge rows", Metric::L2, |at, x| x * [1e-12, 1.0, 1e12][at / DIM % 3]);
    assert_codes_keep_recall("zero rows", Metric::Cosine, |at, x| if (at / DIM).is_multiple_of(9) { 0.0 } else { x });
}
