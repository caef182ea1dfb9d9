//! Resident memory after churn, and what a save and a load add to its peak. Linux only.

use grand::{DeviceChoice, Index, LoadOptions};

use crate::data::{Data, batches, ids, snapshot_path};
use crate::{GRAPHS, Result};

/// The index grows to `rows` with no capacity given, and is then turned over once, a hundredth at a time.
pub fn run(data: &Data, rows: usize) -> Result {
    let (before, path) = (status("VmRSS:")?, snapshot_path());
    let per_vector = |bytes: usize| bytes.saturating_sub(before) as f64 / rows as f64;
    for graph in GRAPHS {
        let index = data.index(&data.options(graph), rows)?;
        for run in batches(rows, rows / 100) {
            index.delete(&ids(run.clone()))?;
            index.insert(&ids(rows + run.start..rows + run.end), &data.rows(run)?)?;
        }
        let (steady, bound) = (per_vector(status("VmRSS:")?), 1.3 * index.row_bytes() as f64 + 250.0);
        let counted = index.stats()?.host_bytes / rows;
        println!("{graph}: {steady:.0} resident bytes a vector, against a bound of {bound:.0}; {counted} allocated");

        let added = |peak: usize| 100.0 * (per_vector(peak) / steady - 1.0);
        let saving = peak_during(|| index.save(&path))?;
        drop(index);
        let on_cpu = LoadOptions::new().device(DeviceChoice::Cpu);
        let loading = peak_during(|| Index::load_with(&path, &on_cpu).map(drop))?;
        let file = std::fs::File::open(&path)?;
        let streaming = peak_during(|| Index::load_from_reader(file, &on_cpu).map(drop))?;
        let [saving, loading, streaming] = [saving, loading, streaming].map(added);
        println!("{graph}: the peak of a save {saving:+.1}%, of a load {loading:+.1}%, from a stream {streaming:+.1}%");
    }
    Ok(std::fs::remove_file(path)?)
}

fn peak_during(call: impl FnOnce() -> grand::Result<()>) -> Result<usize> {
    // 5 resets the peak.
    std::fs::write("/proc/self/clear_refs", "5")?;
    call()?;
    status("VmHWM:")
}

/// A size of `/proc/self/status`, in bytes.
fn status(name: &str) -> Result<usize> {
    let text = std::fs::read_to_string("/proc/self/status")?;
    let kib = text.lines().find_map(|line| line.strip_prefix(name)?.split_whitespace().next());
    Ok(kib.ok_or_else(|| format!("/proc/self/status has no {name}"))?.parse::<usize>()? << 10)
}
