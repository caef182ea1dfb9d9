//! Plans that stay on the device that made them.

use std::any::Any;
use std::marker::PhantomData;

use crate::{Error, ErrorKind, Result};

/// A device's buffer of some `Kind`. The host sees only its length; dropping it returns it to the device's scratch.
pub struct Held<Kind> {
    len: usize,
    contents: Box<dyn Any + Send + Sync>,
    kind: PhantomData<Kind>,
}

/// One list of (slot, distance) for each of some distinct owners: candidates, or a patch of whole adjacency lists.
///
/// Its length is the count of owners. Lists made from groups or dirty slots come in any order of owners that repeats
/// from run to run, unless the primitive says otherwise; the distances of `merge`, `replace`, `refill` and `interleave`
/// are unspecified.
pub type Lists = Held<kind::Lists>;

/// Offered edges, grouped by the slot whose list they would join, each group sorted by (distance, slot) with no repeat.
///
/// Its length is the count of groups: the paper's dirty list.
pub type Groups = Held<kind::Groups>;

/// For each leaving slot, the *dirty* slots that point at it, in ascending order.
///
/// Its length is the count of distinct dirty slots, and positions count them in ascending order.
pub type InEdges = Held<kind::InEdges>;

/// Markers that keep the three kinds of buffer apart.
pub mod kind {
    /// See [`Lists`](super::Lists).
    pub enum Lists {}
    /// See [`Groups`](super::Groups).
    pub enum Groups {}
    /// See [`InEdges`](super::InEdges).
    pub enum InEdges {}
}

impl<Kind> Held<Kind> {
    /// Wraps a device's own representation.
    pub fn new(len: usize, contents: impl Any + Send + Sync) -> Self {
        Self { len, contents: Box::new(contents), kind: PhantomData }
    }

    /// The count of owners, or more: a device need not wait to learn it, and then leaves some positions empty.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there is no owner.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The representation, for the device that made it.
    pub fn contents<T: Any>(&self) -> Result<&T> {
        let foreign = || Error::new(ErrorKind::Internal, "a plan was handed to a device that did not make it");
        self.contents.downcast_ref().ok_or_else(foreign)
    }
}
