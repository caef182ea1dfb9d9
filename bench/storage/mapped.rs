//! Mapped rows beside rows in memory. The two indexes take turns, so that both meet the same machine.

use std::path::Path;

use grand::{DeviceChoice, GraphKind, Index, LoadOptions};

use crate::Result;
use crate::data::{Data, batches, ids};
use crate::system::{Scratch, anonymous_bytes, count, evict, median, timed};

pub fn run(data: &Data, rows: usize) -> Result {
    let (scratch, before) = (Scratch::new()?, anonymous_bytes()?);
    let (path, options) = (scratch.0.join("index.grand"), data.options(GraphKind::Vamana));
    let share = || anonymous_bytes().map(|now| 100.0 * (now - before) / (rows * data.dim * 4) as f64);

    let both = [Index::new(&options)?, Index::new(&options.mapped(true).row_folder(&scratch.0))?];
    compare_inserts("from creation", &both, data, rows, 0)?;
    compare_searches("from creation", &both, data)?;
    let [in_memory, mapped] = both;
    in_memory.save(&path)?;
    drop(in_memory);
    println!("from creation: anonymous memory is {:.1}% of the raw vectors", share()?);
    drop(mapped);

    let on_cpu = LoadOptions::new().device(DeviceChoice::Cpu);
    let both = [Index::load_with(&path, &on_cpu)?, Index::load_with(&path, &on_cpu.clone().mapped(true))?];
    compare_searches("after a load", &both, data)?;
    compare_inserts("after a load", &both, data, rows / 4, rows)?;
    let [in_memory, mapped] = both;
    drop(in_memory);
    println!("after a load: anonymous memory is {:.1}% of the raw vectors", share()?);
    drop(mapped);
    search_cold(&path, &on_cpu.mapped(true), data)
}

/// Inserts the first `rows` rows under ids from `first_id` on. If those are not their own ids, their own are deleted.
fn compare_inserts(name: &str, both: &[Index; 2], data: &Data, rows: usize, first_id: usize) -> Result {
    let mut seconds = [0.0; 2];
    for (turn, run) in batches(rows, 2000).enumerate() {
        let (vectors, new) = (data.rows(run.clone())?, ids(first_id + run.start..first_id + run.end));
        for side in [turn % 2, 1 - turn % 2] {
            both[side].delete(&ids(run.clone()))?;
            seconds[side] += timed(|| both[side].insert(&new, &vectors))?.0;
        }
    }
    report(name, "inserts", seconds.map(|seconds| rows as f64 / seconds));
    Ok(())
}

fn compare_searches(name: &str, both: &[Index; 2], data: &Data) -> Result {
    if both[0].search(&data.queries, 10)? != both[1].search(&data.queries, 10)? {
        return Err("the two indexes answer differently".into());
    }
    let queries = data.queries.len() / data.dim;
    for (kind, each) in [("queries in batches", queries), ("single queries", 1)] {
        let mut seconds = [Vec::new(), Vec::new()];
        for side in (0..2).cycle().take(2 * 41) {
            let search =
                || data.queries.chunks(each * data.dim).try_for_each(|some| both[side].search(some, 10).map(drop));
            seconds[side].push(timed(search)?.0);
        }
        report(name, kind, seconds.map(|seconds| queries as f64 / median(seconds)));
    }
    Ok(())
}

fn report(name: &str, kind: &str, [in_memory, mapped]: [f64; 2]) {
    println!("{name}: {mapped:.0} {kind} a second, {:.0}% of {in_memory:.0} in memory", 100.0 * mapped / in_memory);
}

/// Single queries on a file that is not cached, beside reading as many rows one after another.
fn search_cold(path: &Path, options: &LoadOptions, data: &Data) -> Result {
    evict(path)?;
    let (opening, index) = timed(|| Index::load_with(path, options))?;
    let counts = || -> Result<_> { Ok([count("io", "read_bytes:")?, count("status", "voluntary_ctxt_switches:")?]) };
    let (before, mut seconds) = (counts()?, Vec::new());
    for query in data.queries.chunks(data.dim) {
        seconds.push(timed(|| index.search(query, 10))?.0);
    }
    let (after, queries) = (counts()?, seconds.len());
    let [bytes, waits] = [0, 1].map(|at| (after[at] - before[at]) / queries as f64);
    let one_row = |at: usize| Ok(timed(|| index.get::<f32>(&[(at * 7919 % index.len()) as i64]))?.0);
    let (query, row) = (median(seconds) * 1e6, median((0..queries).map(one_row).collect::<Result<_>>()?) * 1e6);
    println!(
        "cold: the open takes {opening:.3} s; a query {query:.0} us, reading {bytes:.0} bytes in {waits:.1} waits"
    );
    println!("cold: one row takes {row:.0} us");
    Ok(())
}
