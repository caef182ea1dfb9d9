//! Ground truth against a plain computation in double precision, and its cache.

use std::collections::BTreeMap;

use crate::rig::{FILES, Folder, Rows, column, fbin, parse_runbook, random, read_fbin, runbook, words};

fn score(metric: &str, a: &[f32], b: &[f32]) -> f64 {
    let dot = |a: &[f32], b: &[f32]| a.iter().zip(b).map(|(&a, &b)| f64::from(a) * f64::from(b)).sum::<f64>();
    match metric {
        "l2" => dot(a, a) - 2.0 * dot(a, b) + dot(b, b),
        "ip" => dot(a, b),
        _ => dot(a, b) / (dot(a, a) * dot(b, b)).sqrt(),
    }
}

/// Checks one truth file against the vectors of the live ids.
fn check(file: &[u8], metric: &str, live: &BTreeMap<u32, &Vec<f32>>, queries: &Rows) {
    let words = words(file);
    assert_eq!(words[..2], [queries.len() as u32, 100]);
    let (ids, scores) = words[2..].split_at(queries.len() * 100);
    assert_eq!(ids.len(), scores.len());
    for ((query, ids), scores) in queries.iter().zip(ids.chunks(100)).zip(scores.chunks(100)) {
        let mut expected: Vec<_> = live.values().map(|row| score(metric, query, row)).collect();
        expected.sort_by(|a, b| if metric == "l2" { a.total_cmp(b) } else { b.total_cmp(a) });
        let held = expected.len().min(100);
        for ((id, &written), expected) in ids.iter().zip(scores).zip(expected) {
            assert!((score(metric, query, live[id]) - expected).abs() < 1e-6, "{metric}: id {id}");
            assert!((f64::from(f32::from_bits(written)) - expected).abs() < 1e-5, "{metric}: id {id}");
        }
        assert_eq!(ids[..held].iter().collect::<std::collections::BTreeSet<_>>().len(), held);
        assert!(ids[held..].iter().all(|&id| id == u32::MAX));
    }
}

#[test]
fn every_search_of_every_pattern_has_the_exact_top_100_of_its_live_set() {
    let queries = random(4, 6, 2);
    let cases = [("sliding", "l2"), ("interleaved", "ip"), ("expiration", "cosine"), ("clustered", "l2")];
    for (pattern, metric) in cases.into_iter().chain([("insert-heavy", "cosine")]) {
        let folder = Folder::with_vectors(&random(700, 6, 1), &queries);
        let flags = format!("--pattern {pattern} --metric {metric} --reordered-base moved.fbin --truth-folder truth");
        let steps = parse_runbook(&folder.ok(&format!("workload {FILES} {flags}")));
        let (base, mut live, mut checked) = (read_fbin(&folder.read("moved.fbin")), BTreeMap::new(), 0);
        for (number, (operation, range)) in (1..).zip(steps) {
            match &*operation {
                "insert" => live.extend(range.map(|row| (row as u32, &base[row]))),
                "delete" => live.retain(|&id, _| !range.contains(&(id as usize))),
                _ => {
                    check(&folder.read(&format!("truth/step{number}.gt100")), metric, &live, &queries);
                    checked += 1;
                }
            }
        }
        assert!(checked >= 10, "{pattern}");
    }
}

#[test]
fn truth_follows_replaced_and_reinserted_ids() {
    let (base, queries) = (random(400, 5, 3), random(6, 5, 4));
    let folder = Folder::with_vectors(&base, &queries);
    let steps =
        ["search", "insert 0 200", "replace 50 150 300 400", "search", "delete 0 180", "insert 60 70", "search"];
    folder.write("book.yaml", runbook(&steps));
    folder.ok(&format!("workload {FILES} --runbook book.yaml --truth-folder truth"));
    let own = |id: u32| (id, &base[id as usize]);
    let replaced = (0..200).map(own).chain((50..150).zip(&base[300..])).collect::<Vec<_>>();
    check(&folder.read("truth/step1.gt100"), "l2", &BTreeMap::new(), &queries);
    check(&folder.read("truth/step4.gt100"), "l2", &replaced.into_iter().collect(), &queries);
    check(&folder.read("truth/step7.gt100"), "l2", &(60..70).chain(180..200).map(own).collect(), &queries);
}

#[test]
fn reported_recall_is_the_share_of_true_neighbours_that_a_search_returns() {
    let (base, queries) = (random(2000, 48, 5), random(40, 48, 6));
    let folder = Folder::with_vectors(&base, &queries);
    folder.write("book.yaml", runbook(&["insert 0 2000", "search"]));
    let poor = "--degree 6 --beam 10 --device cpu";
    let reported = column(&folder.run(&format!("{FILES} --runbook book.yaml {poor}")), "recall")[0];

    // The same calls make the same graph.
    let options = grand::Options::new(48).degree(6).beam(10).capacity(2000).device(grand::DeviceChoice::Cpu);
    let index = grand::Index::new(&options).unwrap();
    index.insert(&(0..2000).collect::<Vec<_>>(), &base.concat()).unwrap();
    let found = index.search(&queries.concat(), 10).unwrap();
    let hits = queries.iter().zip(found.ids.chunks(10)).map(|(query, ids)| {
        let mut scores: Vec<_> = base.iter().map(|row| score("l2", query, row)).collect();
        scores.sort_by(f64::total_cmp);
        ids.iter().filter(|&&id| score("l2", query, &base[id as usize]) <= scores[9]).count()
    });
    assert_eq!(reported, hits.sum::<usize>() as f64 / 400.0);
    assert!(reported > 0.0 && reported < 0.9, "{reported}");
}

#[test]
fn any_of_many_copies_counts_as_a_hit() {
    let folder = Folder::with_vectors(&vec![vec![3.0, 4.0]; 900], &random(5, 2, 1));
    folder.write("book.yaml", runbook(&["insert 0 900", "delete 0 300", "insert 0 300", "search"]));
    assert_eq!(folder.run(&format!("{FILES} --runbook book.yaml"))["mean_recall"], 1.0);
}

#[test]
fn the_cache_answers_only_for_the_same_vectors_queries_workload_and_metric() {
    let (mut base, mut queries) = (random(200, 4, 1), random(5, 4, 2));
    let folder = Folder::with_vectors(&base, &queries);
    let is_cached = |flags: &str| folder.both(&format!("run {FILES} {flags}")).1.contains("is in the cache");
    assert!(!is_cached(""));
    assert!(is_cached("--graph cagra -k 5"));
    for other in ["--metric ip", "--pattern expiration", "--pattern expiration --seed 1", "--rows 150", "-k 101"] {
        assert!(!is_cached(other) && is_cached(other), "{other}");
    }
    assert!(!is_cached("--no-cache") && !is_cached("--cache elsewhere"));
    base[199][3] += 1.0;
    folder.write("base.fbin", fbin(&base));
    assert!(!is_cached(""));
    queries[4][3] += 1.0;
    folder.write("query.fbin", fbin(&queries));
    assert!(!is_cached(""));
}

#[test]
fn a_damaged_or_unwritable_cache_costs_only_time() {
    let folder = Folder::with_vectors(&random(200, 4, 1), &random(5, 4, 2));
    let expected = column(&folder.run(FILES), "recall");
    let entry = std::fs::read_dir(folder.path("cache/grand")).unwrap().next().unwrap().unwrap().path();
    let whole = std::fs::read(&entry).unwrap();
    for damaged in [whole[..100].to_vec(), [&[!whole[0]], &whole[1..]].concat()] {
        std::fs::write(&entry, damaged).unwrap();
        assert!(folder.both(&format!("run {FILES}")).1.contains("is damaged"));
        assert!(std::fs::read(&entry).unwrap() == whole);
    }
    assert_eq!(column(&folder.run(&format!("{FILES} --cache base.fbin/below")), "recall"), expected);
}
