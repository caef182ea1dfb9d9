//! Reading and writing the field's files.

mod foreign;
mod format;
mod matrix;
mod npy;
mod output;
mod scalar;
mod scratch;
mod shape;
mod text;

pub use foreign::refuse_pointer_at;
pub use format::Format;
pub use matrix::{Matrix, map, runs};
pub use output::{MatrixOutput, Output};
pub use scalar::Scalar;
pub use scratch::Scratch;
pub use shape::Role;
pub use text::parse_text;
