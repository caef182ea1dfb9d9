//! Each large allocation of each call fails in turn, whether it comes from the heap or is a mapping. The call must give an
//! error or its result, and leave a valid index. An allocation that is not checked ends the process.

#![cfg(target_os = "linux")]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::time::Duration;

use grand::{
    Bitset, DeviceChoice, ErrorKind, Filter, GraphKind, Id, Index, LoadOptions, Metric, Options, Preset, Result,
    SearchOptions,
};

const LARGE: usize = 64 << 10;

thread_local! {
    /// How many large allocations succeed before one fails, if one is to.
    static BEFORE_FAILURE: Cell<Option<usize>> = const { Cell::new(None) };
}

fn fails(bytes: usize) -> bool {
    bytes >= LARGE && BEFORE_FAILURE.replace(BEFORE_FAILURE.get().and_then(|left| left.checked_sub(1))) == Some(0)
}

struct Failing;

#[global_allocator]
static ALLOCATOR: Failing = Failing;

// SAFETY: a request fails or goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Failing {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise is the same.
        if fails(layout.size()) { std::ptr::null_mut() } else { unsafe { System.alloc(layout) } }
    }

    unsafe fn dealloc(&self, start: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise is the same.
        unsafe { System.dealloc(start, layout) }
    }
}

fn mapped(bytes: usize, map: impl FnOnce() -> libc::c_long) -> *mut c_void {
    if !fails(bytes) {
        return map() as *mut c_void;
    }
    // SAFETY: it is this thread's own.
    unsafe { *libc::__errno_location() = libc::ENOMEM };
    libc::MAP_FAILED
}

/// The library's calls come here in place of the C library.
#[unsafe(no_mangle)]
unsafe extern "C" fn mmap(
    at: *mut c_void,
    bytes: usize,
    access: c_int,
    kind: c_int,
    file: c_int,
    offset: i64,
) -> *mut c_void {
    let [access, kind, file] = [access, kind, file].map(libc::c_long::from);
    // SAFETY: the caller's promise is the same.
    mapped(bytes, || unsafe { libc::syscall(libc::SYS_mmap, at, bytes, access, kind, file, offset) })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn mremap(at: *mut c_void, old: usize, bytes: usize, flags: c_int, to: *mut c_void) -> *mut c_void {
    // SAFETY: the caller's promise is the same.
    mapped(bytes, || unsafe { libc::syscall(libc::SYS_mremap, at, old, bytes, libc::c_long::from(flags), to) })
}

/// A call, and how it changes the count of vectors for each row that it applies.
type Call<'a> = (&'a str, isize, &'a (dyn Fn(&Index) -> Result<usize> + Sync));

fn sweep(options: Options, count: usize) {
    let (dim, options) = (options.dim, options.device(DeviceChoice::Cpu).threads(1));
    let (mut rng, load) = (fastrand::Rng::with_seed(1), LoadOptions::new().device(DeviceChoice::Cpu).threads(1));
    let rows: Vec<_> = (0..count * dim).map(|at| rng.f32() * if at % dim < 6 { 1.0 } else { 0.01 }).collect();
    let mut ids: Vec<_> = (0..count as Id).collect();
    rng.shuffle(&mut ids);
    let index = Index::new(&options).unwrap();
    index.insert(&ids, &rows).unwrap();
    index.delete(&ids[count - count / 100..]).unwrap();
    let (saved, len, live) = (index.to_bytes().unwrap(), index.len(), &ids[..count - count / 100]);

    let (some, query, queries) = (count / 24, &rows[..dim], &rows[..dim * count.min(20)]);
    let (fresh, many): (Vec<_>, Vec<_>) =
        (ids.iter().map(|id| id + count as Id).collect(), (0..20_000).rev().collect());
    let (bits, path) = (vec![0x11; 2500], std::env::temp_dir().join(format!("grand-oom-{}-{dim}", std::process::id())));
    let folder = path.with_extension("durable");
    let filtered = |index: &Index, filter, exact| {
        let options = SearchOptions::new().filter(filter).exact(exact);
        index.search_with(queries, 10, &options).map(|found| found.ids.len())
    };
    let calls: &[Call<'_>] = &[
        ("new", 0, &|_| Index::new(&options.clone().capacity(count)).map(|new| new.len())),
        ("estimate", 0, &|_| options.clone().capacity(count).estimate().map(|memory| memory.host_bytes)),
        ("build", 0, &|_| Index::new(&options)?.insert(&ids[..2 * some], &rows[..2 * some * dim])),
        ("insert", 1, &|index| index.insert(&fresh[..some], &rows[..some * dim])),
        ("insert one", 1, &|index| index.insert(&fresh[..1], query)),
        ("upsert", 0, &|index| index.upsert(&ids[..some], &rows[dim..][..some * dim])),
        ("delete", -1, &|index| index.delete(&ids[..count / 2])),
        ("clear", -1, &Index::clear),
        ("repair", 0, &|index| index.repair().map(|()| 0)),
        ("maintain", 0, &|index| index.maintain(Duration::MAX).map(usize::from)),
        ("compact", 0, &|index| index.compact().map(|()| 0)),
        ("move_to", 0, &|index| index.move_to(DeviceChoice::Cpu).map(|()| 0)),
        ("reserve", 0, &|index| index.reserve(3 * count).map(|()| 0)),
        ("search", 0, &|index| index.search(&rows[..some * dim], 40).map(|found| found.ids.len())),
        ("search widely", 0, &|index| index.search(query, 16_000).map(|found| found.row(0).0.len())),
        ("a wide beam", 0, &|index| {
            index.search_with(queries, 9, &SearchOptions::new().beam(400)).map(|found| found.k)
        }),
        ("allow", 0, &|index| filtered(index, Filter::allow(&many), false)),
        ("deny", 0, &|index| filtered(index, Filter::deny(&many[..10_000]), true)),
        ("bitset", 0, &|index| filtered(index, Filter::bitset(Bitset::new(&bits, 20_000)), false)),
        ("callback", 0, &|index| filtered(index, Filter::callback(|id| id % 9 > 0), true)),
        ("range", 0, &|index| {
            let everything = if options.metric == Metric::L2 { f32::INFINITY } else { f32::NEG_INFINITY };
            index.range_search_with(query, everything, &SearchOptions::new().exact(true)).map(|found| found.ids.len())
        }),
        ("page", 0, &|index| {
            let options = SearchOptions::new().filter(Filter::allow(&many));
            Ok(index.iterate(query, &options)?.next_page(count)?.ids.len())
        }),
        ("get", 0, &|index| index.get::<f32>(live).map(|rows| rows.len())),
        ("ids", 0, &|index| index.ids().map(|ids| ids.len())),
        ("stats", 0, &|index| index.stats().map(|stats| stats.len)),
        ("check", 0, &|index| index.check().map(|report| report.edges as usize)),
        ("snapshot_size", 0, &|index| index.snapshot_size().map(|bytes| bytes as usize)),
        ("to_bytes", 0, &|index| index.to_bytes().map(|bytes| bytes.len())),
        ("from_bytes", 0, &|_| Index::from_bytes(&saved, &load).map(|loaded| loaded.len())),
        ("save", 0, &|index| index.save(&path).map(|()| 0)),
        ("load", 0, &|_| Index::load_with(&path, &load).map(|loaded| loaded.len())),
        ("load mapped", 0, &|_| Index::load_with(&path, &load.clone().mapped(true))?.upsert(&ids[..1], query)),
        ("open", 0, &|_| {
            let durable = Index::open(&folder, &options.clone().manual_sync(true))?;
            durable.upsert(&ids[..2 * some], &rows[..2 * some * dim])?;
            durable.sync().map(|()| durable.len())
        }),
    ];

    let mut errors = 0;
    for &(name, growth, call) in calls {
        let mut results = Vec::new();
        for before in 0.. {
            println!("{name}, after {before} large allocations");
            let index = Index::from_bytes(&saved, &load).unwrap();
            let attempt = || {
                BEFORE_FAILURE.set(Some(before));
                (call(&index), BEFORE_FAILURE.take().is_none())
            };
            // A new thread has no working space yet.
            let (result, has_failed) = std::thread::scope(|threads| threads.spawn(attempt).join().unwrap());
            let applied = result.as_ref().map_or_else(grand::Error::applied, |&rows| rows);
            assert_eq!(index.len(), len.wrapping_add_signed(growth * applied as isize));
            let report = index.check().unwrap();
            assert!(report.is_sound(), "{report:?}");
            assert_eq!(index.search(query, 1).unwrap().row(0).0.len(), index.len().min(1));
            match result {
                Ok(result) => results.push(result),
                Err(error) => {
                    assert!(has_failed && error.kind() == ErrorKind::OutOfMemory, "{error:?}");
                    errors += 1;
                }
            }
            if !has_failed {
                break;
            }
        }
        assert!(results.iter().all(|result| *result == results[0]), "{name} gave {results:?}");
    }
    std::fs::remove_file(&path).and_then(|()| std::fs::remove_dir_all(&folder)).unwrap();
    assert!(errors > calls.len(), "only {errors} calls ran out of memory");
}

#[test]
fn out_of_memory_with_many_rows() {
    sweep(Options::new(20).degree(8), 18_000);
}

#[test]
fn out_of_memory_with_wide_rows() {
    sweep(Options::new(16_400).degree(4).graph(GraphKind::Cagra).metric(Metric::InnerProduct), 150);
}

#[test]
fn out_of_memory_under_the_papers_preset() {
    let paper = |dim, graph| Options::new(dim).graph(graph).preset(Preset::Paper).degree(16).knob("build_beam", 20);
    sweep(paper(3, GraphKind::Vamana), 3000);
    sweep(paper(4, GraphKind::Cagra), 3000);
}
