//! Runbooks as people and other tools write them.

use crate::rig::{FILES, Folder, column, random, runbook, steps};

const STEPS: [&str; 6] = ["insert 0 200", "search", "delete 0 50", "replace 50 80 250 280", "insert 0 20", "search"];

fn folder() -> Folder {
    Folder::with_vectors(&random(300, 4, 1), &random(5, 4, 2))
}

/// The runbook as the command understands it.
fn understood(folder: &Folder, bytes: impl AsRef<[u8]>, flags: &str) -> String {
    folder.write("book.yaml", bytes);
    folder.ok(&format!("workload --base base.fbin --runbook book.yaml {flags}"))
}

#[test]
fn each_step_runs_in_its_order_on_its_half_open_range() {
    let folder = folder();
    folder.write("book.yaml", runbook(&STEPS));
    let results = folder.run(&format!("{FILES} --runbook book.yaml"));
    let operations: Vec<_> = steps(&results).iter().map(|step| step["operation"].as_str().unwrap()).collect();
    assert_eq!(operations, ["build", "search", "delete", "replace", "insert", "search"]);
    assert_eq!(column(&results, "count"), [200.0, 5.0, 50.0, 30.0, 20.0, 5.0]);
    assert_eq!(column(&results, "live"), [200.0, 200.0, 150.0, 150.0, 170.0, 170.0]);
    assert_eq!((&results["dataset"], &results["workload"]), (&"toy".into(), &"book".into()));
}

#[test]
fn key_order_quoting_numbering_and_other_keys_change_nothing() {
    let folder = folder();
    let loose = r#"---
# Steps from 0, out of order.
other: {max_pts: 1, 1: {operation: search}}
'toy':
  gt_url: "none"
  5: {"operation": 'search'}
  "0": {end: "200", start: 0, operation: "insert"}
  1: {operation: Search, note: ignored}
  '2': {start: '0', end: 5_0, operation: delete}
  3: {ids_end: 280, ids_start: 250, operation: replace, tags_end: 80, tags_start: 50}
  4: {operation: insert, start: 0, end: 20}
  max_pts: "200"
"#;
    let clean = understood(&folder, runbook(&STEPS), "");
    assert_eq!(understood(&folder, loose, "--dataset toy"), clean);
    assert_eq!(understood(&folder, &clean, ""), clean, "what it writes, it reads");
    assert!(
        clean.contains("  4:\n    operation: \"replace\"\n    tags_start: 50\n    tags_end: 80\n    ids_start: 250\n")
    );

    folder.write("book.yaml", loose);
    folder.refuses(&format!("run {FILES} --runbook book.yaml"), &["book.yaml", "--dataset", "\"other\", \"toy\""]);
    folder.refuses(&format!("run {FILES} --runbook book.yaml --dataset sift"), &["no data set \"sift\""]);
    assert_eq!(column(&folder.run(&format!("{FILES} --runbook book.yaml --dataset toy")), "step")[0], 0.0);
}

#[test]
fn byte_order_marks_utf16_and_any_line_end_read_like_a_clean_file() {
    let (folder, text) = (folder(), runbook(&STEPS).replace("toy", "größe"));
    let clean = understood(&folder, &text, "");
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect::<Vec<_>>();
    for end in ["\n", "\r\n", "\r"] {
        for mark in ["", "\u{feff}"] {
            let saved = format!("{mark}{}", text.replace('\n', end));
            let utf32 = saved.chars().flat_map(|character| u32::from(character).to_le_bytes()).collect();
            for bytes in [utf16(&saved, u16::to_le_bytes), utf16(&saved, u16::to_be_bytes), utf32, saved.into()] {
                assert_eq!(understood(&folder, bytes, "--dataset größe"), clean, "{end:?} {mark:?}");
            }
        }
    }
    assert_eq!(understood(&folder, [b"# caf\xe9\n", text.as_bytes()].concat(), ""), clean);
    let warning = folder.both("workload --base base.fbin --runbook book.yaml").1;
    assert!(warning.contains("book.yaml: line 1") && warning.contains("UTF-8"), "{warning}");
}

#[test]
fn a_wrong_step_gets_a_message_that_names_the_file_the_step_and_the_cause() {
    let folder = folder();
    let refuses = |text: &str, words: &[&str]| {
        folder.write("book.yaml", text);
        folder.refuses(&format!("run {FILES} --runbook book.yaml"), &[&["book.yaml"], words].concat());
    };
    let cases = [
        ("upsert 0 1", "\"upsert\""),
        ("insert 100", "no end"),
        ("insert 200 150", "start 200 is above end 150"),
        ("insert 100 301", "only 300 rows of base.fbin"),
        ("insert 100 4294967400", "only 300 rows"),
        ("insert -1 5", "start is \"-1\""),
        ("insert 100 1.500", "end is \"1.500\""),
        ("insert 99 120", "id 99, which is already live"),
        ("delete 90 101", "id 100, which is not live"),
        ("replace 95 105 200 210", "id 100, which is not live"),
        ("replace 0 10 200 205", "10 tags 5 ids"),
    ];
    for (step, cause) in cases {
        refuses(&runbook(&["insert 0 100", step]), &["step 2", cause]);
    }
    let good = runbook(&STEPS);
    refuses(&good.replace("  3:", "  9:"), &["step 3 is missing"]);
    refuses(&good.replace("  1:", "  7:"), &["step 1 is missing"]);
    refuses(&good.replace("  3:", "  '2':"), &["step 2 stands twice"]);
    refuses(&good.replace("  3:", "  2:"), &["duplicated key"]);
    refuses(&good.replace("  6:", "  six:"), &["\"six\""]);
    refuses(&good.replace("  6:", "6:"), &["step 6 stands outside"]);
    refuses(&good.replace("  6:\n", "    6:\n  "), &["step 6 stands inside"]);
    refuses(&good.replace("operation: search", "op: search"), &["step 2", "no operation"]);
    refuses(&good.replace("100000", "many"), &["max_pts is \"many\""]);
    refuses("toy: [1, 2", &["not valid YAML"]);
    refuses("toy:\n  max_pts: 5\n", &["no numbered steps"]);
    refuses("", &["no data set"]);
    refuses(&format!("My runbook\n\n{good}"), &["\"My runbook\"", "title", "before line 2"]);
    refuses(&good.replace(':', "="), &["`key: value`"]);
    refuses(&good.replace("    end: 200", "\tend: 200"), &["line 5", "start: 0", "tab"]);
    folder.refuses(&format!("run {FILES} --runbook base.fbin"), &["base.fbin"]);
}

#[test]
fn more_live_vectors_than_max_pts_is_a_warning() {
    let folder = folder();
    folder.write("book.yaml", runbook(&STEPS).replace("100000", "150"));
    assert!(
        folder.both(&format!("run {FILES} --runbook book.yaml")).1.contains("max_pts is 150, but its steps make 200")
    );
}
