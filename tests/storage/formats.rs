//! Files that release 1.1 wrote, which every later release must open.

use std::path::Path;

use grand::{DeviceChoice, GraphKind, Id, Index, Metric, Options, SnapshotInfo};

use crate::disk::{Disk, image_of};
use crate::support::*;

const DIM: usize = 17;

/// The vectors of the committed files.
fn rows(ids: &[Id], version: i64) -> Vec<f32> {
    let component = |id: Id, column: i64| ((id + 3) * (column + 5) * (7919 + version) % 1009) as f32 / 8.0 - 60.0;
    ids.iter().flat_map(|&id| (0..DIM as i64).map(move |column| component(id, column))).collect()
}

fn saved_options() -> Options {
    let shape = Options::new(DIM).graph(GraphKind::Vamana).metric(Metric::Cosine).degree(8).beam(12);
    shape.capacity(160).seed(42).knob("repair_threshold", 0.5)
}

/// The file was saved from 150 vectors, of which ids 10 to 19 were deleted and repaired and id 20 only deleted.
#[test]
fn a_file_of_format_2_still_loads() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/storage/format-2.grand");
    let info = SnapshotInfo::from_path(path).unwrap();
    assert_eq!((info.version, info.len, info.pending_deletes, &*info.note), (2, 139, 1, &b"position 7"[..]));
    assert_eq!(info.options, saved_options());
    for options in [on_cpu(), on_cpu().mapped(true).row_folder(env!("CARGO_TARGET_TMPDIR"))] {
        let (index, live) = (Index::load_with(path, &options).unwrap(), [ids(0..10), ids(21..150)].concat());
        assert!(index.ids().unwrap() == live && index.get::<f32>(&live).unwrap() == rows(&live, 0));
        assert!(recall(&index, &rows(&live, 0), &beam(20)) >= 0.95);
        index.upsert(&live, &rows(&live, 1)).unwrap();
        assert_sound(&index);
    }
}

/// Its checkpoint has ids 0 to 29. Its log gives 25 to 34 new vectors and deletes 0 to 4, and then ends in a torn delete
/// of id 5.
#[test]
fn a_durable_folder_of_version_1_still_opens() {
    let disk = Disk::holding(&image_of(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/storage/folder-1")));
    let index = Index::open(disk.path(), &Options::new(0).device(DeviceChoice::Cpu)).unwrap();
    assert_eq!(index.ids().unwrap(), ids(5..35));
    assert!(index.get::<f32>(&ids(5..35)).unwrap() == [rows(&ids(5..25), 0), rows(&ids(25..35), 1)].concat());
    assert_eq!(index.stats().unwrap().options, saved_options().device(DeviceChoice::Cpu));
    assert_sound(&index);
}
