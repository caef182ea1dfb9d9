//! The table of all runs, with each one's overall throughput as a multiple of the baselines'.

use super::svg::escape;
use super::{Group, Study};
use crate::console::{rate, recall};
use crate::run::Results;
use crate::systems::SystemKind;

/// The first two columns are names, and the others figures.
const NAMES: usize = 2;

pub struct Table {
    header: Vec<String>,
    /// The rows of each workload.
    blocks: Vec<Vec<Vec<String>>>,
    notes: Vec<String>,
}

impl Table {
    pub fn new(study: &Study<'_>) -> Self {
        let runs = || study.groups.iter().flat_map(|group| &group.runs).map(|(_, run)| run);
        let is_present = |kind: &SystemKind| runs().any(|run| run.setting.system == *kind);
        let baselines: Vec<_> = SystemKind::BASELINES.into_iter().filter(is_present).collect();
        let replaces = runs().any(|run| run.throughput.replace.is_some());

        let mut header = vec!["Workload", "System", "Recall", "Beam", "Inserts/s", "Deletes/s"];
        header.extend(replaces.then_some("Replaces/s"));
        header.extend(["Queries/s", "Overall/s", "Peak MiB"]);
        let mut header: Vec<_> = header.into_iter().map(str::to_owned).collect();
        let figures = header.len() - NAMES;
        header.extend(baselines.iter().map(|baseline| format!("vs {}", baseline.title())));

        let row = |group: &Group<'_>, series: usize, run: &Results| {
            let (rates, mark) = (&run.throughput, if run.missed_target() > 0 { " †" } else { "" });
            let mut row = vec![group.title.clone(), study.series[series].clone(), recall(run.mean_recall) + mark];
            row.extend([run.mean_beam(), rates.insert, rates.delete].map(rate));
            row.extend(replaces.then(|| rate(rates.replace)));
            row.extend([rates.search, rates.overall].map(rate));
            row.push(format!("{:.1}", run.peak_memory_bytes as f64 / f64::from(1 << 20)));
            row.extend(baselines.iter().map(|&baseline| times(ratio(group, run, baseline))));
            row
        };
        let block = |group: &Group<'_>| group.runs.iter().map(|&(series, run)| row(group, series, run)).collect();
        let mut blocks: Vec<Vec<_>> = study.groups.iter().map(block).collect();
        if study.groups.len() > 1 && !baselines.is_empty() {
            let summary = |(series, name): (usize, &String)| {
                let mut row = vec!["geometric mean".to_owned(), name.clone()];
                row.extend(vec![String::new(); figures]);
                row.extend(baselines.iter().map(|&baseline| times(mean_ratio(study, series, baseline))));
                row
            };
            blocks.push(study.series.iter().enumerate().map(summary).collect());
        }
        Self { header, blocks, notes: notes(study, !baselines.is_empty(), runs().any(|run| run.missed_target() > 0)) }
    }

    pub fn markdown(&self) -> String {
        let line = |cells: &Vec<String>| {
            format!("| {} |\n", cells.iter().map(|cell| escape_markdown(cell)).collect::<Vec<_>>().join(" | "))
        };
        let rule = format!("|{}{}\n", "---|".repeat(NAMES), "--:|".repeat(self.header.len() - NAMES));
        let rows: String = self.blocks.iter().flatten().map(line).collect();
        let notes: String = self.notes.iter().map(|note| format!("\n{}\n", escape_markdown(note))).collect();
        line(&self.header) + &rule + &rows + &notes
    }

    pub fn html(&self) -> String {
        let line = |tag: &str, cells: &Vec<String>| {
            let cells: String = cells.iter().map(|cell| format!("<{tag}>{}</{tag}>", escape(cell))).collect();
            format!("<tr>{cells}</tr>\n")
        };
        let block = |rows: &Vec<_>| {
            format!("<tbody>\n{}</tbody>\n", rows.iter().map(|row| line("td", row)).collect::<String>())
        };
        let (header, blocks) = (line("th", &self.header), self.blocks.iter().map(block).collect::<String>());
        let notes: String = self.notes.iter().map(|note| format!("<p>{}</p>\n", escape(note))).collect();
        format!("<div class=\"wide\"><table>\n<thead>{header}</thead>\n{blocks}</table></div>\n{notes}")
    }
}

fn notes(study: &Study<'_>, has_baselines: bool, missed_target: bool) -> Vec<String> {
    let conditions = |group: &Group<'_>| format!("{}; recall@{}.", group.conditions(), group.setting.k);
    let mut notes: Vec<_> = study.groups.iter().map(conditions).collect();
    if notes.iter().all(|note| *note == notes[0]) {
        notes.truncate(1);
    } else {
        notes = study.groups.iter().zip(notes).map(|(group, note)| format!("{}: {note}", group.title)).collect();
    }
    let mut method = "Overall counts every vector and query after the first load.".to_owned();
    if has_baselines {
        method += " A baseline's consolidation counts towards the insert or delete that starts it.";
        method += " The ratios are of overall throughput.";
    }
    notes.push(method);
    notes.extend(missed_target.then(|| "† Some searches missed the target recall even at the widest beam.".to_owned()));
    notes
}

/// A run's overall throughput over that of the group's first run of a baseline.
fn ratio(group: &Group<'_>, run: &Results, baseline: SystemKind) -> Option<f64> {
    let (_, baseline) = group.runs.iter().find(|(_, other)| other.setting.system == baseline)?;
    Some(run.throughput.overall? / baseline.throughput.overall?)
}

fn mean_ratio(study: &Study<'_>, series: usize, baseline: SystemKind) -> Option<f64> {
    let of_group = |group: &Group<'_>| ratio(group, group.runs.iter().find(|(other, _)| *other == series)?.1, baseline);
    let logs: Vec<_> = study.groups.iter().filter_map(of_group).map(f64::ln).collect();
    (!logs.is_empty()).then(|| (logs.iter().sum::<f64>() / logs.len() as f64).exp())
}

fn times(ratio: Option<f64>) -> String {
    ratio.map_or_else(|| "-".to_owned(), |ratio| format!("{ratio:.2}x"))
}

fn escape_markdown(text: &str) -> String {
    let mut safe = String::new();
    for character in text.chars() {
        if "\\`*_[]<>|&~$".contains(character) {
            safe.push('\\');
        }
        safe.push(if character.is_control() { ' ' } else { character });
    }
    safe
}
