//! Saving and loading: every route, the header, the first format, and files that are wrong.

use std::io::{self, Read, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use grand::ErrorKind::{self, NotASnapshot, SnapshotDamaged, SnapshotTooNew, SnapshotTruncated};
use grand::{DeviceChoice, GraphKind, Index, MAX_CAPACITY, Metric, SNAPSHOT_VERSION, SaveOptions, SnapshotInfo};

use crate::support::process::Folder;
use crate::support::sections::Sections;
use crate::support::*;

for_both_graphs!(
    every_route_saves_the_same_bytes_and_loads_the_same_answers,
    a_cut_or_flipped_byte_is_reported,
    a_save_holds_one_instant_whatever_is_written_during_it
);

/// Passes a few bytes at a time with interruptions between, and fails after `left`.
struct Trickle<T> {
    inner: T,
    left: usize,
    calls: usize,
}

impl<T> Trickle<T> {
    fn new(inner: T, left: usize) -> Self {
        Self { inner, left, calls: 0 }
    }

    fn allow(&mut self, len: usize) -> io::Result<usize> {
        self.calls += 1;
        let len = len.min(self.left).min(self.calls % 1000 + 1);
        match len {
            0 => Err(io::Error::other("the disk is on fire")),
            _ if self.calls.is_multiple_of(3) => Err(io::ErrorKind::Interrupted.into()),
            _ => Ok(len).inspect(|len| self.left -= len),
        }
    }
}

impl<T: Read> Read for Trickle<T> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.allow(out.len()).and_then(|len| self.inner.read(&mut out[..len]))
    }
}

impl<T: Write> Write for Trickle<T> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.allow(bytes.len()).and_then(|len| self.inner.write(&bytes[..len]))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.inner.flush()
    }
}

fn every_route_saves_the_same_bytes_and_loads_the_same_answers(graph: GraphKind) {
    // Several sections of rows and of lists, one of them all vacant, and a delete that is pending.
    let (folder, (index, mut cloud)) = (Folder::new(), sample_index(graph, 64, 5000));
    index.delete(&ids(0..2100)).unwrap();
    index.delete(&[3000]).unwrap();
    let (bytes, path, queries) = (index.to_bytes().unwrap(), folder.join("index.grand"), cloud.rows(50));
    let (mut streamed, mut buffer) = (Vec::new(), vec![0; bytes.len() + 5]);
    index.save(&path).unwrap();
    index.save_to_writer(Trickle::new(&mut streamed, usize::MAX)).unwrap();
    assert_eq!(index.save_to_buffer(&mut buffer).unwrap(), bytes.len());
    assert_eq!(index.snapshot_size().unwrap(), bytes.len() as u64);
    assert!(streamed == bytes && buffer[..bytes.len()] == bytes && std::fs::read(&path).unwrap() == bytes);

    let mut stream = buffer.as_slice();
    for loaded in [
        Index::load_with(&path, &on_cpu()),
        Index::from_bytes(&bytes, &on_cpu()),
        Index::load_from_reader(Trickle::new(&mut stream, usize::MAX), &on_cpu()),
    ] {
        let loaded = loaded.unwrap();
        assert_eq!(loaded.search(&queries, 10).unwrap(), index.search(&queries, 10).unwrap());
        assert_eq!(loaded.stats().unwrap().options, index.stats().unwrap().options);
        assert!(loaded.to_bytes().unwrap() == bytes);
    }
    assert_eq!(stream.len(), 5, "a stream is read to the snapshot's end and no further");
}

fn a_cut_or_flipped_byte_is_reported(graph: GraphKind) {
    let bytes = built(&options(4, graph).degree(4), &Cloud::new(4, 90).rows(10)).to_bytes().unwrap();
    let assert_refused = |bytes: &[u8], kind: ErrorKind, words: &str| {
        let load = || [Index::from_bytes(bytes, &on_cpu()), Index::load_from_reader(bytes, &on_cpu())];
        let (results, allocated) = heap::measured(load);
        assert!(allocated < 64 << 10, "{allocated} bytes were allocated");
        results.map(|result| refused(result, kind, words))
    };
    for at in 0..bytes.len() {
        assert_refused(&bytes[..at], SnapshotTruncated, "cut short");
        for flip in [0x01, 0x80, 0xFF] {
            let mut flipped = bytes.clone();
            flipped[at] ^= flip;
            let (kind, words) =
                if at < 8 { (NotASnapshot, "not a GrAND snapshot") } else { (SnapshotDamaged, "damaged") };
            assert_refused(&flipped, kind, words);
        }
    }
}

#[test]
fn the_header_is_read_without_the_rest() {
    let given = options(8, GraphKind::Cagra).metric(Metric::Cosine).degree(9).beam(33).capacity(400).seed(u64::MAX);
    let given = given.max_capacity(500).knob("repair_threshold", 0.5);
    let (folder, index) = (Folder::new(), built(&given, &Cloud::new(8, 91).rows(300)));
    index.delete(&[1, 2]).unwrap();
    index.save(folder.join("index.grand")).unwrap();
    let (bytes, info) = (index.to_bytes().unwrap(), SnapshotInfo::from_path(folder.join("index.grand")).unwrap());
    assert_eq!(
        (info.version, info.bytes, info.len, info.pending_deletes),
        (SNAPSHOT_VERSION, bytes.len() as u64, 298, 2)
    );
    assert_eq!(info.options, given.device(DeviceChoice::Auto));
    assert_eq!(SnapshotInfo::from_bytes(&bytes[..200]).unwrap(), info);
}

#[test]
fn a_load_may_change_the_capacities() {
    let mut cloud = Cloud::new(8, 92);
    let index = built(&options(8, GraphKind::Vamana).max_capacity(300), &cloud.rows(300));
    index.delete(&ids(0..200)).unwrap();
    let load = |options| Index::from_bytes(&index.to_bytes().unwrap(), &options);
    refused(load(on_cpu().max_capacity(99)), ErrorKind::Full, "holds 100 vectors");
    refused(load(on_cpu().capacity(301)), ErrorKind::InvalidArgument, "above max_capacity");
    assert_eq!(load(on_cpu().capacity(1000).max_capacity(0)).unwrap().stats().unwrap().capacity, 1000);
    assert_eq!(load(on_cpu().max_capacity(0)).unwrap().insert(&ids(300..900), &cloud.rows(600)).unwrap(), 600);

    let tight = load(on_cpu().max_capacity(101)).unwrap();
    tight.upsert(&ids(200..301), &cloud.rows(101)).unwrap();
    refused(tight.insert(&[0], &cloud.rows(1)), ErrorKind::Full, "101");
    assert_sound(&Index::from_bytes(&tight.to_bytes().unwrap(), &on_cpu()).unwrap());
}

#[test]
fn a_file_keeps_its_owner_and_permissions_and_a_link_keeps_pointing() {
    let (folder, (index, _)) = (Folder::new(), sample_index(GraphKind::Vamana, 4, 10));
    let (file, link) = (folder.join("file"), folder.join("link"));
    std::fs::write(&file, "old").unwrap();
    std::fs::set_permissions(&file, PermissionsExt::from_mode(0o600)).unwrap();
    std::os::unix::fs::symlink("file", &link).unwrap();
    // Only root can give it away. Anyone else checks that it stays their own.
    _ = std::os::unix::fs::chown(&file, Some(1234), Some(5678));
    let owner = || file.metadata().map(|about| (about.uid(), about.gid())).unwrap();
    let before = owner();
    index.save(&link).unwrap();
    assert_eq!(owner(), before);
    assert!(link.is_symlink() && std::fs::read(&file).unwrap() == index.to_bytes().unwrap());
    assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    assert_eq!(folder.names(), ["file", "link"]);
}

#[test]
fn a_save_through_links_that_lead_nowhere_yet_creates_their_target() {
    let (folder, (index, _)) = (Folder::new(), sample_index(GraphKind::Vamana, 4, 10));
    std::fs::create_dir(folder.join("inner")).unwrap();
    for (link, target) in [("first", "inner/second"), ("inner/second", "../file"), ("circle", "circle")] {
        std::os::unix::fs::symlink(target, folder.join(link)).unwrap();
    }
    index.save(folder.join("first")).unwrap();
    assert!(folder.join("first").is_symlink() && folder.join("inner/second").is_symlink());
    assert!(std::fs::read(folder.join("file")).unwrap() == index.to_bytes().unwrap());
    assert_eq!(refused(index.save(folder.join("circle")), ErrorKind::Io, "circle").errno(), Some(libc::ELOOP));
}

#[test]
fn a_save_removes_abandoned_drafts_and_leaves_running_ones() {
    let (folder, [outer, inner]) = (Folder::new(), [10, 20].map(|count| sample_index(GraphKind::Vamana, 4, count).0));
    // No process has the first number. The second draft is from an earlier process with this one's.
    let own = format!(".grand-{}-999999.tmp", std::process::id());
    for name in [".grand-2000000000-0.tmp", &own, ".grand-notes.tmp"] {
        std::fs::write(folder.join(name), "x").unwrap();
    }
    let other = folder.join("inner");
    let save_meanwhile =
        move || std::thread::scope(|scope| scope.spawn(|| inner.save(&other).is_err()).join().unwrap());
    outer.save_with(folder.join("outer"), &SaveOptions::new().stop_when(save_meanwhile)).unwrap();
    assert_eq!(folder.names(), [".grand-notes.tmp", "inner", "outer"]);
}

#[test]
fn of_two_saves_to_one_file_the_later_instant_stays() {
    let (folder, index) = (Folder::new(), std::sync::Arc::new(sample_index(GraphKind::Vamana, 4, 10).0));
    let (same, path) = (index.clone(), folder.join("./file"));
    let overtake = move || same.delete(&[0]).unwrap() == 1 && same.save(&path).is_err();
    index.save_with(folder.join("file"), &SaveOptions::new().stop_when(overtake)).unwrap();
    assert!(Index::load_with(folder.join("file"), &on_cpu()).unwrap().len() == 9 && folder.names() == ["file"]);
}

/// Collects a snapshot, and changes the index before it takes each piece.
struct Meddler<F>(Vec<u8>, F);

impl<F: FnMut()> Write for Meddler<F> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.1();
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn a_save_holds_one_instant_whatever_is_written_during_it(graph: GraphKind) {
    // The smallest index gets its first codes during the save.
    for (count, mapped, compacts) in
        [(1500, false, false), (1500, true, false), (1500, false, true), (50, false, false)]
    {
        let mut cloud = Cloud::new(64, 94);
        let index = built(&options(64, graph).metric(Metric::Cosine).degree(8).mapped(mapped), &cloud.rows(count));
        index.delete(&ids(0..count).into_iter().step_by(100).collect::<Vec<_>>()).unwrap();
        let (before, mut step) = (index.to_bytes().unwrap(), 0);
        // The rows move far away, so that slots are reused, the pool grows and the codes are made again.
        let mut meddler = Meddler(Vec::new(), || {
            let rows: Vec<_> = cloud.rows(150).iter().map(|value| value + 100.0).collect();
            index.upsert(&ids(step * 150 % 2100..step * 150 % 2100 + 150), &rows).unwrap();
            step += 1;
            if compacts && step == 20 {
                index.compact().unwrap();
            }
        });
        index.save_to_writer(&mut meddler).unwrap();
        assert!(meddler.0 == before && step > 25, "mapped: {mapped}, compacts: {compacts}");
    }
}

#[test]
fn codes_of_an_unknown_kind_are_made_again() {
    let (index, mut cloud) = sample_index(GraphKind::Vamana, 64, 1000);
    let mut sections = Sections::of(&index.to_bytes().unwrap()).with(b"book", 0, &[0xFF; 4]);
    sections.payload(b"code")[4..].fill(0);
    let (loaded, queries) = (Index::from_bytes(&sections.sealed(), &on_cpu()).unwrap(), cloud.rows(50));
    assert!(recall(&loaded, &queries, &beam(30)) > recall(&index, &queries, &beam(30)) - 0.03);
    assert!(Sections::of(&loaded.to_bytes().unwrap()).payload(b"code")[4..].iter().any(|&byte| byte != 0));
}

#[test]
fn the_header_returns_the_note_of_the_host() {
    let (folder, (index, _)) = (Folder::new(), sample_index(GraphKind::Vamana, 4, 10));
    for note in [vec![], b"position 42\0\xFF".to_vec(), vec![7; SnapshotInfo::MAX_NOTE]] {
        let (options, mut bytes) = (SaveOptions::new().note(note.clone()), Vec::new());
        index.save_with(folder.join("file"), &options).unwrap();
        index.save_to_writer_with(&mut bytes, &options).unwrap();
        assert_eq!(SnapshotInfo::from_path(folder.join("file")).unwrap().note, note);
        assert_eq!(SnapshotInfo::from_bytes(&bytes[..400]).unwrap().note, note);
        assert_eq!(index.snapshot_size_with(&options).unwrap(), bytes.len() as u64);
        assert!(Index::from_bytes(&bytes, &on_cpu()).unwrap().to_bytes().unwrap() == index.to_bytes().unwrap());
    }
    let long = SaveOptions::new().note([0; SnapshotInfo::MAX_NOTE + 1]);
    refused(index.save_with(folder.join("file"), &long), ErrorKind::InvalidArgument, "note has 257 bytes");
}

#[test]
fn a_stopped_save_leaves_the_old_file_and_a_stopped_load_no_index() {
    let (folder, (index, _)) = (Folder::new(), sample_index(GraphKind::Vamana, 4, 10));
    let after = |asks: usize| {
        let asked = AtomicUsize::new(0);
        move || asked.fetch_add(1, Relaxed) == asks
    };
    std::fs::write(folder.join("file"), "old").unwrap();
    for asks in 0..5 {
        let saved = index.save_with(folder.join("file"), &SaveOptions::new().stop_when(after(asks)));
        refused(saved, ErrorKind::Cancelled, "cancelled");
        let loaded = Index::from_bytes(&index.to_bytes().unwrap(), &on_cpu().stop_when(after(asks)));
        refused(loaded, ErrorKind::Cancelled, "cancelled");
        assert!(folder.names() == ["file"] && std::fs::read(folder.join("file")).unwrap() == b"old");
    }
}

#[test]
fn failures_to_read_or_write_name_the_path_and_the_cause() {
    let (folder, (index, _)) = (Folder::new(), sample_index(GraphKind::Vamana, 4, 10));
    let bytes = index.to_bytes().unwrap();
    let absent = refused(Index::load(folder.join("absent")), ErrorKind::Io, "absent: opening the file failed");
    assert_eq!(absent.errno(), Some(libc::ENOENT));
    refused(Index::load(folder.join("")), ErrorKind::Io, "directory");
    refused(index.save(folder.join("absent/index")), ErrorKind::Io, "absent/index: creating");
    refused(index.save(folder.join("")), ErrorKind::Io, "directory");
    refused(index.save_to_buffer(&mut [0; 10]), ErrorKind::InvalidArgument, &format!("give {}", bytes.len()));
    for left in [0, 100, bytes.len() - 1] {
        refused(index.save_to_writer(Trickle::new(Vec::new(), left)), ErrorKind::Io, "on fire");
        refused(Index::load_from_reader(Trickle::new(&bytes[..], left), &on_cpu()), ErrorKind::Io, "on fire");
    }
    assert!(folder.names().is_empty() && index.to_bytes().unwrap() == bytes);
}

#[test]
fn foreign_newer_and_contradictory_files_say_which_they_are() {
    let rows = Cloud::new(2, 93).rows(10);
    let bytes = built(&options(2, GraphKind::Cagra).degree(4).knob("wave", 4), &rows).to_bytes().unwrap();
    let (good, load) = (|| Sections::of(&bytes), |bytes: &[u8]| Index::from_bytes(bytes, &on_cpu()));
    assert!(good().sealed() == bytes);
    refused(load(b"IHNf and other formats"), NotASnapshot, "not a GrAND snapshot");
    refused(load(&[&bytes[..], b"x"].concat()), SnapshotDamaged, "1 bytes follow it");

    let number = |value: u32| value.to_le_bytes();
    let first_edge = good().payload(b"LIST")[4..8].to_vec();
    for (sections, kind, words) in [
        (Sections { version: SNAPSHOT_VERSION + 1, ..good() }, SnapshotTooNew, "later release"),
        (good().with(b"HEAD", 53, &[9]), SnapshotTooNew, "metric has the code 9"),
        (good().with(b"HEAD", 64, b"warp"), SnapshotTooNew, "knob \"warp\""),
        (good().with(b"HEAD", 72, b"x"), SnapshotDamaged, "knob wave is \"x\""),
        (good().with(b"HEAD", 44, &number(0)), SnapshotDamaged, "dim is 0"),
        (good().with(b"HEAD", 24, &number(9)), SnapshotDamaged, "do not match its header"),
        (good().with(b"HEAD", 32, &number(MAX_CAPACITY as u32)), SnapshotDamaged, "do not fit its length"),
        (good().with(b"KEEP", 36, &number(10)), SnapshotDamaged, "entry points"),
        (good().with(b"SLOT", 4, &[3]), SnapshotDamaged, "state 3"),
        (good().with(b"SLOT", 14, &[0xFF; 8]), SnapshotDamaged, "id -1"),
        (good().with(b"SLOT", 14, &[7]), SnapshotDamaged, "id 7 stands twice"),
        (good().with(b"TABL", 4, &f32::NAN.to_le_bytes()), SnapshotDamaged, "not finite"),
        (good().with(b"TABL", 8, &[1]), SnapshotDamaged, "out of place"),
        (good().with(b"HEAD", 73, &number(9)), SnapshotDamaged, "lacks a vector"),
        (good().with(b"HEAD", 77, &number(4)), SnapshotDamaged, "does not fit its vectors"),
        (good().with(b"LIST", 4, &number(10)), SnapshotDamaged, "slot 0 has a faulty edge"),
        (good().with(b"LIST", 4, &number(0)), SnapshotDamaged, "slot 0 has a faulty edge"),
        (good().with(b"LIST", 4, &number(u32::MAX)), SnapshotDamaged, "slot 0 has a faulty edge"),
        (good().with(b"LIST", 8, &first_edge), SnapshotDamaged, "slot 0 has a faulty edge"),
    ] {
        refused(load(&sections.sealed()), kind, words);
    }

    let with_section = |tag: &[u8; 4]| {
        let mut sections = good();
        sections.list.insert(2, (*tag, vec![1, 2, 3]));
        load(&sections.sealed())
    };
    assert!(with_section(b"note").unwrap().to_bytes().unwrap() == bytes);
    refused(with_section(b"NOTE"), SnapshotDamaged, "\"NOTE\"");
}

#[test]
fn a_header_that_claims_much_allocates_little() {
    let good = Sections::of(&sample_index(GraphKind::Vamana, 4, 10).0.to_bytes().unwrap());
    let most = (MAX_CAPACITY as u32).to_le_bytes();
    let roomy = Index::from_bytes(&good.clone().with(b"HEAD", 36, &most).sealed(), &on_cpu()).unwrap();
    assert!(roomy.stats().is_ok_and(|stats| stats.capacity == MAX_CAPACITY && stats.host_bytes < 1 << 20));

    let huge = [24, 32, 36].iter().fold(good, |sections, &at| sections.with(b"HEAD", at, &most));
    let bytes = huge.with(b"HEAD", 0, &u64::MAX.to_le_bytes()).sealed_as_is();
    refused(Index::from_bytes(&bytes, &on_cpu()), SnapshotTruncated, "cut short");
    let (result, allocated) = heap::measured(|| Index::load_from_reader(&bytes[..], &on_cpu()));
    refused(result, SnapshotDamaged, "do not match its slots");
    assert!(allocated < 64 << 10, "{allocated} bytes were allocated");
}

/// Component `column` of the vector of `id` in the committed files.
fn committed_component(id: i64, column: i64) -> f32 {
    ((id + 3) * (column + 5) * 7919 % 1009) as f32 / 8.0
}

/// The file was saved from 150 vectors, of which ids 10 to 19 were deleted and repaired and id 20 only deleted.
#[test]
fn a_file_of_format_1_still_loads() {
    let bytes = include_bytes!("format-1.grand");
    let (info, index) = (SnapshotInfo::from_bytes(bytes).unwrap(), Index::from_bytes(bytes, &on_cpu()).unwrap());
    let saved = grand::Options::new(17).graph(GraphKind::Cagra).degree(6).beam(12).capacity(160).max_capacity(999);
    assert_eq!(info.options, saved.seed(42).knob("repair_threshold", 0.5).knob("alpha", 1.1));
    assert_eq!((info.version, info.len, info.pending_deletes), (1, 139, 1));

    let live = [ids(0..10), ids(21..150)].concat();
    let rows: Vec<_> = live.iter().flat_map(|&id| (0..17).map(move |column| committed_component(id, column))).collect();
    assert!(index.ids().unwrap() == live && index.get::<f32>(&live).unwrap() == rows);
    assert!(recall(&index, &rows, &beam(30)) >= 0.95);
    index.upsert(&live, &rows).unwrap();
    assert_sound(&index);
}
