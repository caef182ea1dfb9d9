//! Reading and writing the field's files.

mod format;
mod matrix;
mod npy;
mod output;
mod shape;
mod text;

pub use format::{Format, Scalar};
pub use matrix::{Matrix, map, runs};
pub use output::{MatrixOutput, Output};
pub use text::read_text;
