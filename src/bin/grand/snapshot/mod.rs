//! The commands for snapshot files.

mod build;
mod inspect;
mod search;

use std::path::Path;

use anyhow::Result;
use grand::{Index, LoadOptions};

pub use build::Build;
pub use inspect::{Check, Info};
pub use search::Search;

use crate::console::Console;
use crate::options::DeviceArgs;

/// Loads a snapshot that will not grow.
fn load(path: &Path, place: &DeviceArgs, console: Console) -> Result<Index> {
    console.note(format_args!("Loading {}", path.display()));
    Ok(Index::load_with(path, &LoadOptions::new().device(place.device).threads(place.threads))?)
}
