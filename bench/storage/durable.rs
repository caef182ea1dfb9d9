//! A sliding window in a durable index beside one in memory, and what it costs the disk.

use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use grand::{GraphKind, Index};

use crate::Result;
use crate::data::{Data, batches, ids};
use crate::system::{Scratch, count, timed};

const TURNOVERS: usize = 20;

/// Each step inserts and deletes a fiftieth of a window of `rows`, and syncs. The two indexes take turns by the turnover.
pub fn run(data: &Data, rows: usize) -> Result {
    let (scratch, options) = (Scratch::new()?, data.options(GraphKind::Vamana));
    let both = [Index::new(&options)?, Index::open(&scratch.0, &options.clone().manual_sync(true))?];
    let written = || -> Result<_> { Ok([count("io", "wchar:")?, count("io", "write_bytes:")?]) };
    let (before, is_done) = (written()?, AtomicBool::new(false));
    let (seconds, peak) = std::thread::scope(|threads| {
        let watcher = threads.spawn(|| largest_size(&scratch.0, &is_done));
        let seconds = stream(&both, data, rows);
        is_done.store(true, Relaxed);
        (seconds, watcher.join())
    });
    let ([in_memory, durable], peak, after) = (seconds?, peak.map_err(|_| "the watcher panicked")?, written()?);
    let (changes, given) = ((2 * TURNOVERS * rows) as f64, ((TURNOVERS + 1) * rows * data.dim * 4) as f64);
    println!(
        "{:.0} inserts and deletes a second, {:.0}% of the rate in memory",
        changes / durable,
        100.0 * in_memory / durable
    );
    println!("the folder peaked at {:.2} snapshots", peak as f64 / both[1].snapshot_size()? as f64);
    let [by_calls, by_pages] = [0, 1].map(|at| (after[at] - before[at]) / given);
    println!("{by_calls:.2} bytes were written for each byte of vectors; {by_pages:.2} in whole pages");
    drop(both);
    single_rows(&scratch.0, data)
}

fn stream(both: &[Index; 2], data: &Data, rows: usize) -> Result<[f64; 2]> {
    let mut seconds = [0.0; 2];
    for turnover in 0..=TURNOVERS {
        let vectors = data.rows(turnover % 4 * rows..(turnover % 4 + 1) * rows)?;
        for (side, index) in both.iter().enumerate() {
            for run in batches(rows, rows / 50) {
                let new = ids(turnover * rows + run.start..turnover * rows + run.end);
                let old: Vec<_> = new.iter().map(|id| id - rows as i64).collect();
                let (took, ()) = timed(|| {
                    index.insert(&new, &vectors[run.start * data.dim..run.end * data.dim])?;
                    index.delete(&old)?;
                    if side == 1 { index.sync() } else { Ok(()) }
                })?;
                seconds[side] += if turnover > 0 { took } else { 0.0 };
            }
        }
    }
    Ok(seconds)
}

/// A folder is largest while a checkpoint is synced, which takes longer than the pause between two looks.
fn largest_size(folder: &Path, is_done: &AtomicBool) -> u64 {
    let mut largest = 0;
    while !is_done.load(Relaxed) {
        let files = folder.read_dir().into_iter().flatten().flatten();
        largest = largest.max(files.filter_map(|file| file.metadata().ok()).map(|about| about.len()).sum());
        std::thread::sleep(Duration::from_millis(2));
    }
    largest
}

/// Single rows with a sync for every call, from one thread and from several.
fn single_rows(folder: &Path, data: &Data) -> Result {
    const CALLS: usize = 2000;
    let (index, vectors) = (Index::open(folder, &data.options(GraphKind::Vamana))?, data.rows(0..CALLS)?);
    for clients in [1, 8] {
        let (index, vectors) = (&index, &vectors);
        let client = move |first: usize| {
            let mut rows = vectors.chunks(data.dim).zip(0..).skip(first).step_by(clients);
            rows.try_for_each(|(row, id)| index.upsert(&[id], row).map(drop))
        };
        let (seconds, ()) = timed(|| {
            std::thread::scope(|threads| {
                let running: Vec<_> = (0..clients).map(|first| threads.spawn(move || client(first))).collect();
                running
                    .into_iter()
                    .try_for_each(|thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            })
        })?;
        println!("{:.0} single rows a second, each synced, with {clients} at once", CALLS as f64 / seconds);
    }
    Ok(())
}
