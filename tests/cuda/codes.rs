//! Search codes change what a walk reads, and neither its scores nor, by much, its recall.

use grand::device::cpu::Cpu;
use grand::device::{Admit, Device, Layout, Prune, Queries, Rows, Search, Slot, State, Walk, mix};
use grand::{DeviceChoice, ElementType, GraphKind, Index, Metric, SearchOptions};

use crate::data::{METRICS, encode, ids, recall, small, smooth};
use crate::gpu::TestGpu;
use crate::script::{Script, slots};

#[test]
fn exact_codes_give_what_the_cpu_finds_on_the_rows() {
    for (dim, metric) in [(32, Metric::L2), (37, Metric::InnerProduct), (100, Metric::L2), (1100, Metric::L2)] {
        let (layout, count) = (Layout { dim, element: ElementType::F32, metric, degree: 8 }, 120);
        // A row of whole numbers that reach 127 is its own code. Rows 100 and on are copies.
        let value = |at: usize| {
            if at.is_multiple_of(dim) { -127.0 } else { (mix(5, (at % (100 * dim)) as u32) % 31) as f32 - 15.0 }
        };
        let (rows, gpu) = (encode(layout.element, (0..count * dim).map(value)), TestGpu::new(dim as u64));
        let devices: [Box<dyn Device>; 2] =
            [Box::new(Cpu::new(layout, 1)), Box::new(gpu.device(layout).with_codes(true))];
        let [expected, seen] = devices.map(|device| {
            let mut script = Script::new(device, rows.clone());
            script.wire(70);
            let rule = Prune { keep: 8, strict_first: true, alpha: 1.2, fill: false };
            script.link(&slots(95..105), Walk { beam: 12, keep: 20, mates: 2 }, rule);
            script.set_states(&[Slot(3)], State::Hidden);
            let queries = Queries { rows: Rows::Host(&rows), picks: &[3, 50, 119] };
            let hits = script.device.search(queries, &Search { k: 5, beam: 40, admit: Admit::All }).unwrap();
            let mut lists = vec![Slot::NONE; count * layout.degree];
            script.device.read_adjacency(0..count, &mut lists).unwrap();
            (hits, lists)
        });
        assert_eq!(seen, expected, "{layout:?}");
    }
}

const DIM: usize = 32;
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
