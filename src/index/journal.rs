//! Where a durable index learns of its writes.

use super::locks::Shared;
use crate::{Id, Result};

/// A change that is about to be published.
#[derive(Clone, Copy)]
pub(super) enum Change<'a> {
    /// Ids that are added or replaced, and their rows back to back.
    Put { ids: &'a [Id], rows: &'a [u8] },
    /// Live ids that are removed.
    Delete { ids: &'a [Id] },
}

/// Told of every change to an index, in the order in which they are applied.
pub(super) trait Journal: Send + Sync {
    /// Comes just before a change is published, in the writer's turn. An error stops the write, and the change is not
    /// applied.
    fn record(&self, change: Change<'_>) -> Result<()>;

    /// The change that was last recorded could not be published after all.
    fn revoke(&self);

    /// Makes every change so far durable.
    fn sync(&self) -> Result<()>;

    /// Comes at the end of each write call that succeeded or applied a row, with no lock held.
    fn finish(&self, shared: &Shared) -> Result<()>;

    /// Comes when the [`Index`](super::Index) is dropped.
    fn close(&self, shared: &Shared);
}
