//! The choices of one save or load.

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::PathBuf;
use std::sync::Arc;

use super::SnapshotInfo;
use crate::index::Options;
use crate::{DeviceChoice, Error, ErrorKind, Result};

/// How to run one save.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct SaveOptions {
    pub(super) note: Vec<u8>,
    pub(super) stop: Stop,
}

impl SaveOptions {
    /// No note, and no way to stop.
    pub fn new() -> Self {
        Self::default()
    }

    /// Saves up to [`SnapshotInfo::MAX_NOTE`] bytes of the host's, such as its log position, in the header.
    pub fn note(self, note: impl Into<Vec<u8>>) -> Self {
        Self { note: note.into(), ..self }
    }

    /// Asks `stop` on the calling thread between sections. `true` fails the save with [`ErrorKind::Cancelled`].
    pub fn stop_when(self, stop: impl Fn() -> bool + Send + Sync + 'static) -> Self {
        Self { stop: Stop(Some(Arc::new(stop))), ..self }
    }
}

/// What a snapshot leaves to the process that loads it. Each field has a method of the same name that sets it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[must_use]
pub struct LoadOptions {
    /// Where the index will live, wherever it was saved.
    pub device: DeviceChoice,
    /// The most threads that one call uses; 0 for all cores.
    pub threads: usize,
    /// How many vectors to allocate for at once, or as many as there are if that is more. With `None` the saved
    /// capacity holds, and its unused part is allocated by the first insert.
    pub capacity: Option<usize>,
    /// Replaces the saved maximum; 0 lifts it.
    pub max_capacity: Option<usize>,
    /// Whether the vectors stay in files. A file of format 2 then opens without reading them, and is never changed.
    pub mapped: bool,
    /// See [`Options::row_folder`].
    pub row_folder: Option<PathBuf>,
    pub(super) stop: Stop,
}

impl Default for LoadOptions {
    fn default() -> Self {
        Self {
            device: DeviceChoice::Auto,
            threads: 0,
            capacity: None,
            max_capacity: None,
            mapped: false,
            row_folder: None,
            stop: Stop::default(),
        }
    }
}

impl LoadOptions {
    /// A GPU if one works, all cores, and the saved capacities.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets where the index will live.
    pub fn device(self, device: DeviceChoice) -> Self {
        Self { device, ..self }
    }

    /// Sets the most threads that one call uses.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads, ..self }
    }

    /// Sets how many vectors to allocate for at once.
    pub fn capacity(self, capacity: usize) -> Self {
        Self { capacity: Some(capacity), ..self }
    }

    /// Replaces the saved maximum.
    pub fn max_capacity(self, max_capacity: usize) -> Self {
        Self { max_capacity: Some(max_capacity), ..self }
    }

    /// Sets whether the vectors stay in files.
    pub fn mapped(self, mapped: bool) -> Self {
        Self { mapped, ..self }
    }

    /// Sets where mapped rows are written.
    pub fn row_folder(self, row_folder: impl Into<PathBuf>) -> Self {
        Self { row_folder: Some(row_folder.into()), ..self }
    }

    /// Asks `stop` on the calling thread every few megabytes. `true` fails the load with [`ErrorKind::Cancelled`].
    pub fn stop_when(self, stop: impl Fn() -> bool + Send + Sync + 'static) -> Self {
        Self { stop: Stop(Some(Arc::new(stop))), ..self }
    }

    /// The options of the loaded index.
    pub(in crate::index) fn over(&self, info: &SnapshotInfo) -> Result<Options> {
        let Self { device, threads, mapped, .. } = *self;
        let saved = Options { device, threads, mapped, row_folder: self.row_folder.clone(), ..info.options.clone() };
        let options = saved.max_capacity(self.max_capacity.unwrap_or(info.options.max_capacity));
        let (len, ceiling) = (info.len, options.ceiling());
        if len > ceiling {
            let message = format!("max_capacity is {ceiling}, but the snapshot holds {len} vectors; raise it");
            return Err(Error::new(ErrorKind::Full, message));
        }
        Ok(options.capacity(self.capacity.unwrap_or(info.options.capacity.min(ceiling)).max(len)))
    }
}

/// The caller's way to stop a call, if it gave one.
#[derive(Clone, Default)]
pub(super) struct Stop(Option<Arc<dyn Fn() -> bool + Send + Sync>>);

impl Stop {
    pub fn is_asked(&self) -> bool {
        self.0.as_ref().is_some_and(|stop| stop())
    }
}

impl fmt::Debug for Stop {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.is_some().fmt(out)
    }
}

impl PartialEq for Stop {
    fn eq(&self, other: &Self) -> bool {
        let address = |stop: &Self| stop.0.as_ref().map(|stop| Arc::as_ptr(stop).addr());
        address(self) == address(other)
    }
}

impl Eq for Stop {}

// The options hold no state that a panic in the callback could leave half changed.
impl UnwindSafe for Stop {}
impl RefUnwindSafe for Stop {}
