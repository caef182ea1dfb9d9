//! Help, streams, exit codes and output files.

use std::process::Stdio;

use crate::rig::{FILES, Folder, field, random};

const TINY: &str = "run --rows 100 --dim 2 --query-rows 2";

#[test]
fn every_command_has_examples_in_its_help() {
    for command in ["", "run", "report", "workload", "build", "search", "info", "check", "devices"] {
        assert!(Folder::new().ok(&format!("{command} --help")).contains(&format!("Examples:\n  grand {command}")));
    }
}

#[test]
fn the_manual_names_every_flag() {
    let manual = include_str!("../../docs/cli.md");
    for command in ["run", "report", "workload", "build", "search", "check"] {
        let help = Folder::new().ok(&format!("{command} -h"));
        let flags = help.split(|c: char| !c.is_ascii_lowercase() && c != '-').filter(|word| word.starts_with("--"));
        for flag in flags.filter(|flag| !["--help", "--k"].contains(flag)) {
            assert!(manual.contains(&format!("{flag} ")) || manual.contains(&format!("{flag}`")), "{command} {flag}");
        }
    }
}

#[test]
fn with_no_files_it_makes_its_own_vectors_and_keeps_results_apart_from_progress() {
    let folder = Folder::new();
    let (table, progress) = folder.both("run --rows 1000 --json results.json");
    for name in ["insert", "delete", "search", "overall", "recall@10", "peak memory"] {
        assert!(field(&table, name).starts_with(|first: char| first.is_ascii_digit()), "{table}");
    }
    assert!(progress.contains("Running 201 steps") && !table.contains("Running"));
    assert!(folder.text("results.json").contains("\n  \"mean_recall\": "));
    assert_eq!(folder.both(&format!("{TINY} --quiet")).1, "");
}

#[test]
fn a_bad_flag_fails_with_its_remedy() {
    let cases = [
        ("--pattern spiral", "insert-heavy"),
        ("--graph hnsw", "vamana, cagra"),
        ("--metric hamming", "l2, ip, cosine"),
        ("--device tpu", "cuda"),
        ("--device cuda:999", "error: "),
        ("-k 0", "1 to 16384"),
        ("--degree 1", "2 to 256"),
        ("--degree 257 --system freshdiskann", "2 to 256"),
        ("--knob beam", "NAME=VALUE"),
        ("--knob speed=11 --system tombstone-cagra", "build_beam"),
        ("--target-recall 95", "such as 0.95"),
        ("--target-recall 0.9 --beam 10", "cannot be used with"),
        ("--pattern sliding --runbook book.yaml", "cannot be used with"),
        ("--system freshdiskann --graph cagra", "leave out --graph"),
        ("--delete-list 0.1", "--system freshdiskann"),
        ("--tombstones 0.1", "--system tombstone-cagra"),
    ];
    for (flags, remedy) in cases {
        Folder::new().refuses(&format!("{TINY} {flags}"), &[remedy]);
    }
    Folder::new().refuses("run --dim 40000", &["--dim is 40000"]);
}

#[test]
fn an_output_is_checked_before_the_work_and_never_replaces_an_input() {
    let folder = Folder::with_vectors(&random(100, 2, 1), &random(2, 2, 2));
    let base = folder.read("base.fbin");
    folder.refuses(&format!("run {FILES} --json absent/results.json"), &["absent/results.json", "folder"]);
    folder.refuses(&format!("run {FILES} --json ./base.fbin"), &["also an input"]);
    folder.refuses("build --base base.fbin --output base.fbin", &["also an input"]);
    folder.refuses("workload --base base.fbin --reordered-base base.fbin", &["also an input"]);
    assert!(folder.read("base.fbin") == base && !folder.path("cache").exists());

    folder.write("results.json", "earlier");
    folder.refuses(&format!("run {FILES} --json results.json --degree 1"), &["degree"]);
    assert_eq!(folder.text("results.json"), "earlier");
}

#[test]
fn a_reader_that_leaves_early_is_no_failure_and_costs_no_result_file() {
    let folder = Folder::new();
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let mut command = folder.command(&format!("{TINY} --json results.json"));
    assert!(command.stdout(writer).stderr(Stdio::null()).status().unwrap().success());
    assert!(folder.text("results.json").contains("mean_recall"));
}

#[test]
fn devices_lists_the_cpu_and_what_auto_picks() {
    let listed = Folder::new().ok("devices");
    assert!(field(&listed, "cpu").ends_with(grand::simd_level()), "{listed}");
    let chosen = grand::Index::new(&grand::Options::new(1)).unwrap().stats().unwrap().device;
    assert!(field(&listed, "auto").starts_with(&chosen.to_string()), "{listed}");
    match grand::gpus() {
        Ok(gpus) => assert!(field(&listed, "cuda:0").starts_with(&gpus[0].name), "{listed}"),
        Err(reason) => assert_eq!(field(&listed, "cuda"), format!("none: {reason}")),
    }
}
