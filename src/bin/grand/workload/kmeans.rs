//! k-means for the clustered pattern: Lloyd's rounds on a sample, then one pass over the set.

use anyhow::Result;
use fastrand::Rng;
use grand::{DeviceChoice, ElementType, Id, Metric};

use crate::console::Console;
use crate::exact::Scanner;
use crate::files::Matrix;

const ROUNDS: usize = 10;
const SAMPLE_PER_CLUSTER: usize = 256;
const BATCH: usize = 8192;

/// The rows of each of `count` clusters, ascending. The set has at least `count` rows.
pub fn clusters(
    base: &Matrix,
    count: usize,
    metric: Metric,
    threads: usize,
    rng: &mut Rng,
    console: Console,
) -> Result<Vec<Vec<u32>>> {
    let (dim, all) = (base.dim(), base.all());
    let mut picks = rng.choose_multiple(all.iter().copied(), count * SAMPLE_PER_CLUSTER);
    rng.shuffle(&mut picks);
    let bar = console.task(format_args!("Finding {count} clusters"), ROUNDS * picks.len() + all.len());
    let sample = floats(base, &picks)?;

    // By inner product the longest centre would take nearly every row.
    let metric = if metric == Metric::Cosine { metric } else { Metric::L2 };
    let mut scanner = Scanner::new(dim, ElementType::F32, metric, DeviceChoice::Cpu, threads)?;
    let numbers: Vec<Id> = (0..count as Id).collect();
    let mut nearest = |centres: &[f32], rows: &[f32]| -> Result<Vec<Id>> {
        scanner.load(&numbers, bytemuck::cast_slice(centres))?;
        bar.inc((rows.len() / dim) as u64);
        Ok(scanner.nearest(bytemuck::cast_slice(rows), 1)?.ids)
    };

    let mut centres = sample[..count * dim].to_vec();
    for _ in 0..ROUNDS {
        let (mut sums, mut sizes) = (vec![0.0f64; count * dim], vec![0.0f64; count]);
        for (row, cluster) in sample.chunks_exact(dim).zip(nearest(&centres, &sample)?) {
            sums[cluster as usize * dim..].iter_mut().zip(row).for_each(|(sum, &value)| *sum += f64::from(value));
            sizes[cluster as usize] += 1.0;
        }
        for ((centre, sums), size) in centres.chunks_exact_mut(dim).zip(sums.chunks_exact(dim)).zip(sizes) {
            if size > 0.0 {
                centre.iter_mut().zip(sums).for_each(|(value, sum)| *value = (sum / size) as f32);
            } else {
                centre.copy_from_slice(&sample[rng.usize(..picks.len()) * dim..][..dim]);
            }
        }
    }

    let mut clusters = vec![Vec::new(); count];
    for rows in all.chunks(BATCH) {
        for (&row, cluster) in rows.iter().zip(nearest(&centres, &floats(base, rows)?)?) {
            clusters[cluster as usize].push(row);
        }
    }
    Ok(clusters)
}

fn floats(base: &Matrix, rows: &[u32]) -> Result<Vec<f32>> {
    let mut floats = Vec::new();
    base.scalar().widen(&base.gather(rows)?, &mut floats);
    Ok(floats)
}
