//! Ground truth on disk: the table and then its checksum, in a file named by a hash of all that decides it.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use memmap2::Mmap;
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

use super::{Cohort, Problem};
use crate::console::warn;
use crate::files::{Output, map};

/// Changes whenever the table's layout or meaning does.
const VERSION: u32 = 1;

pub fn default_folder() -> Option<PathBuf> {
    let folder = |name: &str| std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    Some(folder("XDG_CACHE_HOME").or_else(|| Some(folder("HOME")?.join(".cache")))?.join("grand"))
}

/// The place of one table.
pub struct Entry {
    folder: PathBuf,
    path: PathBuf,
}

impl Entry {
    /// Hashes the vectors themselves, since a file's name and date say little about what it holds.
    pub fn new(
        folder: &Path,
        problem: &Problem<'_>,
        cohorts: &[Cohort],
        searches: usize,
        depth: usize,
    ) -> Result<Self> {
        let Problem { base, queries, metric } = problem;
        let (element, dim, count) = (base.element(), base.dim(), queries.rows());
        let mut hash = Xxh3::new();
        hash.update(format!("{VERSION} {metric} {element} {dim} {count} {searches} {depth};").as_bytes());
        hash.update(&queries.gather(&queries.all())?);
        for cohort in cohorts {
            hash.update(bytemuck::cast_slice(&[cohort.searches.start, cohort.searches.end, cohort.ids.len()]));
            hash.update(bytemuck::cast_slice(&cohort.ids));
            for rows in cohort.rows.chunks(problem.batch()) {
                hash.update(&base.gather(rows)?);
            }
        }
        Ok(Self { folder: folder.to_owned(), path: folder.join(format!("{:032x}.truth", hash.digest128())) })
    }

    /// The table of `size` bytes, if it is there and whole.
    pub fn read(&self, size: usize) -> Option<Mmap> {
        let bytes = map(&self.path).ok()?;
        if bytes.split_at_checked(size).is_some_and(|(table, sum)| sum == xxh3_64(table).to_le_bytes()) {
            return Some(bytes);
        }
        warn(format_args!("{} is damaged, and will be computed again", self.path.display()));
        None
    }

    pub fn write(&self, table: &[u8]) -> Result<()> {
        std::fs::create_dir_all(&self.folder).with_context(|| format!("cannot make {}", self.folder.display()))?;
        Output::new(&self.path, &[])?.write(|out| {
            out.write_all(table)?;
            Ok(out.write_all(&xxh3_64(table).to_le_bytes())?)
        })
    }
}
