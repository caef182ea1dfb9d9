//! The longest that a single-row write takes while the index is saved.

use grand::GraphKind;

use crate::Result;
use crate::data::Data;
use crate::system::{Scratch, timed};

pub fn run(data: &Data, rows: usize) -> Result {
    let (scratch, index) = (Scratch::new()?, data.index(&data.options(GraphKind::Vamana), rows)?);
    let mut writes = data.queries.chunks(data.dim).cycle().zip((0..).map(|at: usize| (at * 7919 % rows) as i64));
    for _ in 0..3 {
        std::thread::scope(|threads| -> Result {
            let save = threads.spawn(|| timed(|| index.save(scratch.0.join("index.grand"))));
            let (mut longest, mut count) = (0.0f64, 0);
            for (row, id) in writes.by_ref().take_while(|_| !save.is_finished()) {
                (longest, count) = (longest.max(timed(|| index.upsert(&[id], row))?.0), count + 1);
            }
            let (seconds, ()) = save.join().map_err(|_| "the save panicked")??;
            let (millis, ratio) = (longest * 1e3, seconds / longest);
            println!("the save took {seconds:.2} s; the slowest of {count} upserts {millis:.1} ms, 1/{ratio:.0} of it");
            Ok(())
        })?;
    }
    Ok(())
}
