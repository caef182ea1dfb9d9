//! Stopping the calls that pass over the whole index.

use std::cell::{Cell, RefCell};

use grand::device::cpu::work;
use grand::{DeviceChoice, ErrorKind, GraphKind, Index, Preset, Result, WriteOptions};

use crate::support::*;

for_both_graphs!(a_long_call_stops_at_any_ask_and_loses_nothing);

const COUNT: usize = 9000;

type Call = fn(&Index, &dyn Fn() -> bool) -> Result<()>;

const CALLS: [(&str, Call); 5] = [
    ("repair", Index::repair_with),
    ("compact", Index::compact_with),
    ("move", |index, stop| index.move_to_with(DeviceChoice::Cpu, stop)),
    ("check", |index, stop| index.check_with(stop).map(drop)),
    ("delete", |index, stop| index.delete_with(&ids(1000..1600), WriteOptions::new().stop_when(stop)).map(drop)),
];

/// The snapshot of an index with 1000 deletes pending, whose small waves cut a repair into many parts, and its rows.
fn with_pending_deletes(graph: GraphKind, preset: Preset) -> (Vec<u8>, Vec<f32>) {
    let options = options(8, graph).preset(preset).degree(16).knob("wave", 4).knob("repair_threshold", 0.2);
    let rows = Cloud::new(8, 72).rows(COUNT);
    let index = built(&options.knob("build_beam", 32), &rows);
    index.delete(&ids(0..1000)).unwrap();
    assert!(index.stats().unwrap().pending_deletes > 0);
    (index.to_bytes().unwrap(), rows)
}

fn loaded(snapshot: &[u8]) -> Index {
    Index::from_bytes(snapshot, &on_cpu().threads(1)).unwrap()
}

/// The work that a call which is never stopped has done at its start, at each ask and at its end.
fn work_at_asks(call: Call, index: &Index) -> Vec<u64> {
    let marks = RefCell::new(vec![work::done()]);
    let mark = || {
        marks.borrow_mut().push(work::done());
        false
    };
    call(index, &mark).unwrap();
    mark();
    marks.into_inner()
}

fn a_long_call_stops_at_any_ask_and_loses_nothing(graph: GraphKind) {
    let (snapshot, rows) = with_pending_deletes(graph, Preset::Tuned);
    for (name, call) in CALLS {
        let marks = work_at_asks(call, &loaded(&snapshot));
        let (asks, total) = (marks.len() - 2, marks[marks.len() - 1] - marks[0]);
        assert!(asks >= 8 && marks.windows(2).all(|pair| pair[1] - pair[0] <= total / 3), "{name}: {marks:?}");
        for last in (1..asks).step_by(asks / 5).chain([asks]) {
            let (index, asked) = (loaded(&snapshot), Cell::new(0));
            let stop = || asked.replace(asked.get() + 1) + 1 == last;
            let first = 1000 + refused(call(&index, &stop), ErrorKind::Cancelled, "cancelled").applied();
            assert_eq!(asked.get(), last, "{name}");
            assert_eq!(index.ids().unwrap(), ids(first..COUNT), "{name}");
            assert!(index.get::<f32>(&ids(first..COUNT)).unwrap() == rows[first * 8..], "{name}");
            assert_sound(&index);
            assert!(recall(&index, &rows[..800], &beam(40)) >= 0.95, "{name} at ask {last}");

            let again = loaded(&index.to_bytes().unwrap());
            again.repair().unwrap();
            assert_eq!((again.stats().unwrap().pending_deletes, again.check().unwrap().edges_to_deleted), (0, 0));
            assert_sound(&again);
        }
    }
}

#[test]
fn the_search_for_unreachable_vectors_stops_too() {
    let index = loaded(&with_pending_deletes(GraphKind::Vamana, Preset::Paper).0);
    index.repair().unwrap();
    let asked = Cell::new(0);
    refused(index.repair_with(&|| asked.replace(asked.get() + 1) == 2), ErrorKind::Cancelled, "cancelled");
    assert_sound(&index);
}

#[test]
fn a_stop_that_calls_back_in_gets_an_error() {
    let (index, _) = sample_index(GraphKind::Vamana, 8, 3000);
    for (_, call) in CALLS {
        let stop = || index.delete(&[0]).is_err_and(|error| error.kind() == ErrorKind::Unsupported);
        refused(call(&index, &stop), ErrorKind::Cancelled, "cancelled");
    }
}
