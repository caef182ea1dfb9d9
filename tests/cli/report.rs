//! `grand report`.

use serde_json::{Value, json};

use crate::rig::{FILES, Folder, random, runbook};

/// A folder, and a real result file for a test to change.
fn sample() -> (Folder, Value) {
    let folder = Folder::new();
    let results = folder.run("--rows 100 --dim 2 --query-rows 2");
    (folder, results)
}

fn save(folder: &Folder, name: &str, results: &Value, changes: Value) {
    folder.write(name, with(results.clone(), changes).to_string());
}

#[test]
fn the_table_gives_each_run_as_a_multiple_of_its_workloads_baselines() {
    let (folder, results) = sample();
    let runs = [("a", "grand", 800), ("a", "freshdiskann", 100), ("a", "tombstone-cagra", 400)];
    let more = [("b", "grand", 600), ("b", "freshdiskann", 300)];
    for (at, (workload, system, overall)) in runs.into_iter().chain(more).enumerate() {
        let changes =
            json!({"workload": workload, "system": system, "label": system, "throughput": {"overall": overall}});
        save(&folder, &format!("{at}.json"), &results, changes);
    }
    let table = folder.ok("report 0.json 1.json 2.json 3.json 4.json --format markdown");
    let ends = |start: &str, end: &str| table.lines().any(|line| line.starts_with(start) && line.ends_with(end));
    assert!(ends("| Workload |", "| vs FreshDiskANN | vs Tombstone CAGRA |"), "{table}");
    assert!(ends("| a | grand | 1.0000 |", "| 8.00x | 2.00x |") && ends("| b | grand |", "| 2.00x | - |"), "{table}");
    assert!(ends("| geometric mean | grand |", "| 4.00x | 2.00x |"), "{table}");
}

#[test]
fn runs_on_other_vectors_are_not_compared() {
    let (folder, results) = sample();
    save(&folder, "small.json", &results, json!({}));
    save(&folder, "large.json", &results, json!({"rows": 5000, "system": "freshdiskann", "label": "other"}));
    let table = folder.ok("report small.json large.json --format markdown");
    assert!(
        table.lines().any(|line| line.starts_with("| sliding, 100 rows | GrAND") && line.ends_with("| - |")),
        "{table}"
    );
    assert!(table.contains("| sliding, 5,000 rows | other |"), "{table}");
}

/// The table of one run for each set of changes.
fn table_of(changes: impl IntoIterator<Item = Value>) -> String {
    let (folder, results) = sample();
    let mut command = "report --format markdown".to_owned();
    for (at, changes) in changes.into_iter().enumerate() {
        save(&folder, &format!("{at}.json"), &results, changes);
        command += &format!(" {at}.json");
    }
    folder.ok(&command)
}

/// One cell of each row, counted from the left.
fn cells(table: &str, at: usize) -> Vec<&str> {
    table
        .lines()
        .skip(2)
        .take_while(|line| !line.is_empty())
        .map(|line| line.split('|').nth(at + 1).unwrap().trim())
        .collect()
}

fn with(mut run: Value, changes: Value) -> Value {
    changes.as_object().unwrap().iter().for_each(|(key, value)| run[key] = value.clone());
    run
}

#[test]
fn a_ratio_of_unlike_runs_is_marked_with_what_differs() {
    const RATIO: usize = 9;
    let ours = json!({"threads": 2, "mean_recall": 0.99, "throughput": {"overall": 1060}});
    let theirs = with(ours.clone(), json!({"system": "freshdiskann", "throughput": {"overall": 100}}));
    for (changes, what) in [
        (json!({"threads": 1}), "differ in thread counts,"),
        (json!({"mean_recall": 0.999}), "differ in recall,"),
        (json!({"device_name": "another"}), "differ in hardware,"),
        (json!({"threads": 1, "mean_recall": 0.9}), "differ in recall or thread counts,"),
    ] {
        let unlike = with(theirs.clone(), changes);
        let table = table_of([ours.clone(), unlike.clone()]);
        assert_eq!(cells(&table, RATIO), ["10.60x ‡", "1.00x"]);
        assert!(table.contains(what), "{table}");
        let slower = with(unlike, json!({"throughput": {"overall": 10}}));
        let table = table_of([ours.clone(), slower, theirs.clone()]);
        assert_eq!(cells(&table, RATIO), ["10.60x", "1.00x", "1.00x"], "the like run is chosen");
        assert!(!table.contains('‡'), "{table}");
    }

    let (target, second) = (json!({"target_recall": 0.9, "beam": null}), json!({"workload": "b"}));
    let overshot = with(with(theirs.clone(), target.clone()), json!({"mean_recall": 1.0}));
    assert_eq!(cells(&table_of([with(ours.clone(), target), overshot]), RATIO)[0], "10.60x");
    let worse = with(with(theirs.clone(), second.clone()), json!({"mean_recall": 0.5}));
    let table = table_of([ours.clone(), theirs, with(ours, second), worse]);
    assert_eq!(cells(&table, RATIO)[4], "10.60x ‡", "one unlike ratio marks the mean: {table}");
}

#[test]
fn runs_are_labelled_by_what_differs() {
    let run = |changes: Value| with(json!({"label": "A", "threads": 2, "beam": 10}), changes);
    let labels = |changes: Value| cells(&table_of([run(json!({})), run(changes)]), 1).join(" / ");
    assert_eq!(labels(json!({"threads": 1})), "A, 2 threads / A, 1 thread");
    assert_eq!(labels(json!({"beam": 20, "degree": 16})), "A, degree 32, beam 10 / A, degree 16, beam 20");
    assert_eq!(labels(json!({"knobs": {"alpha": "1.1"}})), "A / A, alpha=1.1");
    assert_eq!(labels(json!({"device": "cuda:0", "device_name": "a GPU"})), "A, on cpu / A, on cuda:0");
    assert_eq!(labels(json!({"label": "B", "degree": 16})), "A / B");
    assert_eq!(cells(&table_of([json!({}), json!({"seed": 7})]), 0), ["sliding, seed 0", "sliding, seed 7"]);
    assert_eq!(cells(&table_of([json!({}), json!({"steps": []})]), 0), ["sliding", "sliding #2"]);
}

#[test]
fn a_long_name_is_shortened_in_its_column_and_given_in_full_below() {
    let names = ["one", "two"].map(|end| format!("{}{end}", "experiments/".repeat(20)));
    let table = table_of(names.each_ref().map(|name| json!({"label": name, "dataset": name})));
    assert!([cells(&table, 0), cells(&table, 1)].concat().iter().all(|cell| cell.chars().count() <= 44), "{table}");
    assert!(cells(&table, 1)[1].ends_with("/two (4)") && table.contains(&format!("\n(4) {}\n", names[1])), "{table}");
}

#[test]
fn every_form_says_whose_the_baselines_are() {
    let (folder, results) = sample();
    save(&folder, "ours.json", &results, json!({}));
    save(&folder, "theirs.json", &results, json!({"system": "tombstone-cagra"}));
    for form in ["html", "svg", "markdown"] {
        assert!(folder.ok(&format!("report ours.json theirs.json --format {form}")).contains("own versions"), "{form}");
        assert!(!folder.ok(&format!("report ours.json --format {form}")).contains("own versions"), "{form}");
    }
}

#[test]
fn the_page_is_self_contained_and_draws_every_run() {
    let (folder, results) = sample();
    save(&folder, "one.json", &results, json!({}));
    folder.ok("report one.json one.json --output page.html");
    let page = folder.text("page.html");
    assert!(["<script", "src=", "href=", "url(", "@import", "NaN"].iter().all(|banned| !page.contains(banned)));
    for label in ["GrAND-Vamana (tuned)", "GrAND-Vamana (tuned) #2"] {
        let drawn = |shape: &str| -> Vec<_> {
            page.lines().filter(|line| line.ends_with(&format!("{label}</title></{shape}>"))).collect()
        };
        assert_eq!(drawn("rect").len(), 5, "four rates and the recall");
        let points: Vec<_> =
            drawn("path").iter().map(|path| path.matches('L').count()).filter(|&count| count > 2).collect();
        assert_eq!(points, [100, 200, 201, 100, 50, 50], "recall, overall, live, searches, inserts and deletes");
    }
}

#[test]
fn names_from_the_user_stay_text() {
    let (folder, results) = sample();
    let name = "<b x='1'>&\"|\u{1}\n*";
    let keys = ["label", "dataset", "workload", "device", "device_name", "metric", "element"];
    save(&folder, "odd.json", &results, keys.into_iter().map(|key| (key, name)).collect());
    for format in ["html", "svg"] {
        let text = folder.ok(&format!("report odd.json --format {format} --title <b>"));
        assert!(!text.contains("<b ") && !text.contains("<b>") && !text.contains('\u{1}'), "{format}");
        assert!(text.contains("&lt;b x=&#39;1&#39;&gt;&amp;&quot;|"), "{format}");
    }
    assert!(folder.ok("report odd.json --format markdown").contains("| \\<b x='1'\\>\\&\"\\|  \\* |"));
}

#[test]
fn the_outputs_name_chooses_its_form() {
    let (folder, results) = sample();
    save(&folder, "one.json", &results, json!({"a_later_field": 1}));
    for (name, start) in [("a.svg", "<svg xmlns="), ("a.md", "| Workload |"), ("a.html", "<!doctype html>")] {
        folder.ok(&format!("report one.json --output {name}"));
        assert!(folder.text(name).starts_with(start), "{name}");
    }
}

#[test]
fn a_run_with_one_step_or_no_search_is_still_drawn() {
    let folder = Folder::with_vectors(&random(50, 2, 1), &random(2, 2, 2));
    for (steps, recall) in
        [(&["insert 0 50"][..], Value::Null), (&["search"], 1.0.into()), (&["insert 0 0", "delete 0 0"], Value::Null)]
    {
        folder.write("book.yaml", runbook(steps));
        let results = folder.run(&format!("{FILES} --runbook book.yaml"));
        assert_eq!(results["mean_recall"], recall);
        save(&folder, "one.json", &results, json!({}));
        let page = folder.ok("report one.json");
        assert!(page.contains("Workload: book") && !page.contains("NaN") && !page.contains("inf"), "{page}");
    }
}

#[test]
fn a_result_file_may_be_saved_by_any_shell_but_must_be_one() {
    let (folder, results) = sample();
    save(&folder, "plain.json", &results, json!({}));
    folder.write(
        "wide.json",
        format!("\u{feff}{results}\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>(),
    );
    assert_eq!(folder.ok("report wide.json"), folder.ok("report plain.json"));
    save(&folder, "later.json", &results, json!({"format": 2}));
    folder.write("other.json", "{\"format\": 1}");
    folder.write("titled.json", format!("Computing ground truth\nRunning 201 steps\n{results}"));
    folder.refuses("report titled.json", &["titled.json", "\"Computing ground truth\"", "title", "before line 3"]);
    folder.refuses("report later.json", &["later.json", "later release"]);
    folder.refuses("report plain.json other.json", &["other.json", "not a result file"]);
}
