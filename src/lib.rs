//! A dynamic Vamana and CAGRA vector index for CPUs and CUDA GPUs, repaired in place.

#![cfg_attr(not(test), warn(clippy::unwrap_used, clippy::print_stdout, clippy::print_stderr))]

mod error;
mod types;

#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod device;
#[cfg(not(feature = "internals"))]
#[allow(dead_code, unused_imports, reason = "the command's baselines use parts that the library does not")]
mod device;

#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod graph;
#[cfg(not(feature = "internals"))]
#[allow(dead_code, unused_imports, reason = "the command's baselines use parts that the library does not")]
mod graph;

pub use error::{Error, ErrorKind, Result};
pub use types::{ElementType, GraphKind, Id, Metric, NO_ID, Preset};
