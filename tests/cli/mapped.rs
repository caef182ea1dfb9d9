//! `--mapped`: rows in files instead of memory.

use std::process::Command;

use crate::rig::{FILES, Folder, body, column, fbin, field, random, runbook};

#[test]
fn mapped_rows_give_the_same_answers_and_leave_no_file() {
    let folder = Folder::with_vectors(&random(600, 24, 1), &random(5, 24, 2));
    std::fs::create_dir(folder.path("rows")).unwrap();
    let mapped = "--mapped --row-folder rows";
    let [plain, on_disk] = ["", mapped].map(|flags| {
        folder.ok(&format!("build --base base.fbin --device cpu --output index.grand {flags}"));
        assert_eq!(field(&folder.ok(&format!("check index.grand {flags}")), "verdict"), "sound");
        let results = folder.run(&format!("{FILES} --device cpu --beam 10 {flags}"));
        assert_eq!(results["mapped"], !flags.is_empty());
        (
            folder.ok(&format!("search index.grand --device cpu --queries query.fbin {flags}")),
            column(&results, "recall"),
        )
    });
    assert_eq!(plain, on_disk);
    assert_eq!(std::fs::read_dir(folder.path("rows")).unwrap().count(), 0);

    folder.refuses(&format!("run {FILES} --mapped --row-folder absent"), &["absent"]);
    folder.refuses(&format!("run {FILES} --row-folder rows"), &["--mapped"]);
    folder.refuses(&format!("run {FILES} {mapped} --system freshdiskann"), &["--system grand"]);
}

#[test]
fn a_mapped_run_fits_a_data_limit_below_its_vectors_and_its_ground_truth() {
    const ROWS: usize = 3_000;
    const DIM: usize = 8_192;
    let folder = Folder::new();
    let base = random(ROWS, DIM, 1);
    // Rows of this format must be copied before an index can take them.
    folder.write("base.fvecs", body(&base, &(DIM as u32).to_le_bytes(), f32::to_le_bytes));
    folder.write("query.fbin", fbin(&base[..2].to_vec()));
    folder.write("rows.yaml", runbook(&["insert 0 3000", "search"]));
    folder.write("searches.yaml", runbook(&[&["insert 0 1"][..], &["search"; 130]].concat()));

    let limit = format!("ulimit -d {}; exec \"$@\"", ROWS * DIM * 4 / 1024 - 1);
    for flags in [
        "--base base.fvecs --queries query.fbin --runbook rows.yaml --degree 4 --knob build_beam=8",
        "--rows 100 --dim 2 --query-rows 1000 --runbook searches.yaml",
    ] {
        let run = |mapped: &str| {
            let grand = folder.command(&format!("run {flags} --device cpu --threads 1 --no-cache {mapped}"));
            let mut shell = Command::new("sh");
            shell.args(["-c", &limit, "sh"]).arg(grand.get_program()).args(grand.get_args());
            // The stacks of a thread for each core would count against the limit.
            shell.current_dir(folder.path("")).env("RAYON_NUM_THREADS", "1").output().unwrap()
        };
        let (plain, mapped) = (run(""), run("--mapped --row-folder ."));
        assert!(mapped.status.success(), "{flags}: {}", String::from_utf8_lossy(&mapped.stderr));
        assert_eq!(plain.status.code(), Some(1), "{flags}: the limit must be one that a plain run exceeds");
    }
}
