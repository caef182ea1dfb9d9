//! The rate of single-row deletes and inserts against that of batches, on one thread, repairs included.

use std::time::Instant;

use grand::{DeviceChoice, Index, LoadOptions};

use crate::data::{BATCH, Data, batches, ids};
use crate::{GRAPHS, Result};

/// Two copies of one index each lose a tenth of their rows, and take them back.
pub fn run(data: &Data, rows: usize) -> Result {
    let changed = rows / 10;
    let (ids, vectors) = (ids(0..changed), data.rows(0..changed)?);
    for graph in GRAPHS {
        let snapshot = data.index(&data.options(graph), rows)?.to_bytes()?;
        let rates = |batch: usize| -> Result<[f64; 2]> {
            let options = LoadOptions::new().device(DeviceChoice::Cpu).threads(1).capacity(rows);
            let (index, start) = (Index::from_bytes(&snapshot, &options)?, Instant::now());
            for run in batches(changed, batch) {
                index.delete(&ids[run])?;
            }
            let deleting = start.elapsed();
            for run in batches(changed, batch) {
                index.insert(&ids[run.clone()], &vectors[run.start * data.dim..run.end * data.dim])?;
            }
            Ok([deleting, start.elapsed() - deleting].map(|time| changed as f64 / time.as_secs_f64()))
        };
        let (single, batched) = (rates(1)?, rates(BATCH)?);
        for ((name, single), batched) in ["deletes", "inserts"].into_iter().zip(single).zip(batched) {
            let ratio = single / batched;
            println!("{graph} {name} a second at {rows}: {single:.0} singly, {batched:.0} in batches: {ratio:.2}x");
        }
    }
    Ok(())
}
