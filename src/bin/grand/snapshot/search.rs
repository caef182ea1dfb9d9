//! `grand search`.

use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use clap::Args;
use grand::{NO_ID, Neighbours, SearchOptions, SnapshotInfo, Vectors};

use crate::console::{Console, count, print_fields, rate, recall};
use crate::files::{Format, Matrix, MatrixOutput, Output, Scalar};
use crate::options::{DeviceArgs, positive, result_count};

const EXAMPLES: &str = "\
Examples:
  grand search index.grand --queries query.fbin -k 5
  grand search index.grand --queries query.fbin --exact -k 100 --output truth.ivecs
  grand search index.grand --queries query.fbin --beam 32 --truth truth.ivecs";

/// Search a snapshot, and print query, rank, id and score, separated by tabs
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Search {
    /// The snapshot file
    snapshot: PathBuf,
    /// The vectors to search for
    #[arg(long, value_name = "FILE")]
    queries: PathBuf,
    /// The format of the query file [default: by its name]
    #[arg(long, ignore_case = true)]
    format: Option<Format>,
    /// Use only the first N queries
    #[arg(long, value_name = "N", value_parser = positive)]
    query_rows: Option<usize>,
    /// The neighbours to find for each query
    #[arg(short, long, value_name = "N", default_value_t = 10, value_parser = result_count)]
    k: usize,
    /// The width of the search, which buys recall with time [default: the snapshot's]
    #[arg(long, value_name = "N", value_parser = positive)]
    beam: Option<usize>,
    /// Score every vector instead of walking the graph
    #[arg(long, conflicts_with = "beam")]
    exact: bool,
    /// Write the ids as .ivecs, .ibin or .npy, and print a summary instead
    #[arg(short, long, value_name = "FILE", alias = "out")]
    output: Option<PathBuf>,
    /// Print the recall against these true neighbours (.ivecs, .ibin or .npy) instead
    #[arg(long, value_name = "FILE")]
    truth: Option<PathBuf>,
    #[command(flatten)]
    place: DeviceArgs,
}

impl Search {
    pub fn execute(self, console: Console) -> Result<()> {
        let inputs: Vec<&Path> = [&*self.snapshot, &self.queries].into_iter().chain(self.truth.as_deref()).collect();
        let output = self.output.as_ref().map(|path| MatrixOutput::new(path, &inputs, &[Scalar::I64, Scalar::I32]));
        let output = output.transpose()?;
        let saved = SnapshotInfo::from_path(&self.snapshot)?.options;
        let queries = Matrix::open(&self.queries, self.format, self.query_rows)?;
        queries.expect_like(&self.snapshot.display().to_string(), saved.dim, saved.element)?;
        let truth = self.truth.as_ref().map(|path| self.open_truth(path, &queries)).transpose()?;

        let index = super::load(&self.snapshot, &self.place, console)?;
        let rows = queries.gather(&queries.all())?;
        let options = SearchOptions::new().beam(self.beam.unwrap_or(0)).exact(self.exact);
        let started = Instant::now();
        let found = index.search_with(Vectors::bytes(&rows), self.k, &options)?;
        let speed = rate(Some(queries.rows() as f64 / started.elapsed().as_secs_f64()));
        if output.is_none() && truth.is_none() {
            return print_neighbours(&found);
        }

        if let Some(output) = output {
            write_ids(&output, &found)?;
        }
        let mut fields =
            vec![("queries".to_owned(), count(queries.rows())), ("search".to_owned(), format!("{speed} queries/s"))];
        if let Some(truth) = truth {
            fields.push((format!("recall@{}", self.k), recall(share_found(&truth, &found)?)));
        }
        print_fields(&fields)
    }

    fn open_truth(&self, path: &Path, queries: &Matrix) -> Result<Matrix> {
        let truth = Matrix::open(path, None, self.query_rows)?;
        let (name, rows, depth, k) = (truth.name(), truth.rows(), truth.dim(), self.k);
        truth.ids(0)?;
        ensure!(rows == queries.rows(), "{name}: it has {rows} rows, but there are {} queries", queries.rows());
        ensure!(depth >= k, "{name}: it has {depth} neighbours for each query, but k is {k}; lower k");
        Ok(truth)
    }
}

fn print_neighbours(found: &Neighbours) -> Result<()> {
    Output::Stdout.write(|out| {
        writeln!(out, "query\trank\tid\tscore")?;
        for query in 0..found.ids.len() / found.k {
            let (ids, scores) = found.row(query);
            for (rank, (id, score)) in (1..).zip(ids.iter().zip(scores)) {
                writeln!(out, "{query}\t{rank}\t{id}\t{score}")?;
            }
        }
        Ok(())
    })
}

fn write_ids(output: &MatrixOutput, found: &Neighbours) -> Result<()> {
    let shape = (found.ids.len() / found.k, found.k);
    if output.scalar == Scalar::I64 {
        return output.write(shape, [Ok(bytemuck::cast_slice(&found.ids))]);
    }
    let narrow = |&id| i32::try_from(id).ok().with_context(|| format!("id {id} does not fit int32; write a .npy file"));
    let ids = found.ids.iter().map(narrow).collect::<Result<Vec<_>>>()?;
    output.write(shape, [Ok(bytemuck::cast_slice(&ids))])
}

/// The share of the first k true ids of each query that were found.
fn share_found(truth: &Matrix, found: &Neighbours) -> Result<Option<f64>> {
    let (mut hits, mut wanted) = (0, 0);
    for query in truth.all() {
        let mut ids = found.row(query as usize).0.to_vec();
        ids.sort_unstable();
        for id in truth.ids(query)?.into_iter().take(found.k).filter(|&id| id != NO_ID) {
            hits += usize::from(ids.binary_search(&id).is_ok());
            wanted += 1;
        }
    }
    Ok((wanted > 0).then(|| hits as f64 / f64::from(wanted)))
}
