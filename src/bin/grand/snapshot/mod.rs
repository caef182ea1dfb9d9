//! The commands for snapshot files.

mod build;
mod inspect;
mod search;
mod truth;

use std::path::Path;

use anyhow::Result;
use grand::{Index, SnapshotInfo};

pub use build::Build;
pub use inspect::{Check, Info};
pub use search::Search;

use crate::console::Console;
use crate::files::refuse_pointer_at;
use crate::options::DeviceArgs;

/// Reads a snapshot's header.
fn describe(path: &Path) -> Result<SnapshotInfo> {
    refuse_pointer_at(path)?;
    Ok(SnapshotInfo::from_path(path)?)
}

/// Loads a snapshot that will not grow.
fn load(path: &Path, place: &DeviceArgs, console: Console) -> Result<Index> {
    refuse_pointer_at(path)?;
    console.note(format_args!("Loading {}", path.display()));
    Ok(Index::load_with(path, &place.load_options())?)
}
