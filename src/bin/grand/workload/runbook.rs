//! Reading big-ann-benchmarks streaming runbooks.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use yaml_rust2::yaml::Hash;
use yaml_rust2::{Yaml, YamlLoader};

use super::{Live, Step, Workload};
use crate::console::{count, warn};
use crate::files::{Matrix, parse_text};

/// Reads the steps of one data set, and checks them against `base` and against each other.
pub fn read(path: &Path, wanted: Option<&str>, base: &Matrix) -> Result<Workload> {
    let documents = parse_text(path, yaml)?;
    let (dataset, entries) = choose(&documents, wanted)?;
    let (first, steps) = steps(entries, base).with_context(|| format!("data set {dataset:?}"))?;
    let name = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
    let workload = Workload { name, dataset, first, steps };

    if let Some(value) = field(entries, "max_pts") {
        let (promised, live) = (whole_number("max_pts", value)?, workload.census().most_live);
        if live > promised {
            let (path, promised, live) = (path.display(), count(promised), count(live));
            warn(format_args!("{path}: max_pts is {promised}, but its steps make {live} vectors live at once"));
        }
    }
    Ok(workload)
}

/// The documents of a text, of which at least one is a map of maps.
fn yaml(text: &str) -> Result<Vec<Yaml>> {
    let documents = YamlLoader::load_from_str(text).map_err(|error| {
        let number = error.marker().line();
        let line = text.lines().nth(number.saturating_sub(1)).unwrap_or_default();
        anyhow!("it is not valid YAML at or after line {number}, {line:?}: {}", error.info())
    })?;
    let mut sets = documents.iter().filter_map(Yaml::as_hash).flatten().filter_map(|(_, set)| set.as_hash());
    ensure!(
        sets.any(|set| field(set, "operation").is_none()),
        "it holds no data set; a runbook maps a data set's name to max_pts and numbered steps, each as `key: value`"
    );
    Ok(documents)
}

fn choose<'a>(documents: &'a [Yaml], wanted: Option<&str>) -> Result<(String, &'a Hash)> {
    let entries = documents.iter().filter_map(Yaml::as_hash).flatten();
    let mut sets: Vec<_> = entries.filter_map(|(name, set)| Some((text(name), set.as_hash()?))).collect();
    if let Some((name, _)) = sets.iter().find(|(_, set)| field(set, "operation").is_some()) {
        bail!("step {name} stands outside any data set; indent it");
    }
    let names = sets.iter().map(|(name, _)| format!("{name:?}")).collect::<Vec<_>>().join(", ");
    sets.retain(|(name, _)| wanted.is_none_or(|wanted| name == wanted));
    match (sets.len(), wanted) {
        (1, _) => Ok(sets.remove(0)),
        (0, Some(wanted)) => bail!("it has no data set {wanted:?}; give --dataset one of {names}"),
        (_, Some(wanted)) => bail!("it has the data set {wanted:?} twice; remove one"),
        (_, None) => bail!("it holds several data sets; give --dataset one of {names}"),
    }
}

/// The number of the first step, and the steps in the order of their numbers.
fn steps(entries: &Hash, base: &Matrix) -> Result<(usize, Vec<Step>)> {
    let mut numbered = BTreeMap::new();
    for (key, entry) in entries {
        match whole_number("a step's key", key) {
            Ok(number) => ensure!(numbered.insert(number, entry).is_none(), "step {number} stands twice"),
            Err(error) if entry.as_hash().is_some_and(|entry| field(entry, "operation").is_some()) => {
                return Err(error);
            }
            Err(_) => {}
        }
    }
    let first = *numbered.keys().next().context("it has no numbered steps")?.min(&1);
    let (mut steps, mut live) = (Vec::new(), Live::default());
    for (expected, (number, entry)) in (first..).zip(numbered) {
        ensure!(number == expected, "step {expected} is missing before step {number}; number the steps without gaps");
        let step = step(entry, base, &live).with_context(|| format!("step {number}"))?;
        live.apply(&step);
        steps.push(step);
    }
    Ok((first, steps))
}

fn step(entry: &Yaml, base: &Matrix, live: &Live) -> Result<Step> {
    const OPERATIONS: &str = "give insert, delete, replace or search";
    let entry = entry.as_hash().filter(|entry| field(entry, "operation").is_some());
    let entry = entry.with_context(|| format!("it has no operation; {OPERATIONS}"))?;
    if let Some(inner) = entry.keys().find(|key| key.as_i64().is_some()) {
        bail!("step {} stands inside it; indent all steps alike", text(inner));
    }
    let range = |start_key: &str, end_key: &str| -> Result<Vec<u32>> {
        let number = |key: &str| whole_number(key, field(entry, key).with_context(|| format!("it has no {key}"))?);
        let (start, end, rows) = (number(start_key)?, number(end_key)?, base.rows());
        ensure!(start <= end, "{start_key} {start} is above {end_key} {end}");
        ensure!(end <= rows, "{end_key} is {end}, but only {rows} rows of {} are there to use", base.name());
        Ok((start as u32..end as u32).collect())
    };
    let operation = field(entry, "operation").map(text).unwrap_or_default();
    let step = match operation.to_ascii_lowercase().as_str() {
        "insert" => Step::Insert(range("start", "end")?),
        "delete" => Step::Delete(range("start", "end")?),
        "replace" => {
            let (ids, rows) = (range("tags_start", "tags_end")?, range("ids_start", "ids_end")?);
            ensure!(ids.len() == rows.len(), "it gives {} tags {} ids; give as many of each", ids.len(), rows.len());
            Step::Replace { ids, rows }
        }
        "search" => Step::Search,
        _ => bail!("its operation is {operation:?}; {OPERATIONS}"),
    };

    let is_live = |id: &&u32| live.row((**id).into()).is_some();
    if let Some(id) = step.leaving().iter().find(|id| !is_live(id)) {
        bail!("it is to {operation} id {id}, which is not live; insert it first");
    }
    if let Step::Insert(ids) = &step
        && let Some(id) = ids.iter().find(is_live)
    {
        bail!("it is to insert id {id}, which is already live; delete it first, or use replace");
    }
    Ok(step)
}

fn field<'a>(map: &'a Hash, name: &str) -> Option<&'a Yaml> {
    let is_named = |key: &Yaml| key.as_str().is_some_and(|key| key.trim().eq_ignore_ascii_case(name));
    map.iter().find_map(|(key, value)| is_named(key).then_some(value))
}

/// A scalar as it was written, quoted or not.
fn text(value: &Yaml) -> String {
    match value {
        Yaml::String(text) | Yaml::Real(text) => text.trim().to_owned(),
        Yaml::Integer(number) => number.to_string(),
        Yaml::Boolean(truth) => truth.to_string(),
        Yaml::Array(_) => "a list".to_owned(),
        Yaml::Hash(_) => "a map".to_owned(),
        _ => String::new(),
    }
}

fn whole_number(name: &str, value: &Yaml) -> Result<usize> {
    let text = text(value);
    // YAML 1.1, which most runbooks are written for, allows `1_000_000`.
    text.replace('_', "").parse().ok().with_context(|| format!("{name} is {text:?}; give a whole number in digits"))
}
