//! True neighbours that another tool wrote.

use std::path::Path;

use anyhow::{Result, ensure};
use grand::{Id, Index, NO_ID, Neighbours};

use crate::console::{count, warn};
use crate::files::{Matrix, Role};

/// A row of ids for each query, nearest first.
pub struct TruthFile(Matrix);

impl TruthFile {
    /// Opens a file that has `k` neighbours for each of the `queries`, which are only the `first` of their file.
    pub fn open(path: &Path, queries: &Matrix, first: Option<usize>, k: usize) -> Result<Self> {
        let truth = Matrix::open(path, Role::Truth, None, first)?;
        let (name, rows, depth) = (truth.name(), truth.rows(), truth.dim());
        truth.ids(0)?;
        ensure!(rows == queries.rows(), "{name}: it has {rows} rows, but there are {} queries", queries.rows());
        ensure!(depth >= k, "{name}: it has {depth} neighbours for each query, but k is {k}; lower k");
        Ok(Self(truth))
    }

    /// The share of the first k true ids of each query that were found.
    pub fn share_found(&self, index: &Index, found: &Neighbours) -> Result<Option<f64>> {
        let (mut hits, mut absent, mut wanted) = (0, 0, 0);
        for query in self.0.all() {
            let mut ids = found.row(query as usize).0.to_vec();
            ids.sort_unstable();
            for id in self.0.ids(query)?.into_iter().take(found.k).filter(|&id| id != NO_ID) {
                match held_as(index, id)? {
                    Some(id) => hits += usize::from(ids.binary_search(&id).is_ok()),
                    None => absent += 1,
                }
                wanted += 1;
            }
        }
        let name = self.0.name();
        ensure!(absent == 0 || absent < wanted, "{name}: none of its ids is in the snapshot; give this set's truth");
        if absent > 0 {
            let (absent, wanted) = (count(absent), count(wanted));
            warn(format_args!(
                "{name}: {absent} of {wanted} true neighbours are not in the snapshot, and count as misses"
            ));
        }
        Ok((wanted > 0).then(|| hits as f64 / wanted as f64))
    }
}

/// The id under which an index holds a true neighbour. Most formats do not say whether their 32 bits have a sign.
fn held_as(index: &Index, id: Id) -> Result<Option<Id>> {
    if index.contains(id)? {
        return Ok(Some(id));
    }
    let unsigned = i32::try_from(id).map_or(id, |id| id.cast_unsigned().into());
    Ok(index.contains(unsigned)?.then_some(unsigned))
}
