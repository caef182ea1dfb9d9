//! Bars of each run's averages, a row of panels for each workload.

use super::Study;
use super::axis::short;
use super::svg::{Canvas, HEADING, MARGIN, MUTED, MUTED_END, WIDTH, fitted};
use crate::run::Results;

const NAMES: f64 = 190.0;
const ROW: f64 = 19.0;

/// The room after the longest bar for its figure.
const FIGURE: f64 = 58.0;

type Measure = fn(&Results) -> Option<f64>;

const RATES: [(&str, Measure); 4] = [
    ("Overall a second", |run| run.throughput.overall),
    ("Queries a second", |run| run.throughput.search),
    ("Inserts a second", |run| run.throughput.insert),
    ("Deletes a second", |run| run.throughput.delete),
];

pub fn bars(study: &Study<'_>) -> String {
    let (mut canvas, mut top) = (Canvas::default(), 0.0);
    let column = (WIDTH - 2.0 * MARGIN - NAMES) / (RATES.len() + 1) as f64;
    for group in &study.groups {
        let row = |place: usize| top + 34.0 + place as f64 * ROW;
        canvas.text((MARGIN, top + 22.0), HEADING, &fitted(&group.title, NAMES - 30.0));
        for (place, &(series, _)) in group.runs.iter().enumerate() {
            let name = fitted(&study.series[series], NAMES - 8.0);
            canvas.text((MARGIN + NAMES - 8.0, row(place) + 12.0), MUTED_END, &name);
        }
        let recall = format!("Recall@{}", group.setting.k);
        let panels = RATES.into_iter().chain([(&*recall, (|run| run.mean_recall) as Measure)]);
        for (at, (title, measure)) in panels.enumerate() {
            let (left, is_recall) = (MARGIN + NAMES + at as f64 * column, at == RATES.len());
            canvas.text((left, top + 22.0), MUTED, title);
            canvas.rule((left, row(0) - 2.0), (left, row(group.runs.len()) - 2.0));
            // Bars start at 0, so that their lengths compare.
            let longest = group.runs.iter().filter_map(|(_, run)| measure(run)).fold(1.0, f64::max);
            for (place, &(series, run)) in group.runs.iter().enumerate() {
                let Some(value) = measure(run) else {
                    canvas.text((left + 5.0, row(place) + 12.0), MUTED, "-");
                    continue;
                };
                let length = (value / longest * (column - FIGURE)).max(1.0);
                let figure = if is_recall { format!("{value:.4}") } else { short(value, 1) };
                canvas.bar((left, row(place)), (length, ROW - 4.0), series, &study.series[series]);
                canvas.text((left + length + 5.0, row(place) + 12.0), "", &figure);
            }
        }
        top = row(group.runs.len()) + 6.0;
    }
    canvas.finish(top, "Mean throughput and recall of each system on each workload")
}
