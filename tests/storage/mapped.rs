//! Rows in files: the same answers and the same graph, little memory, and an error for every fault of the file.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use grand::ErrorKind::{Io, SnapshotDamaged, SnapshotTruncated, Unsupported};
use grand::{DeviceChoice, ElementType, GraphKind, Index, LoadOptions, Metric, Options, Vectors};

use crate::disk::{Disk, Fault, Image};
use crate::support::data::encode;
use crate::support::process::{Folder, alone, in_fork};
use crate::support::sections::Sections;
use crate::support::*;

for_both_graphs!(a_mapped_index_answers_and_evolves_like_one_in_memory);

fn mapped() -> LoadOptions {
    on_cpu().mapped(true)
}

/// Saves `count` vectors of 512 components, whose table is several segments long from 1,500 on, and returns their rows.
fn save_wide(path: &Path, count: usize) -> Vec<f32> {
    let rows = Cloud::new(512, 3).rows(count);
    built(&options(512, GraphKind::Vamana).degree(8).knob("build_beam", 16), &rows).save(path).unwrap();
    rows
}

/// Where the row of `id` starts in a snapshot of `rows`.
fn offset_of(path: &Path, rows: &[f32], id: usize) -> u64 {
    let (bytes, row) = (std::fs::read(path).unwrap(), bytemuck::cast_slice::<_, u8>(&rows[id * 512..][..512]));
    2048 * bytes.chunks(2048).position(|chunk| chunk == row).unwrap() as u64
}

fn a_mapped_index_answers_and_evolves_like_one_in_memory(graph: GraphKind) {
    for (dim, element, metric) in [
        (300, ElementType::F32, Metric::Cosine),
        (100, ElementType::F16, Metric::InnerProduct),
        (7, ElementType::U8, Metric::L2),
    ] {
        let (folder, mut cloud) = (Folder::new(), Cloud::new(dim, 4));
        let (path, given) = (folder.join("file"), options(dim, graph).element(element).metric(metric).degree(10));
        let mut indexes =
            [given.clone(), given.mapped(true).row_folder(folder.join(""))].map(|given| Index::new(&given).unwrap());
        let (queries, mut saved) = (encode(&cloud.rows(20), element), Vec::new());
        for round in 0..5 {
            let rows = encode(&cloud.rows(900), element);
            let [in_memory, in_files] = indexes.each_ref().map(|index| {
                index.upsert(&ids(round * 500..round * 500 + 900), Vectors::bytes(&rows)).unwrap();
                index.delete(&ids(0..round * 400).into_iter().step_by(3).collect::<Vec<_>>()).unwrap();
                if round == 3 {
                    index.compact().unwrap();
                }
                assert_sound(index);
                let found =
                    [beam(20), exact()].map(|how| index.search_with(Vectors::bytes(&queries), 10, &how).unwrap());
                (found, index.to_bytes().unwrap())
            });
            assert!(in_memory == in_files, "{element} in round {round}");
            if round == 1 {
                indexes[1].save(&path).unwrap();
                (indexes, saved) = ([on_cpu(), mapped()].map(|how| Index::load_with(&path, &how).unwrap()), in_files.1);
            }
        }
        let [in_memory, in_files] = indexes.each_ref().map(|index| index.stats().unwrap());
        assert!(in_files.options.mapped && !in_memory.options.mapped);
        assert!(folder.names() == ["file"] && std::fs::read(&path).unwrap() == saved, "the saved file has changed");
    }
}

#[test]
fn any_snapshot_loads_with_mapped_rows_and_can_be_saved_over_its_own_file() {
    let folder = Folder::new();
    let (path, rows) = (folder.join("file"), save_wide(&folder.join("file"), 200));
    let (bytes, first_format) = (std::fs::read(&path).unwrap(), include_bytes!("../index/format-1.grand"));
    for index in [
        Index::from_bytes(&bytes, &mapped()),
        Index::load_from_reader(&*bytes, &mapped()),
        Index::load_with(&path, &mapped()),
    ] {
        let index = index.unwrap();
        index.delete(&[0]).unwrap();
        index.save(&path).unwrap();
        assert!(index.get::<f32>(&ids(1..200)).unwrap() == rows[512..] && index.stats().unwrap().options.mapped);
    }
    let [old, old_mapped] =
        [on_cpu(), mapped()].map(|how| Index::from_bytes(first_format, &how).unwrap().to_bytes().unwrap());
    assert!(old == old_mapped);
}

#[test]
fn a_mapped_load_reads_no_rows_and_its_rows_count_against_no_limit_on_memory() {
    alone(|| {
        let number = |file: &str, name: &str| {
            let text = std::fs::read_to_string(file).unwrap();
            text.split_whitespace().skip_while(|&word| word != name).nth(1).unwrap().parse::<usize>().unwrap()
        };
        let folder = Folder::new();
        let rows = save_wide(&folder.join("file"), 6000);
        let (raw, read) = (size_of_val(&*rows), number("/proc/self/io", "rchar:"));
        let index = Index::load_with(folder.join("file"), &mapped()).unwrap();
        assert!(number("/proc/self/io", "rchar:") - read < raw * 15 / 100);
        assert!(index.stats().unwrap().host_bytes < raw / 4);

        let data = number("/proc/self/status", "VmData:");
        index.insert(&ids(6000..12_000), &rows).unwrap();
        let grown = number("/proc/self/status", "VmData:").saturating_sub(data) << 10;
        assert!(grown < raw / 2, "{grown} bytes more for {raw} of rows");
    });
}

#[test]
fn a_damaged_row_fails_every_call_that_would_read_it() {
    let folder = Folder::new();
    let (path, rows) = (folder.join("file"), save_wide(&folder.join("file"), 1500));
    let (at, row) = (offset_of(&path, &rows, 1400), &rows[1400 * 512..][..512]);
    File::options().write(true).open(&path).unwrap().write_all_at(&1.5f32.to_le_bytes(), at + 40).unwrap();
    refused(Index::load_with(&path, &on_cpu()), SnapshotDamaged, "checksum");
    type Call<'a> = &'a dyn Fn(&Index) -> grand::Result<()>;
    let calls: [Call; 8] = [
        &|index| index.search_with(row, 1, &beam(100)).map(drop),
        &|index| index.search_with(&rows[..512], 1500, &exact()).map(drop),
        &|index| index.get::<f32>(&[1400]).map(drop),
        &|index| index.check().map(drop),
        &|index| index.to_bytes().map(drop),
        &|index| index.compact(),
        &|index| index.insert(&[2000], row).map(drop),
        &|index| index.iterate(row, &beam(100))?.next_page(5).map(drop),
    ];
    for call in calls {
        let index = Index::load_with(&path, &mapped()).unwrap();
        assert_eq!(index.get::<f32>(&[0]).unwrap(), rows[..512]);
        refused(call(&index), SnapshotDamaged, "file: the snapshot is damaged: the block of rows at byte");
        refused(index.search(&rows[..512], 1), SnapshotDamaged, "block of rows");
    }
}

#[test]
fn a_bad_component_under_a_valid_checksum_is_found_too() {
    let (folder, (index, _)) = (Folder::new(), sample_index(GraphKind::Vamana, 3, 10));
    for (at, value) in [(4, f32::NAN), (12, 1.0)] {
        let bytes = Sections::of(&index.to_bytes().unwrap()).with(b"TABL", at, &value.to_le_bytes()).sealed();
        std::fs::write(folder.join("file"), bytes).unwrap();
        refused(Index::load_with(folder.join("file"), &mapped()).unwrap().check(), SnapshotDamaged, "block of rows");
    }
}

#[test]
fn a_file_that_is_cut_or_overwritten_while_mapped_gives_an_error() {
    let folder = Folder::new();
    for kind in [SnapshotTruncated, SnapshotDamaged] {
        let (path, rows) = (folder.join("file"), save_wide(&folder.join("file"), 100));
        let (file, at) = (File::options().write(true).open(&path).unwrap(), offset_of(&path, &rows, 50));
        // A change within one tick of the clock would leave the file's time as it is.
        file.set_modified(std::time::UNIX_EPOCH).unwrap();
        let index = Index::load_with(&path, &mapped()).unwrap();
        assert_sound(&index);
        if kind == SnapshotTruncated { file.set_len(at) } else { file.write_all_at(&[0; 8], at) }.unwrap();
        refused(index.search(&rows[50 * 512..][..512], 1), kind, "file: ");
    }
}

#[test]
fn a_full_disk_fails_a_write_and_loses_nothing() {
    let folder = Folder::new();
    let (path, rows) = (folder.join("file"), save_wide(&folder.join("file"), 500));
    for failing in 0.. {
        let (disk, more) = (Disk::holding(&Image::new()), &rows[..40 * 512]);
        let index = Index::load_with(&path, &mapped().threads(1).row_folder(disk.path())).unwrap();
        disk.fail(Fault { calls: failing..usize::MAX, errno: libc::ENOSPC });
        let Err(error) = disk.watch(|| index.insert(&ids(500..540), more)) else { return assert!(failing > 8) };
        assert!(
            error.kind() == Io && error.errno() == Some(libc::ENOSPC) && index.len() == 500 + error.applied(),
            "{error}"
        );
        assert!(index.get::<f32>(&ids(0..500)).unwrap() == rows);
        assert_sound(&Index::from_bytes(&index.to_bytes().unwrap(), &on_cpu()).unwrap());
        index.upsert(&ids(500..540), more).unwrap();
        assert!(index.get::<f32>(&ids(500..540)).unwrap() == more);
    }
}

#[test]
fn searches_see_the_right_rows_while_writes_copy_segments_and_the_table_grows() {
    let folder = Folder::new();
    let rows = save_wide(&folder.join("file"), 2000);
    let (index, is_done) = (Index::load_with(folder.join("file"), &mapped()).unwrap(), AtomicBool::new(false));
    let row = |id: usize| &rows[id % 2000 * 512..][..512];
    std::thread::scope(|scope| {
        for first in 0..2 {
            let (index, is_done) = (&index, &is_done);
            scope.spawn(move || {
                for query in (first..).step_by(37).take_while(|_| !is_done.load(Relaxed)) {
                    let found = index.search(row(query), 5).unwrap();
                    for (&id, score) in found.ids.iter().zip(found.scores) {
                        let distance: f32 =
                            row(query).iter().zip(row(id as usize)).map(|(a, b)| (a - b) * (a - b)).sum();
                        assert!((score - distance).abs() <= distance * 1e-4, "id {id} scores {score}, not {distance}");
                    }
                }
            });
        }
        let written =
            (0..1500).map(|at| at * 613 % 4000).try_for_each(|id| index.upsert(&[id as i64], row(id)).map(drop));
        is_done.store(true, Relaxed);
        written.unwrap();
    });
    assert_sound(&index);
}

#[test]
fn a_forked_child_and_its_parent_never_see_each_others_rows() {
    let folder = Folder::new();
    let rows = save_wide(&folder.join("file"), 50);
    let (index, [first, second]) =
        (Index::load_with(folder.join("file"), &mapped()).unwrap(), [&rows[..512], &rows[512..1024]]);
    in_fork(|| assert_eq!(index.insert(&[50], first).unwrap(), 1));
    index.insert(&[50], second).unwrap();
    in_fork(|| {
        assert_eq!(index.get::<f32>(&[50]).unwrap(), second);
        refused(index.insert(&[51], first), Unsupported, "cannot write");
    });
    let (mut written, mut tell) = std::io::pipe().unwrap();
    // SAFETY: the child uses only this index and the pipe, and ends without unwinding.
    let child = unsafe { libc::fork() };
    if child == 0 {
        let is_refused = std::io::Read::read(&mut written, &mut [0]).is_ok() && index.get::<f32>(&[50]).is_err();
        // SAFETY: the call only ends the process.
        unsafe { libc::_exit(i32::from(!is_refused)) };
    }
    let inserted = index.insert(&[51], first);
    std::io::Write::write_all(&mut tell, &[1]).unwrap();
    let mut status = -1;
    // SAFETY: the child is ours, and `status` outlives the call.
    assert!(unsafe { libc::waitpid(child, &mut status, 0) } == child && status == 0 && inserted.is_ok());
}

#[test]
fn a_missing_folder_is_refused_at_creation_and_auto_takes_the_cpu() {
    let (folder, given) = (Folder::new(), Options::new(4).mapped(true));
    let absent = Index::new(&given.clone().row_folder(folder.join("absent")));
    assert_eq!(refused(absent, Io, "absent: creating a file for rows").errno(), Some(libc::ENOENT));
    assert_eq!(Index::new(&given).unwrap().stats().unwrap().device, DeviceChoice::Cpu);
}
