//! `grand workload`: a pattern as a runbook, with its ground truth, for other tools.

use std::fmt::Write as _;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::Args;

use super::{Step, Workload, WorkloadArgs};
use crate::console::Console;
use crate::data::DataArgs;
use crate::files::{MatrixOutput, Output, Scratch, runs};
use crate::truth::{DEPTH, Problem, Truth, TruthArgs};

const EXAMPLES: &str = "\
Examples:
  grand workload --base base.fbin --pattern sliding > sliding.yaml
  grand workload --base base.fbin --queries query.fbin --pattern clustered \\
      --output clustered.yaml --reordered-base clustered.fbin --truth-folder truth";

/// Write a pattern as a big-ann-benchmarks runbook, with exact ground truth for each search
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Export {
    /// Where the runbook goes
    #[arg(short, long, value_name = "FILE", default_value = "-", alias = "out")]
    output: PathBuf,
    /// Write the base vectors in the order that the runbook's ranges refer to
    #[arg(long, value_name = "FILE")]
    reordered_base: Option<PathBuf>,
    /// Write stepN.gt100, the exact top 100, for each search step N
    #[arg(long, value_name = "FOLDER")]
    truth_folder: Option<PathBuf>,
    /// The most CPU threads; 0 for one per core
    #[arg(long, value_name = "N", default_value_t = 0)]
    threads: usize,
    #[command(flatten)]
    data: DataArgs,
    #[command(flatten)]
    workload: WorkloadArgs,
    #[command(flatten)]
    truth: TruthArgs,
}

impl Export {
    pub fn execute(self, console: Console) -> Result<()> {
        let (base, inputs) = (self.data.base(&Scratch::default())?, self.workload.inputs(&self.data));
        let output = Output::new(&self.output, &inputs)?;
        let reordered = self.reordered_base.as_ref().map(|path| MatrixOutput::new(path, &inputs, &[base.scalar()]));
        let reordered = reordered.transpose()?;
        let queries = self.truth_folder.as_ref().map(|_| self.data.queries(&base)).transpose()?;
        let workload = self.workload.load(&self.data, &base, self.threads, console)?;

        let mut order = base.all();
        if !workload.steps.iter().all(is_one_range) {
            ensure!(
                reordered.is_some(),
                "a runbook holds ranges of rows, and the batches of the {} pattern are scattered; \
                 give --reordered-base FILE for a copy of the vectors in which they are not",
                workload.name
            );
            sort_by_lifetime(&mut order, &workload);
        }
        let mut places = vec![0; order.len()];
        (0..).zip(&order).for_each(|(place, &row)| places[row as usize] = place);
        let (runbook, searches) = runbook(&workload, &places)?;

        if let (Some(folder), Some(queries)) = (&self.truth_folder, &queries) {
            std::fs::create_dir_all(folder).with_context(|| format!("cannot make {}", folder.display()))?;
            let problem = Problem { base: &base, queries, metric: self.data.metric };
            let truth = self.truth.find(&problem, &workload, DEPTH, self.threads, console)?;
            for (search, number) in searches.into_iter().enumerate() {
                write_truth(&folder.join(format!("step{number}.gt{DEPTH}")), &problem, &truth, search, &places)?;
            }
        }
        if let Some(reordered) = reordered {
            reordered.write((base.rows(), base.dim()), order.chunks(8192).map(|rows| base.gather(rows)))?;
        }
        output.write_text(&runbook)
    }
}

fn is_one_range(step: &Step) -> bool {
    runs(step.leaving()).count() <= 1 && runs(step.arriving().1).count() <= 1
}

/// Orders a pattern's rows by when they arrive and then by when they leave. Each insert is then one range, and each
/// delete one range for every insert that it draws on.
fn sort_by_lifetime(order: &mut [u32], workload: &Workload) {
    let mut lifetimes = vec![(u32::MAX, u32::MAX); order.len()];
    for (at, step) in (0..).zip(&workload.steps) {
        step.arriving().1.iter().for_each(|&row| lifetimes[row as usize].0 = at);
        step.leaving().iter().for_each(|&row| lifetimes[row as usize].1 = at);
    }
    order.sort_by_key(|&row| lifetimes[row as usize]);
}

/// The runbook's text, in which row `r` is called `places[r]`, and the numbers of its search steps.
fn runbook(workload: &Workload, places: &[u32]) -> Result<(String, Vec<usize>)> {
    let ranges = |rows: &[u32], prefix: &str| -> Vec<String> {
        let mut placed: Vec<_> = rows.iter().map(|&row| places[row as usize]).collect();
        placed.sort_unstable();
        let keys =
            |run: &[u32]| format!("    {prefix}start: {}\n    {prefix}end: {}\n", run[0], run[run.len() - 1] + 1);
        runs(&placed).map(keys).collect()
    };
    // A JSON string is a YAML string.
    let mut text = format!("{}:\n", serde_json::to_string(&workload.dataset)?);
    writeln!(text, "  max_pts: {}", workload.census().most_live)?;
    let (mut number, mut searches) = (0, Vec::new());
    for step in &workload.steps {
        let (operation, parts) = match step {
            Step::Insert(rows) => ("insert", ranges(rows, "")),
            Step::Delete(ids) => ("delete", ranges(ids, "")),
            Step::Replace { ids, rows } => {
                ("replace", ranges(ids, "tags_").into_iter().zip(ranges(rows, "ids_")).map(|(a, b)| a + &b).collect())
            }
            Step::Search => {
                searches.push(number + 1);
                ("search", vec![String::new()])
            }
        };
        for keys in parts {
            number += 1;
            write!(text, "  {number}:\n    operation: \"{operation}\"\n{keys}")?;
        }
    }
    Ok((text, searches))
}

/// The counts of queries and neighbours as `u32`, all ids as `i32`, and all scores as `f32`.
fn write_truth(path: &Path, problem: &Problem<'_>, truth: &Truth, search: usize, places: &[u32]) -> Result<()> {
    let nearest = truth.of_search(search);
    let ids: Vec<u32> = nearest.iter().map(|one| places.get(one.id as usize).copied().unwrap_or(u32::MAX)).collect();
    let scores: Vec<f32> = nearest.iter().map(|one| problem.score(one.distance)).collect();
    Output::new(path, &[])?.write(|out| {
        out.write_all(bytemuck::cast_slice(&[problem.queries.rows() as u32, DEPTH as u32]))?;
        out.write_all(bytemuck::cast_slice(&ids))?;
        Ok(out.write_all(bytemuck::cast_slice(&scores))?)
    })
}
