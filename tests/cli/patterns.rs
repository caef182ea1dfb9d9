//! Each pattern against the paper's description of it.

use std::collections::BTreeSet;

use crate::rig::{FILES, Folder, Rows, column, number, parse_runbook, random, read_fbin, steps};

const SIZE: usize = 13_000;
const BATCH: usize = SIZE / 100;

/// A step's first letter, and its rows in the user's file.
type Batch = (char, BTreeSet<usize>);

/// The pattern over `base`, read back from its runbook and reordered vectors.
fn batches(base: &Rows, flags: &str) -> Vec<Batch> {
    // The first component tells a row's place, and is too small to matter to distances.
    let marked: Rows = (0..).zip(base).map(|(row, rest)| [&[row as f32 / 1e6], &rest[..]].concat()).collect();
    let folder = Folder::with_vectors(&marked, &marked[..1].to_vec());
    let runbook = folder.ok(&format!("workload --base base.fbin --reordered-base moved.fbin {flags}"));
    let moved = read_fbin(&folder.read("moved.fbin"));
    let step = |(operation, range): (String, std::ops::Range<usize>)| {
        (operation.chars().next().unwrap(), moved[range].iter().map(|row| (row[0] * 1e6).round() as usize).collect())
    };
    parse_runbook(&runbook).into_iter().map(step).collect()
}

fn plain(flags: &str) -> Vec<Batch> {
    batches(&vec![vec![]; SIZE], flags)
}

fn segments(first: usize, end: usize) -> BTreeSet<usize> {
    (first * BATCH..end * BATCH).collect()
}

fn letters(batches: &[Batch]) -> String {
    batches.iter().map(|(letter, _)| letter).collect()
}

#[test]
fn sliding_inserts_segment_t_plus_50_and_deletes_segment_t_with_a_search_after_each() {
    let mut expected = vec![('i', segments(0, 50))];
    for t in 0..50 {
        expected.extend([('i', segments(t + 50, t + 51)), ('s', BTreeSet::new())]);
        expected.extend([('d', segments(t, t + 1)), ('s', BTreeSet::new())]);
    }
    assert!(plain("--pattern sliding") == expected);
}

#[test]
fn interleaved_draws_half_inserts_three_tenths_searches_and_a_fifth_deletes() {
    let folder = Folder::with_vectors(&random(200, 2, 1), &random(1, 2, 2));
    let mut operations = Vec::new();
    for seed in 0..12 {
        let results = folder.run(&format!("{FILES} --pattern interleaved --seed {seed}"));
        let stream = &steps(&results)[1..];
        assert!(stream.iter().all(|step| step["operation"] == "search" || step["count"] == 2), "uniform batches");
        assert_eq!(stream.last().unwrap()["operation"], "insert", "it ends when nothing is left to insert");
        operations.extend(stream.iter().map(|step| step["operation"].clone()));
    }
    for (operation, expected) in [("insert", 0.5), ("search", 0.3), ("delete", 0.2)] {
        let share = operations.iter().filter(|&name| name == operation).count() as f64 / operations.len() as f64;
        assert!((share - expected).abs() < 0.04, "{operation}: {share}");
    }
}

#[test]
fn interleaved_deletes_live_vectors_of_any_age() {
    let (mut live, mut deleted) = (BTreeSet::new(), BTreeSet::new());
    for (letter, rows) in plain("--pattern interleaved") {
        match letter {
            'i' => live.extend(rows),
            _ => deleted.extend(rows.into_iter().inspect(|row| assert!(live.remove(row)))),
        }
    }
    assert_eq!(live.len() + deleted.len(), SIZE);
    assert!((0..70).all(|segment| !deleted.is_disjoint(&segments(segment, segment + 1))));
}

#[test]
fn expiration_deletes_ten_thirteenths_of_each_cycle_ten_cycles_later() {
    let batches = plain("--pattern expiration");
    assert_eq!(letters(&batches), format!("i{}{}", "is".repeat(9), "isds".repeat(41)));
    let of = |kind: char| batches.iter().filter(move |(letter, _)| *letter == kind).map(|(_, rows)| rows);
    assert!(of('i').cloned().eq([segments(0, 50)].into_iter().chain((50..100).map(|at| segments(at, at + 1)))));
    assert!(of('i').zip(of('d')).all(|(born, expired)| expired.is_subset(born)));
    let share = of('d').flatten().count() as f64 / of('i').take(41).flatten().count() as f64;
    assert!((share - 10.0 / 13.0).abs() < 0.015, "{share}");
}

#[test]
fn clustered_slides_a_window_of_32_over_64_clusters_with_a_search_for_each_hundredth() {
    let base = random(SIZE, 2, 3);
    let batches = batches(&base, "--pattern clustered");
    let stream = &batches[1..];
    assert!(stream.chunks(2).all(|pair| pair[0].1.len() <= BATCH && pair[0].0 != 's' && pair[1].0 == 's'));

    let writes: Vec<_> = stream.iter().step_by(2).collect();
    let clusters: Vec<_> = writes.chunk_by(|a, b| a.0 == b.0).collect();
    assert_eq!(clusters.iter().map(|cluster| cluster[0].0).collect::<String>(), "id".repeat(32));
    assert!(clusters.iter().all(|cluster| cluster[..cluster.len() - 1].iter().all(|batch| batch.1.len() == BATCH)));
    let all = |kind: char| -> BTreeSet<_> { writes.iter().filter(|w| w.0 == kind).flat_map(|w| w.1.clone()).collect() };
    assert!(all('d') == batches[0].1);
    assert_eq!(all('i').len() + all('d').len(), SIZE);

    // Tiles of a sixty-fourth of the square have a variance of 26. Random groups would have 1,666.
    let mut squares = 0.0;
    for (cluster, axis) in clusters.iter().flat_map(|cluster| [(cluster, 0), (cluster, 1)]) {
        let values: Vec<f32> = cluster.iter().flat_map(|batch| &batch.1).map(|&row| base[row][axis]).collect();
        let mean = values.iter().sum::<f32>() / values.len() as f32;
        squares += values.iter().map(|value| (value - mean).powi(2)).sum::<f32>();
    }
    assert!(squares / (SIZE as f32) < 31.0, "{}", squares / SIZE as f32);
}

#[test]
fn insert_heavy_fills_the_index_with_nine_inserts_to_a_search() {
    let batches = plain("--pattern insert-heavy");
    assert_eq!(letters(&batches), format!("i{}", "iiiiiiiiis".repeat(10)));
    assert!(batches.iter().flat_map(|(_, rows)| rows).copied().eq(0..SIZE));
}

#[test]
fn a_seed_decides_each_random_pattern() {
    let base = random(1000, 2, 4);
    for pattern in ["interleaved", "expiration", "clustered"] {
        let seeded = |flags: &str| batches(&base, &format!("--pattern {pattern} {flags}"));
        assert!(seeded("--seed 1") == seeded("--seed 1 --threads 1"), "{pattern}");
        assert!(seeded("--seed 1") != seeded("--seed 2"), "{pattern}");
    }
}

#[test]
fn every_pattern_inserts_each_row_of_a_small_uneven_or_constant_set() {
    for base in [random(100, 3, 5), random(257, 3, 5), vec![vec![1.0; 3]; 120]] {
        let folder = Folder::with_vectors(&base, &random(3, 3, 6));
        for pattern in ["sliding", "interleaved", "expiration", "clustered", "insert-heavy"] {
            let results = folder.run(&format!("{FILES} --pattern {pattern} --beam 300"));
            let inserts = steps(&results)
                .iter()
                .filter(|step| ["build", "insert"].map(Some).contains(&step["operation"].as_str()));
            assert_eq!(inserts.map(|step| number(&step["count"])).sum::<f64>(), base.len() as f64, "{pattern}");
            assert!(column(&results, "recall").iter().all(|&recall| recall == 1.0), "{pattern}");
        }
    }
}

#[test]
fn a_pattern_that_cannot_be_made_or_written_says_why() {
    let folder = Folder::with_vectors(&random(300, 2, 1), &random(1, 2, 2));
    folder.refuses(&format!("run {FILES} --rows 99"), &["base.fbin", "at least 100 rows"]);
    folder.refuses("workload --base base.fbin --pattern clustered", &["--reordered-base"]);
    folder.refuses("workload --base base.fbin --reordered-base moved.u8bin", &["moved.u8bin", "float32"]);
}
