//! The share of a batch write that only one thread can do, which bounds what more cores can gain.

use std::time::Instant;

use grand::device::cpu::work;
use grand::{DeviceChoice, Index, LoadOptions};

use crate::data::{Data, ids};
use crate::{GRAPHS, Result};

const RUNS: usize = 3;

/// On one thread, an index of `rows` loses a fiftieth of them and takes them back. What runs outside the loops that are
/// shared out among threads is serial.
pub fn run(data: &Data, rows: usize) -> Result {
    for graph in GRAPHS {
        let snapshot = data.index(&data.options(graph), rows)?.to_bytes()?;
        let index =
            Index::from_bytes(&snapshot, &LoadOptions::new().device(DeviceChoice::Cpu).threads(1).capacity(rows))?;
        for part in (0..RUNS).map(|run| run * rows / 50..(run + 1) * rows / 50) {
            let (ids, vectors) = (ids(part.clone()), data.rows(part)?);
            let deleting = serial_percent(|| index.delete(&ids))?;
            let inserting = serial_percent(|| index.insert(&ids, &vectors))?;
            println!("{graph} at {rows}: {inserting:.1}% of an insert and {deleting:.1}% of a delete are serial");
        }
    }
    Ok(())
}

fn serial_percent(call: impl FnOnce() -> grand::Result<usize>) -> Result<f64> {
    let (start, shared) = (Instant::now(), work::shared_time());
    call()?;
    Ok(100.0 * (1.0 - (work::shared_time() - shared).div_duration_f64(start.elapsed())))
}
