//! GrAND and both baselines on the CPU.

use serde_json::Value;

use crate::rig::{FILES, Folder, column, number, random, runbook, steps};

const SYSTEMS: [&str; 6] = [
    "--graph vamana",
    "--graph cagra",
    "--graph vamana --preset paper",
    "--graph cagra --preset paper",
    "--system freshdiskann",
    "--system tombstone-cagra",
];

const SMALL: &str = "--rows 1500 --dim 12 --query-rows 20 --device cpu";

/// The numbers of the steps in which a baseline consolidated.
fn consolidations(results: &Value) -> Vec<f64> {
    let busy = steps(results).iter().filter(|step| number(&step["consolidation_seconds"]) > 0.0);
    busy.map(|step| number(&step["step"])).collect()
}

#[test]
fn every_system_keeps_its_recall_through_a_sliding_window() {
    let folder = Folder::new();
    for system in SYSTEMS {
        let results = folder.run(&format!("{SMALL} {system} --beam 64"));
        assert!(number(&results["min_recall"]) > 0.9, "{system}: {}", results["min_recall"]);
        assert!(number(&results["peak_memory_bytes"]) > 750.0 * 12.0 * 4.0, "{system}");
    }
}

#[test]
fn both_baselines_run_every_pattern_and_metric() {
    let folder = Folder::new();
    for system in &SYSTEMS[4..] {
        for (pattern, metric) in
            [("interleaved", "ip"), ("expiration", "cosine"), ("clustered", "l2"), ("insert-heavy", "l2")]
        {
            let results = folder.run(&format!("{SMALL} {system} --pattern {pattern} --metric {metric}"));
            assert!(number(&results["mean_recall"]) > 0.9, "{system} {pattern}: {}", results["mean_recall"]);
        }
    }
}

#[test]
fn every_system_survives_being_emptied_refilled_and_replaced() {
    let folder = Folder::with_vectors(&random(200, 4, 1), &random(8, 4, 2));
    let story = ["search", "insert 0 3", "search", "insert 3 60", "delete 0 60", "search", "insert 5 5", "insert 0 60"];
    let end = ["search", "replace 0 60 100 160", "search", "replace 10 12 0 2", "delete 20 60", "search"];
    folder.write("book.yaml", runbook(&[&story[..], &end].concat()));
    for system in SYSTEMS {
        let results = folder.run(&format!("{FILES} --runbook book.yaml --device cpu {system}"));
        assert!(number(&results["min_recall"]) > 0.9, "{system}: {:?}", column(&results, "recall"));
    }
}

#[test]
fn the_baselines_have_the_papers_parameters() {
    for (system, graph, degree, beam) in [("freshdiskann", "vamana", 32, 100), ("tombstone-cagra", "cagra", 64, 256)] {
        let results = Folder::new().run(&format!("--rows 100 --dim 2 --query-rows 1 --system {system}"));
        let found = ["system", "graph", "preset", "degree", "beam"].map(|key| results[key].clone());
        assert_eq!(found, [Value::from(system), graph.into(), "paper".into(), degree.into(), beam.into()]);
    }
}

#[test]
fn freshdiskann_merges_when_its_delete_list_or_its_temporary_indexes_are_full() {
    let run = |flags: &str| consolidations(&Folder::new().run(&format!("{SMALL} --system freshdiskann {flags}")));
    // The window's nth delete is step 4n, and the list holds 20 of them.
    assert_eq!(run(""), [80.0, 160.0]);
    assert_eq!(run("--delete-list 0.1"), [40.0, 80.0, 120.0, 160.0, 200.0]);
    // The temporary indexes hold all that is inserted between them, so the last insert fills the last.
    assert_eq!(run("--delete-list 1"), [198.0]);
    assert_eq!(run("--pattern insert-heavy"), [100.0]);
}

#[test]
fn tombstones_are_consolidated_when_they_reach_their_share_of_the_graph() {
    let run = |flags: &str| Folder::new().run(&format!("{SMALL} --system tombstone-cagra --degree 16 {flags}"));
    // 13 segments beside 50 are the first to be a fifth of all.
    assert_eq!(consolidations(&run("")), [52.0, 104.0, 156.0]);
    let (never, often) = (run("--tombstones 1 --beam 10"), run("--tombstones 0.01 --beam 10"));
    assert_eq!((&never["consolidations"], &often["consolidations"]), (&0.into(), &50.into()));
    let last = |results: &Value| *column(results, "recall").last().unwrap();
    assert!(
        last(&never) < 0.8 && last(&often) > 0.9,
        "tombstones take up to half of the beam: {} {}",
        last(&never),
        last(&often)
    );
}

#[test]
fn totals_are_those_of_the_steps_with_consolidation_counted_and_the_build_left_out() {
    let results = Folder::new().run(&format!("{SMALL} --system freshdiskann"));
    let close = |a: f64, b: f64| (a / b - 1.0).abs() < 1e-6;
    for operation in ["build", "insert", "delete", "search", "overall"] {
        let counts = |step: &&Value| step["operation"] == operation || operation == "overall" && step["step"] != 1;
        let sum = |key: &str| steps(&results).iter().filter(counts).map(|step| number(&step[key])).sum::<f64>();
        assert!(close(number(&results["throughput"][operation]), sum("count") / sum("seconds")), "{operation}");
    }
    assert!(steps(&results).iter().all(|step| number(&step["seconds"]) >= number(&step["consolidation_seconds"])));
    assert!(close(number(&results["consolidation_seconds"]), column(&results, "consolidation_seconds").iter().sum()));
    assert!(close(number(&results["mean_recall"]), column(&results, "recall").iter().sum::<f64>() / 100.0));
}

#[test]
fn a_target_recall_picks_a_beam_that_reaches_it_where_the_next_narrower_does_not() {
    let folder = Folder::with_vectors(&random(1500, 32, 1), &random(40, 32, 2));
    folder
        .write("book.yaml", runbook(&["insert 0 1400", "search", "delete 0 150", "search", "insert 0 150", "search"]));
    for system in ["--graph vamana", "--system freshdiskann", "--system tombstone-cagra"] {
        let flags = format!("{FILES} --runbook book.yaml --device cpu --degree 12 {system}");
        let results = folder.run(&format!("{flags} --target-recall 0.9"));
        assert!(number(&results["min_recall"]) >= 0.9, "{system}");
        let (beam, recall) = (column(&results, "beam")[2] as usize, column(&results, "recall")[2]);
        let at = |beam: usize| column(&folder.run(&format!("{flags} --beam {beam}")), "recall")[2];
        let narrower = (1..beam).rfind(|rung| rung + rung.div_ceil(16) <= beam).unwrap();
        assert!(at(beam) == recall && at(narrower) < 0.9, "{system}: beam {beam}");
    }
    let (table, warning) =
        folder.both(&format!("run {FILES} --runbook book.yaml --degree 4 --target-recall 1 --max-beam 12"));
    assert!(warning.contains("3 searches stayed below") && table.contains("12 on average"), "{table}{warning}");
}

#[test]
fn a_run_repeats_on_any_number_of_threads() {
    let folder = Folder::new();
    for system in ["--graph cagra", "--system freshdiskann", "--system tombstone-cagra"] {
        let flags = format!("{SMALL} {system} --pattern interleaved --degree 8 --beam 10");
        let recalls = |threads: usize| column(&folder.run(&format!("{flags} --threads {threads}")), "recall");
        assert_eq!(recalls(1), recalls(3), "{system}");
    }
}
