//! `grand report`: result files as a page, a plot or a table.

mod axis;
mod bars;
mod lines;
mod page;
mod svg;
mod table;

use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::{Args, ValueEnum};

use crate::files::Output;
use crate::run::{Results, Setting};

const EXAMPLES: &str = "\
Examples:
  grand report results/*.json --output report.html
  grand report results/sliding-*.json --output sliding.svg
  grand report results/*.json --format markdown";

/// Turn result files into one self-contained HTML page, an SVG plot or a Markdown table
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Report {
    /// Files written by `grand run --json`
    #[arg(value_name = "RESULTS", required = true)]
    files: Vec<PathBuf>,
    /// Where the report goes
    #[arg(short, long, value_name = "FILE", default_value = "-", alias = "out")]
    output: PathBuf,
    /// What to write [default: by the output's name, or html]
    #[arg(long, ignore_case = true)]
    format: Option<Form>,
    /// The page's heading
    #[arg(long, value_name = "TEXT", default_value = "GrAND streaming evaluation")]
    title: String,
}

#[derive(Clone, Copy, ValueEnum)]
enum Form {
    /// The table, bars for each workload, and recall and throughput over time
    Html,
    /// Recall and throughput over time
    Svg,
    /// The table, with ratios to the baselines
    #[value(alias = "md")]
    Markdown,
}

impl Report {
    pub fn execute(self) -> Result<()> {
        let output = Output::new(&self.output, &self.files.iter().map(PathBuf::as_path).collect::<Vec<_>>())?;
        let runs = self.files.iter().map(|path| Results::read(path)).collect::<Result<Vec<_>>>()?;
        let study = Study::new(&runs);
        let named = |path: &Path| Form::from_str(path.extension()?.to_str()?, true).ok();
        output.write_text(&match self.format.or_else(|| named(&self.output)).unwrap_or(Form::Html) {
            Form::Html => page::page(&study, &self.title),
            Form::Svg => lines::plot(&study, &study.groups),
            Form::Markdown => table::Table::new(&study).markdown(),
        })
    }
}

/// Runs, sorted into those that can be compared.
struct Study<'a> {
    /// The name of each series. A series has one colour throughout, and at most one run in each group.
    series: Vec<String>,
    groups: Vec<Group<'a>>,
}

/// The runs of one workload on the same vectors.
struct Group<'a> {
    /// The workload's name, with what tells it from another group of that name.
    title: String,
    /// That of the first run.
    setting: &'a Setting,
    /// Each with its series, in the order of the series.
    runs: Vec<(usize, &'a Results)>,
}

impl<'a> Study<'a> {
    fn new(runs: &'a [Results]) -> Self {
        let key = |run: &Setting| (run.workload.clone(), run.data(), run.k, run.seed);
        let (mut series, mut groups) = (Vec::new(), Vec::<Group<'a>>::new());
        let one_device = runs.iter().all(|run| run.setting.device == runs[0].setting.device);
        for run in runs {
            let setting = &run.setting;
            let at = groups.iter().position(|group| key(group.setting) == key(setting)).unwrap_or_else(|| {
                groups.push(Group { title: String::new(), setting, runs: Vec::new() });
                groups.len() - 1
            });
            let label =
                if one_device { setting.label.clone() } else { format!("{} on {}", setting.label, setting.device) };
            let is_taken = |name: &String| groups[at].runs.iter().any(|&(other, _)| series[other] == *name);
            let name = unused(label, is_taken);
            let place = series.iter().position(|known| *known == name).unwrap_or_else(|| {
                series.push(name);
                series.len() - 1
            });
            groups[at].runs.push((place, run));
        }

        let one_set = runs.iter().all(|run| run.setting.dataset == runs[0].setting.dataset);
        for at in 0..groups.len() {
            let Setting { workload, dataset, .. } = groups[at].setting;
            let title = if one_set { workload.clone() } else { format!("{workload}, {dataset}") };
            groups[at].title = unused(title, |title| groups[..at].iter().any(|group| group.title == *title));
            groups[at].runs.sort_by_key(|&(series, _)| series);
        }
        Self { series, groups }
    }
}

impl Group<'_> {
    /// The vectors, the devices and how beams were chosen.
    fn conditions(&self) -> String {
        let distinct = |describe: fn(&Setting) -> String| {
            let mut texts: Vec<_> = self.runs.iter().map(|(_, run)| describe(&run.setting)).collect();
            texts.sort_unstable();
            texts.dedup();
            texts.join(" or ")
        };
        let beams = distinct(|run| match (run.target_recall, run.beam) {
            (Some(target), _) => format!("the beam that reaches recall {target}"),
            (None, beam) => format!("beam {}", beam.unwrap_or_default()),
        });
        format!("{}; {}; {beams}", self.setting.data(), distinct(Setting::place))
    }
}

/// `name`, with a number after it if it is taken.
fn unused(name: String, is_taken: impl Fn(&String) -> bool) -> String {
    let (mut candidate, mut number) = (name.clone(), 1);
    while is_taken(&candidate) {
        number += 1;
        candidate = format!("{name} #{number}");
    }
    candidate
}
