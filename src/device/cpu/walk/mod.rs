//! Beam search (Algorithm 1). `plain.rs` has it as the paper does, and tests this form against it.

mod beam;
mod lanes;
#[cfg(test)]
mod plain;
mod walker;

pub use beam::{Beam, Visited};
pub use lanes::{LANES, Lane, walk_all};
pub use walker::{Walker, Width};
