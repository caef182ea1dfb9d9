//! The field's vector files, whole, cut short and wrong.

use crate::rig::{Folder, Rows, bin, body, fbin, random};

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

/// The same rows under the end of each kind of name.
fn encodings(rows: &Rows) -> Vec<(&'static str, Vec<u8>)> {
    let (byte, half) = (|value: f32| [value as u8], |value: f32| grand::f16::from_f32(value).to_le_bytes());
    vec![
        ("fbin", fbin(rows)),
        ("bin", fbin(rows)),
        ("1B.FBIN.crop_nb_1000", fbin(rows)),
        ("f16bin", bin(rows, half)),
        ("u8bin", bin(rows, byte)),
        ("i8bin", bin(rows, byte)),
        ("fvecs", vecs(rows, f32::to_le_bytes)),
        ("bvecs", vecs(rows, byte)),
        ("ivecs", vecs(rows, |value| (value as i32).to_le_bytes())),
        ("f2.npy", npy(rows, "<f2", half)),
        ("f4.npy", npy(rows, "<f4", f32::to_le_bytes)),
        ("f8.npy", npy(rows, "<f8", |value| f64::from(value).to_le_bytes())),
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
        ("text.fvecs", b"0.1,0.2,0.3\n".to_vec(), "components; 1 to"),
        ("long.fbin", [fbin(&rows), vec![0; 5]].concat(), "promises 20 rows"),
        ("floats.u8bin", fbin(&rows), "fbin file"),
        ("bytes.fbin", bin(&rows, |value| [value as u8]), "u8bin or i8bin"),
        ("floats.bvecs", vecs(&rows, f32::to_le_bytes), "not uint8"),
        ("bytes.fvecs", vecs(&rows, |value| [value as u8]), "not float32"),
        ("uneven.fvecs", uneven, "row 5 says that it has 8"),
        ("nan.fbin", fbin(&with(17, f32::NAN)), "row 17: component 0 is NaN"),
        ("huge.fvecs", vecs(&with(3, 3e38), f32::to_le_bytes), "row 3: component 0 is 3e38"),
        ("line.npy", shaped("'<f4', 'fortran_order': False, 'shape': (24,)"), "two dimensions"),
        ("cube.npy", shaped("'<f4', 'fortran_order': False, 'shape': (2, 3, 4)"), "(2, 3, 4)"),
        ("columns.npy", shaped("'<f4', 'fortran_order': True, 'shape': (6, 4)"), "ascontiguousarray"),
        ("swapped.npy", shaped("'>f4', 'fortran_order': False, 'shape': (6, 4)"), ">f4"),
        ("glove.hdf5", b"\x89HDF\r\n\x1a\n".to_vec(), "python -m grand_ann.hdf5"),
        ("base.bvecs.gz", vec![0x1f, 0x8b], "archive"),
        ("base.csv", b"1,2\n".to_vec(), ".fbin, .f16bin"),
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
    folder.refuses("run --base base.fbin", &["--queries"]);
}
