//! Makes a larger set of float vectors, each the first half of one row and the second half of another.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use crate::Result;
use crate::data::Data;

/// The rows that the halves are drawn from.
const SOURCES: usize = 1_000_000;

/// Writes `rows` rows as `.fbin`.
pub fn write(data: &Data, rows: usize, path: &Path) -> Result {
    let (sources, mut rng, half) = (data.rows(0..SOURCES)?, fastrand::Rng::with_seed(1), data.dim / 2);
    let mut out = BufWriter::new(File::create(path)?);
    out.write_all(bytemuck::cast_slice(&[u32::try_from(rows)?, data.dim as u32]))?;
    for part in (0..rows).flat_map(|_| [0..half, half..data.dim]) {
        out.write_all(bytemuck::cast_slice(&sources[rng.usize(..SOURCES) * data.dim..][part]))?;
    }
    Ok(out.flush()?)
}
