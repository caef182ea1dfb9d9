//! The field's vector files, whole, cut short and wrong.

use crate::rig::{Folder, Rows, bin, body, column, fbin, field, random, runbook};

const DIM: usize = 7;

fn vecs<const N: usize>(rows: &Rows, encode: impl Fn(f32) -> [u8; N]) -> Vec<u8> {
    body(rows, &(rows[0].len() as u32).to_le_bytes(), encode)
}

fn npy_with(fields: &str, body: &[u8]) -> Vec<u8> {
    let header = format!("{{{fields}, }}\n");
    [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), body].concat()
}

fn npy<const N: usize>(rows: &Rows, name: &str, encode: impl Fn(f32) -> [u8; N]) -> Vec<u8> {
    let fields = format!("'descr': '{name}', 'fortran_order': False, 'shape': ({}, {})", rows.len(), rows[0].len());
    npy_with(&fields, &body(rows, &[], encode))
}

/// An array in Fortran's order, as `numpy.save` writes a data frame's values.
fn npy_by_column<const N: usize>(rows: &Rows, name: &str, encode: impl Fn(f32) -> [u8; N]) -> Vec<u8> {
    let columns = (0..rows[0].len()).map(|at| rows.iter().map(|row| row[at]).collect()).collect();
    let fields = format!("'descr': '{name}', 'fortran_order': True, 'shape': ({}, {})", rows.len(), rows[0].len());
    npy_with(&fields, &body(&columns, &[], encode))
}

fn half(value: f32) -> [u8; 2] {
    grand::f16::from_f32(value).to_le_bytes()
}

fn brain(value: f32) -> [u8; 2] {
    grand::bf16::from_f32(value).to_le_bytes()
}

fn byte(value: f32) -> [u8; 1] {
    [value as u8]
}

fn double(value: f32) -> [u8; 8] {
    f64::from(value).to_le_bytes()
}

/// The same rows under the end of each kind of name.
fn encodings(rows: &Rows) -> Vec<(&'static str, Vec<u8>)> {
    vec![
        ("fbin", fbin(rows)),
        ("bin", fbin(rows)),
        ("1B.FBIN.crop_nb_1000", fbin(rows)),
        ("f16bin", bin(rows, half)),
        ("bf16bin", bin(rows, brain)),
        ("f64bin", bin(rows, double)),
        ("u8bin", bin(rows, byte)),
        ("i8bin", bin(rows, byte)),
        ("fvecs", vecs(rows, f32::to_le_bytes)),
        ("bvecs", vecs(rows, byte)),
        ("ivecs", vecs(rows, |value| (value as i32).to_le_bytes())),
        ("f2.npy", npy(rows, "<f2", half)),
        ("f4.npy", npy(rows, "<f4", f32::to_le_bytes)),
        ("f8.npy", npy(rows, "<f8", double)),
        ("big-f2.npy", npy(rows, ">f2", |value| grand::f16::from_f32(value).to_be_bytes())),
        ("big-f4.npy", npy(rows, ">f4", f32::to_be_bytes)),
        ("u4.npy", npy(rows, "<u4", |value| (value as u32).to_le_bytes())),
        ("u1.npy", npy(rows, "|u1", byte)),
        ("i1.npy", npy(rows, "|i1", byte)),
        ("i8.npy", npy(rows, "<i8", |value| (value as i64).to_le_bytes())),
    ]
}

/// The exact neighbours and scores from two files.
fn answers(folder: &Folder, base: &str, queries: &str) -> String {
    folder.ok(&format!("build --base {base} --output index.grand"));
    folder.ok(&format!("search index.grand --exact --queries {queries}"))
}

#[test]
fn every_format_gives_the_same_neighbours() {
    let (base, queries) = (random(120, DIM, 1), random(4, DIM, 2));
    let folder = Folder::with_vectors(&base, &queries);
    let expected = answers(&folder, "base.fbin", "query.fbin");
    for ((ending, base), (_, queries)) in encodings(&base).into_iter().zip(encodings(&queries)) {
        let (base_name, query_name) = (format!("b.{ending}"), format!("q.{ending}"));
        folder.write(&base_name, base);
        folder.write(&query_name, queries);
        assert_eq!(answers(&folder, &base_name, &query_name), expected, "{ending}");
        let results = folder.run(&format!("--base {base_name} --queries {query_name} --pattern clustered"));
        assert_eq!(results["mean_recall"], 1.0, "{ending}");
    }
    assert_eq!(answers(&folder, "b.f8.npy", "q.fvecs"), expected);
}

#[test]
fn signed_bytes_keep_their_sign() {
    let folder = Folder::new();
    folder.write("base.i8bin", bin(&vec![vec![-3.0], vec![100.0]], |value| [value as i8 as u8]));
    folder.write("query.i8bin", bin(&vec![vec![1.0]], |value| [value as u8]));
    assert_eq!(answers(&folder, "base.i8bin", "query.i8bin"), "query\trank\tid\tscore\n0\t1\t0\t16\n0\t2\t1\t9801\n");
}

#[test]
fn written_vectors_are_in_the_format_that_their_name_gives() {
    let base = random(100, DIM, 1);
    let folder = Folder::with_vectors(&base, &base);
    for name in ["copy.fbin", "copy.fvecs", "copy.npy"] {
        folder.ok(&format!("workload --base base.fbin --reordered-base {name}"));
    }
    assert!(folder.read("copy.fbin") == fbin(&base) && folder.read("copy.fvecs") == vecs(&base, f32::to_le_bytes));
    assert!(folder.read("copy.npy")[128..] == fbin(&base)[8..]);
    assert_eq!(answers(&folder, "copy.npy", "query.fbin"), answers(&folder, "base.fbin", "query.fbin"));
}

#[test]
fn the_first_part_of_a_billion_row_file_works_wherever_it_was_cut() {
    let (base, queries) = (random(150, DIM, 1), random(4, DIM, 2));
    let folder = Folder::with_vectors(&base, &queries);
    let expected = answers(&folder, "base.fbin", "query.fbin");
    for spare in [0, 1, 4 * DIM - 1] {
        folder.write("part.fbin", [&1_000_000_000u32.to_le_bytes()[..], &fbin(&base)[4..], &vec![0; spare]].concat());
        assert_eq!(answers(&folder, "part.fbin", "query.fbin"), expected);
        let warning = folder.both("build --base part.fbin --output index.grand --quiet").1;
        assert!(warning.contains("part.fbin") && warning.contains("first 150 of 1,000,000,000 rows"), "{warning}");
    }
}

#[test]
fn a_small_file_that_ends_inside_a_row_is_refused_until_its_rows_are_named() {
    let (folder, rows) = (Folder::new(), random(20, DIM, 1));
    for (ending, bytes) in encodings(&rows) {
        let name = format!("cut.{ending}");
        folder.write(&name, &bytes[..bytes.len() - 3]);
        folder.refuses(&format!("build --base {name} -o x"), &[&name, "cut short", "19 rows"]);
        folder.refuses(&format!("build --base {name} -o x --rows 20"), &[&name, "holds 19"]);
        folder.ok(&format!("build --base {name} -o x --rows 19"));
    }
}

#[test]
fn a_wrong_file_gets_a_message_that_names_it_and_the_cause() {
    let (folder, rows) = (Folder::new(), random(20, DIM, 1));
    let with = |row: usize, value: f32| [&rows[..row], &[vec![value; DIM]], &rows[row + 1..]].concat();
    let mut uneven = vecs(&rows, f32::to_le_bytes);
    uneven[5 * (4 + 4 * DIM)] += 1;
    let shaped = |fields: &str| npy_with(&format!("'descr': {fields}"), &[0; 96]);
    let cases = [
        ("empty.fbin", vec![], "0 bytes"),
        ("empty.npy", vec![], "numpy.save"),
        ("none.fbin", [0u32, 4].map(u32::to_le_bytes).concat(), "no whole row"),
        ("flat.fbin", [4u32, 0].map(u32::to_le_bytes).concat(), "0 components"),
        ("text.fvecs", b"0.1,0.2,0.3\n".to_vec(), "a text file"),
        ("long.fbin", [fbin(&rows), vec![0; 5]].concat(), "promises 20 rows"),
        ("floats.u8bin", fbin(&rows), "--format fbin"),
        ("bytes.fbin", bin(&rows, |value| [value as u8]), "u8bin or i8bin"),
        ("floats.bvecs", vecs(&rows, f32::to_le_bytes), "not uint8"),
        ("bytes.fvecs", vecs(&rows, |value| [value as u8]), "not float32"),
        ("uneven.fvecs", uneven, "row 5 says that it has 8"),
        ("nan.fbin", fbin(&with(17, f32::NAN)), "row 17: component 0 is NaN"),
        ("huge.fvecs", vecs(&with(3, 3e38), f32::to_le_bytes), "row 3: component 0 is 3e38"),
        ("line.npy", shaped("'<f4', 'fortran_order': False, 'shape': (24,)"), "two dimensions"),
        ("cube.npy", shaped("'<f4', 'fortran_order': False, 'shape': (2, 3, 4)"), "(2, 3, 4)"),
        ("columns.npy", shaped("'<f4', 'fortran_order': True, 'shape': (12, 4)"), "column by column and cut short"),
        ("complex.npy", shaped("'<c8', 'fortran_order': False, 'shape': (3, 4)"), "<c8"),
        ("lists.npy", shaped("'|O', 'fortran_order': False, 'shape': (3,)"), "numpy.stack"),
        ("page.fbin", b"<!DOCTYPE html>\n<title>Sign in</title>".to_vec(), "web page"),
        ("zipped.fbin", [&b"PK\x03\x04\x14\0\0\0"[..], &[0; 800]].concat(), "zip archive"),
        ("base.bvecs.gz", vec![0x1f, 0x8b], "archive"),
        ("base.dat", fbin(&rows), ".fbin, .f16bin"),
    ];
    for (name, bytes, cause) in cases {
        folder.write(name, bytes);
        folder.refuses(&format!("build --base {name} --output index.grand"), &[name, cause]);
    }
    folder.refuses("build --base absent.fbin --output index.grand", &["absent.fbin", "No such file"]);
    folder.refuses("build --base . --output index.grand", &["not a regular file"]);
    assert!(!folder.path("index.grand").exists());
    folder.ok("build --base floats.u8bin --format fbin --output index.grand");
}

#[test]
fn queries_of_another_width_or_type_are_refused() {
    let folder = Folder::with_vectors(&random(100, DIM, 1), &random(3, DIM + 1, 2));
    folder.write("query.u8bin", bin(&random(3, DIM, 2), |value| [value as u8]));
    folder.refuses("run --base base.fbin --queries query.fbin", &["query.fbin", "8 components", "base.fbin have 7"]);
    folder.refuses("run --base base.fbin --queries query.u8bin", &["query.u8bin", "uint8", "float32"]);
    folder.refuses("workload --base base.fbin --truth-folder truth", &["--queries"]);
}

#[test]
fn an_array_stored_column_by_column_reads_like_any_other() {
    let (base, queries) = (random(120, DIM, 1), random(4, DIM, 2));
    let folder = Folder::with_vectors(&base, &queries);
    folder.write("q.npy", npy_by_column(&queries, "<f4", f32::to_le_bytes));
    for bytes in [
        npy_by_column(&base, "<f4", f32::to_le_bytes),
        npy_by_column(&base, ">f8", |value| f64::from(value).to_be_bytes()),
        npy_by_column(&base, "<f2", half),
    ] {
        folder.write("b.npy", bytes);
        for rows in [120, 50] {
            let expected = answers(&folder, &format!("base.fbin --rows {rows}"), "query.fbin");
            assert_eq!(answers(&folder, &format!("b.npy --rows {rows}"), "q.npy"), expected);
        }
    }
}

#[test]
fn a_query_of_one_dimension_is_one_row() {
    let query = random(1, DIM, 2);
    let folder = Folder::with_vectors(&random(120, DIM, 1), &query);
    let fields = format!("'descr': '<f8', 'fortran_order': False, 'shape': ({DIM},)");
    folder.write("one.npy", npy_with(&fields, &body(&query, &[], double)));
    assert_eq!(answers(&folder, "base.fbin", "one.npy"), answers(&folder, "base.fbin", "query.fbin"));
}

#[test]
fn a_size_that_fits_another_type_is_refused_until_the_format_is_given() {
    let (base, queries) = (random(800, DIM, 1), random(4, DIM, 2));
    let folder = Folder::with_vectors(&base, &queries);
    folder.write("query.u8bin", bin(&queries, byte));
    let expected = answers(&folder, "base.fbin --rows 200", "query.fbin");
    for (format, bytes, remedy, queries) in [
        ("f16bin", bin(&base, half), "--format f16bin or bf16bin", "query.fbin"),
        ("bf16bin", bin(&base, brain), "--format f16bin or bf16bin", "query.fbin"),
        ("u8bin", bin(&base, byte), "--format u8bin or i8bin", "query.u8bin"),
        ("f64bin", bin(&base, double), "--format f64bin", "query.fbin"),
        ("fbin", fbin(&base)[..8 + 400 * DIM * 4].to_vec(), "fbin if it is only cut short", "query.fbin"),
    ] {
        folder.write("base.bin", bytes);
        for command in ["build -o x", "build -o x --rows 200", "run", "workload --rows 200"] {
            folder.refuses(&format!("{command} --base base.bin"), &["base.bin", remedy]);
        }
        assert_eq!(answers(&folder, &format!("base.bin --rows 200 --format {format}"), queries), expected);
    }

    folder.write("base.bin", bin(&base, half));
    let mixed = "--base base.bin --format f16bin --queries query.fbin";
    folder.refuses(&format!("run {mixed}"), &["query.fbin", "--query-format fbin"]);
    assert_eq!(folder.run(&format!("{mixed} --query-format fbin"))["element"], "float16");
    folder.write("query.bin", bin(&queries, half));
    folder.refuses("run --base base.fbin --format fbin --queries query.bin", &["--query-format f16bin"]);
}

#[test]
fn a_cut_file_whose_name_gives_no_type_is_never_read_in_silence() {
    let folder = Folder::new();
    let part =
        [&1_000_000_000u32.to_le_bytes()[..], &bin(&random(800, DIM, 1), |value| [value as u8 / 2])[4..]].concat();
    folder.write("part.bin", part);
    for rows in ["", "--rows 100"] {
        let warning = folder.both(&format!("build --base part.bin -o x --quiet {rows}")).1;
        assert!(warning.contains("give --format"), "{warning}");
    }
    assert_eq!(folder.both("build --base part.bin -o x --quiet --rows 100 --format u8bin").1, "");
}

#[test]
fn queries_of_another_float_type_are_rounded_to_that_of_the_base() {
    let base = random(120, DIM, 1);
    let thirds: Rows = random(4, DIM, 2).iter().map(|row| row.iter().map(|value| value / 3.0).collect()).collect();
    let folder = Folder::with_vectors(&base, &thirds);
    for (ending, encode) in [("f16bin", half as fn(f32) -> [u8; 2]), ("bf16bin", brain)] {
        let (base_name, query_name) = (format!("base.{ending}"), format!("query.{ending}"));
        folder.write(&base_name, bin(&base, encode));
        folder.write(&query_name, bin(&thirds, encode));
        let expected = answers(&folder, &base_name, &query_name);
        assert_eq!(answers(&folder, &base_name, "query.fbin"), expected);
        assert_eq!(answers(&folder, "base.fbin", &query_name), expected);
        assert_eq!(folder.run(&format!("--base {base_name} --queries query.fbin"))["mean_recall"], 1.0);
    }
    folder.write("large.fbin", fbin(&vec![vec![1e5; DIM]]));
    folder.refuses("run --base base.f16bin --queries large.fbin", &["large.fbin", "row 0", "1e5", "float16"]);
    folder.refuses("workload --base base.bf16bin --reordered-base copy.npy", &["copy.npy", ".bf16bin"]);
}

#[test]
fn another_tools_file_is_sent_to_the_converter() {
    let folder = Folder::new();
    for (name, bytes) in [
        ("a.hdf5", &b"\x89HDF\r\n\x1a\n"[..]),
        ("a.parquet", b"PAR1\x15\x04\0\0PAR1"),
        ("a.npz", b"PK\x03\x04\x2d\0\0\0"),
        ("a.safetensors", b"\x02\0\0\0\0\0\0\0{}"),
        ("a.csv", b"1,2\n"),
        ("a.jsonl.gz", b"\x1f\x8b\x08\0"),
        ("vectors", b"[0.25, 0.5]\n"),
    ] {
        folder.write(name, bytes);
        folder.refuses(&format!("run --base {name}"), &[&format!("`python -m grand_ann.convert {name} FOLDER`")]);
    }
}

#[test]
fn a_git_lfs_pointer_is_named_in_place_of_any_file() {
    let folder = Folder::with_vectors(&random(100, DIM, 1), &random(2, DIM, 2));
    folder.ok("build --base base.fbin --output index.grand");
    folder.write("big.npy", "version https://git-lfs.github.com/spec/v1\noid sha256:00ff\nsize 512000128\n");
    for command in [
        "run --base",
        "run --base base.fbin --queries",
        "run --runbook",
        "report",
        "info",
        "check",
        "search --queries query.fbin",
        "search index.grand --queries query.fbin --truth",
    ] {
        folder.refuses(&format!("{command} big.npy"), &["big.npy", "Git LFS pointer", "git lfs pull"]);
    }
}

#[test]
fn true_neighbours_are_read_under_any_name_and_with_or_without_a_sign() {
    let folder = Folder::new();
    let index = grand::Index::new(&grand::Options::new(1)).unwrap();
    let high = 3_000_000_000;
    index.insert(&[5, high, 7, 8], &[0.0f32, 1.0, 10.0, 11.0]).unwrap();
    index.save(folder.path("index.grand")).unwrap();
    folder.write("query.fbin", fbin(&vec![vec![0.0], vec![10.0], vec![11.0]]));
    // Of five true neighbours and one padding, the 5 in the second row is not among its query's nearest two.
    let ids = [5, high, 7, 5, 8, -1];
    let (narrow, wide) = (ids.map(|id| (id as u32).to_le_bytes()).concat(), ids.map(i64::to_le_bytes).concat());
    let (counts, width) = ([3u32, 2].map(u32::to_le_bytes).concat(), 2u32.to_le_bytes());
    let array =
        |name: &str, ids: &[u8]| npy_with(&format!("'descr': '{name}', 'fortran_order': False, 'shape': (3, 2)"), ids);
    let search = "search index.grand --queries query.fbin -k 2 --truth";
    for bytes in [
        [&counts[..], &narrow].concat(),
        [&counts[..], &narrow, &[0.0f32, 1.0, 0.0, 100.0, 0.0, 1.0].map(f32::to_le_bytes).concat()].concat(),
        [&counts[..], &wide].concat(),
        narrow.chunks(8).flat_map(|row| [&width, row].concat()).collect(),
        array("<u4", &narrow),
        array("<u8", &wide),
    ] {
        for name in ["gt100.bin", "step2.gt10", "step2.gt100", "msturing-gt-1M"] {
            folder.write(name, &bytes);
            assert_eq!(field(&folder.ok(&format!("{search} {name}")), "recall@2"), "0.8000", "{name}: {bytes:?}");
        }
    }

    folder.write("scores.bin", fbin(&vec![vec![0.5, 1.5]; 3]));
    folder.refuses(&format!("{search} scores.bin"), &["scores.bin", "none of its ids is in the snapshot"]);
    folder.write("larger.ibin", [3u32, 2, 5, 99, 7, 8, 8, 7].map(u32::to_le_bytes).concat());
    assert!(folder.both(&format!("{search} larger.ibin")).1.contains("1 of 6 true neighbours are not in the snapshot"));
}

#[test]
fn with_no_queries_some_rows_are_held_out_and_never_inserted() {
    let folder = Folder::new();
    folder.write("base.fbin", fbin(&random(1000, DIM, 1)));
    let results = folder.run("--base base.fbin --pattern insert-heavy");
    assert_eq!((&results["queries"], &results["held_out"]), (&100.into(), &true.into()));
    // The first load is the first tenth of the file, and so gives a tenth of the queries.
    let live = column(&results, "live");
    assert_eq!((live[0], live[live.len() - 1]), (90.0, 900.0));
    assert!(results["mean_recall"].as_f64().unwrap() > 0.99);

    folder.write("book.yaml", runbook(&["insert 0 500", "replace 0 500 500 1000", "search", "delete 0 500", "search"]));
    let results = folder.run("--base base.fbin --runbook book.yaml --query-rows 20");
    assert_eq!(column(&results, "live"), [490.0, 490.0, 490.0, 0.0, 0.0]);
    assert!(field(&folder.ok("run --base base.fbin"), "vectors").contains("100 held out as queries"));
    folder.refuses("run --base base.fbin --query-rows 501", &["base.fbin", "501", "--queries"]);
}
