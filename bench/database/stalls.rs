//! The longest that a thread of single queries waits beside a long call, with a writer queued too.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use grand::{Filter, Index, SearchOptions};

use crate::data::{Data, ids, snapshot_path};
use crate::{GRAPHS, Result};

/// An index of `rows` takes as many more, loses the first `rows`, answers slow batches, and is saved. Then another index
/// is built on all threads.
pub fn run(data: &Data, rows: usize) -> Result {
    // The searching thread has a core of its own, or the scheduler's waits would be measured instead of the index's.
    let threads = std::thread::available_parallelism()?.get().saturating_sub(1).max(1);
    let (more, path) = (data.rows(rows..2 * rows)?, snapshot_path());
    for graph in GRAPHS {
        let index = data.index(&data.options(graph).threads(threads), rows)?;
        let measure = |name: &str, call: &dyn Fn() -> grand::Result<()>| -> Result {
            beside_queries(&index, data, 1, call).map(|waited| report(&format!("{graph} {name}"), waited))
        };
        measure("insert", &|| index.insert(&ids(rows..2 * rows), &more).map(drop))?;
        measure("delete", &|| index.delete(&ids(0..rows)).map(drop))?;
        let (batch, few) = (data.queries.repeat(8), SearchOptions::new().filter(Filter::callback(|id| id % 64 == 0)));
        measure("filtered batch", &|| index.search_with(&batch.repeat(40), 10, &few).map(drop))?;
        measure("exact batch", &|| index.search_with(&batch, 10, &SearchOptions::new().exact(true)).map(drop))?;
        measure("save", &|| index.save(&path))?;

        // Six queries are work for several threads, which the other index keeps busy.
        let (idle, busy) = (data.index(&data.options(graph), rows)?, Index::new(&data.options(graph))?);
        let waited = beside_queries(&idle, data, 6, &|| busy.insert(&ids(0..rows), &more).map(drop))?;
        report(&format!("{graph} insert into another index"), waited);
    }
    Ok(std::fs::remove_file(path)?)
}

fn report(name: &str, (took, longest): (Duration, Duration)) {
    println!("{name}: {took:.1?}; the slowest query {longest:.2?}, 1/{:.0} of it", took.div_duration_f64(longest));
}

/// The time of `call`, and of the slowest search for `each` queries during it.
fn beside_queries(
    index: &Index,
    data: &Data,
    each: usize,
    call: &dyn Fn() -> grand::Result<()>,
) -> Result<(Duration, Duration)> {
    let finished = AtomicBool::new(false);
    let search = || -> Result<Duration> {
        let mut longest = Duration::ZERO;
        for query in data.queries.chunks(each * data.dim).cycle().take_while(|_| !finished.load(Relaxed)) {
            let start = Instant::now();
            index.search(query, 10)?;
            longest = longest.max(start.elapsed());
        }
        Ok(longest)
    };
    // It keeps asking, so that it is queued from the moment that the call has the turn.
    let write = || -> Result {
        while !finished.load(Relaxed) {
            std::thread::sleep(Duration::from_millis(1));
            index.upsert(&[-2], &data.queries[..data.dim])?;
        }
        Ok(())
    };
    std::thread::scope(|threads| {
        let (searcher, writer, start) = (threads.spawn(search), threads.spawn(write), Instant::now());
        let took = call().map(|()| start.elapsed());
        finished.store(true, Relaxed);
        writer.join().map_err(|_| "the queued writer panicked")??;
        Ok((took?, searcher.join().map_err(|_| "the searcher panicked")??))
    })
}
