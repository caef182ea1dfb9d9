//! Snapshots: one format for every device, streamed in checksummed sections. `docs/snapshots.md` specifies it.

mod file;
mod frame;
mod header;
mod load;
mod save;

pub use header::SnapshotInfo;
pub use load::LoadOptions;

use crate::{Error, ErrorKind};

/// The format that this release saves. It loads this one and all earlier ones.
pub const SNAPSHOT_VERSION: u32 = 1;

#[cfg(target_endian = "big")]
compile_error!("snapshots are little-endian, and rows and lists are copied into them as they lie in memory");

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::SnapshotDamaged, format!("the snapshot is damaged: {cause}"))
}

fn too_new(cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::SnapshotTooNew, format!("the snapshot is from a later release: {cause}; upgrade to load it"))
}

fn truncated(cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::SnapshotTruncated, format!("the snapshot is cut short: {cause}"))
}

fn io_failure(action: &str, cause: std::io::Error) -> Error {
    Error::new(ErrorKind::Io, format!("{action} failed: {cause}"))
}
