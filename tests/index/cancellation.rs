//! Progress, cancellation, and callbacks that misbehave.

use std::ops::ControlFlow::{self, Break, Continue};
use std::panic::{AssertUnwindSafe, catch_unwind};

use grand::{ErrorKind, Filter, GraphKind, Index, Preset, Progress, WriteOptions};

use crate::support::process::without_deadlock;
use crate::support::*;

for_both_graphs!(progress_rises_to_the_total, a_cancelled_write_keeps_a_prefix_and_says_how_long);

fn stop_at(rows: usize) -> impl FnMut(Progress) -> ControlFlow<()> {
    move |progress| if progress.done >= rows { Break(()) } else { Continue(()) }
}

fn progress_rises_to_the_total(graph: GraphKind) {
    for preset in [Preset::Tuned, Preset::Paper] {
        let (index, mut seen) = (Index::new(&options(8, graph).preset(preset).degree(8)).unwrap(), Vec::new());
        let mut record = |progress: Progress| {
            seen.push((progress.done, progress.total));
            // Cancelling what is finished does nothing.
            stop_at(1500)(progress)
        };
        let rows = Cloud::new(8, 70).rows(1500);
        assert_eq!(index.insert_with(&ids(0..1500), &rows, WriteOptions::new().progress(&mut record)).unwrap(), 1500);
        assert!(seen.len() > 3 && seen.is_sorted(), "{seen:?}");
        assert_eq!((seen[0], seen[seen.len() - 1]), ((0, 1500), (1500, 1500)));
    }
}

fn a_cancelled_write_keeps_a_prefix_and_says_how_long(graph: GraphKind) {
    let (index, mut cloud) = sample_index(graph, 8, 0);
    let (all, old, new) = (ids(0..2000), cloud.rows(2000), cloud.rows(2000));
    let cancelled = |write: &dyn Fn(WriteOptions<'_>) -> grand::Result<usize>| {
        let error =
            refused(write(WriteOptions::new().progress(&mut stop_at(300))), ErrorKind::Cancelled, "rows were applied");
        assert!((300..2000).contains(&error.applied()));
        assert_sound(&index);
        error.applied()
    };
    let inserted = cancelled(&|options| index.insert_with(&all, &old, options));
    assert_eq!(index.ids().unwrap(), all[..inserted]);
    index.insert(&all[inserted..], &old[inserted * 8..]).unwrap();

    let replaced = cancelled(&|options| index.upsert_with(&all, &new, options));
    assert!(index.get::<f32>(&all).unwrap() == [&new[..replaced * 8], &old[replaced * 8..]].concat());

    let deleted = cancelled(&|options| index.delete_with(&all[..1900], options));
    assert_eq!(index.ids().unwrap(), all[deleted..]);
    assert!(recall(&index, &cloud.rows(50), &beam(40)) >= 0.95);
}

#[test]
fn a_cancelled_bulk_build_leaves_an_empty_index_that_builds_again() {
    let index = Index::new(&options(8, GraphKind::Cagra).preset(Preset::Paper).degree(16)).unwrap();
    let (mut cloud, mut stop) = (Cloud::new(8, 71), stop_at(1));
    let rows = cloud.rows(2000);
    let result = index.insert_with(&ids(0..2000), &rows, WriteOptions::new().progress(&mut stop));
    assert_eq!(refused(result, ErrorKind::Cancelled, "0 of 2000").applied(), 0);
    assert_eq!((index.len(), index.stats().unwrap().pending_deletes), (0, 0));
    assert!(Index::from_bytes(&index.to_bytes().unwrap(), &on_cpu()).unwrap().is_empty());
    index.insert(&ids(0..2000), &rows).unwrap();
    assert!(recall(&index, &cloud.rows(50), &beam(64)) >= 0.95);
}

#[test]
fn a_callback_that_calls_back_in_gets_an_error() {
    struct Calling<'a>(&'a dyn Fn());
    impl std::io::Write for Calling<'_> {
        fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
            self.0();
            Ok(bytes.len())
        }
        fn flush(&mut self) -> std::io::Result<()> {
            Ok(())
        }
    }
    without_deadlock(|| {
        let (index, mut cloud) = sample_index(GraphKind::Vamana, 8, 2000);
        let ((other, _), queries) = (sample_index(GraphKind::Vamana, 8, 10), cloud.rows(100));
        let call_back = || {
            refused(index.delete(&[1]), ErrorKind::Unsupported, "callback may not call");
            refused(index.search(&queries, 1), ErrorKind::Unsupported, "callback may not call");
        };
        let mut progress = |_| {
            call_back();
            assert!(other.contains(1).unwrap());
            Continue(())
        };
        index.delete_with(&[0], WriteOptions::new().progress(&mut progress)).unwrap();
        // A save holds no lock while it writes.
        index.save_to_writer(Calling(&|| _ = index.upsert(&[2], &queries[..8]).unwrap())).unwrap();
        let filter = Filter::callback(|_| {
            call_back();
            true
        });
        index.search_with(&queries, 1, &beam(8).filter(filter)).unwrap();
        assert_eq!(index.delete(&[1]).unwrap(), 1);
    });
}

#[test]
fn a_panic_in_a_write_makes_later_calls_fail_and_one_in_a_search_does_not() {
    let (index, mut cloud) = sample_index(GraphKind::Vamana, 8, 1000);
    let (queries, panicking) = (cloud.rows(100), beam(0).filter(Filter::callback(|_| panic!("planted"))));
    assert!(catch_unwind(AssertUnwindSafe(|| index.search_with(&queries, 1, &panicking))).is_err());
    assert_eq!(index.delete(&[1]).unwrap(), 1);

    let write = || index.delete_with(&[2], WriteOptions::new().progress(&mut |_| panic!("planted")));
    assert!(catch_unwind(AssertUnwindSafe(write)).is_err());
    refused(index.search(&queries, 1), ErrorKind::Internal, "an earlier write panicked");
    refused(index.delete(&[3]), ErrorKind::Internal, "an earlier write panicked");
    refused(index.to_bytes(), ErrorKind::Internal, "an earlier write panicked");
}
