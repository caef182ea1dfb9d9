//! The vector file formats, and the number types that they hold.

use std::fmt;
use std::path::Path;

use anyhow::{Result, bail};
use clap::ValueEnum;
use grand::{ElementType, f16};

/// A little-endian number type in a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scalar {
    F16,
    F32,
    F64,
    I8,
    U8,
    I32,
    I64,
}

impl Scalar {
    pub fn size(self) -> usize {
        match self {
            Self::I8 | Self::U8 => 1,
            Self::F16 => 2,
            Self::F32 | Self::I32 => 4,
            Self::F64 | Self::I64 => 8,
        }
    }

    /// The type that an index holds these as: the same if it can, and otherwise `float32`.
    pub fn held_as(self) -> (Self, ElementType) {
        match self {
            Self::F16 => (self, ElementType::F16),
            Self::I8 => (self, ElementType::I8),
            Self::U8 => (self, ElementType::U8),
            Self::F32 | Self::F64 | Self::I32 | Self::I64 => (Self::F32, ElementType::F32),
        }
    }

    /// Appends the numbers in `bytes` to `out`.
    pub fn widen(self, bytes: &[u8], out: &mut Vec<f32>) {
        fn each<const N: usize>(bytes: &[u8], out: &mut Vec<f32>, read: impl Fn([u8; N]) -> f32) {
            out.extend(bytes.as_chunks().0.iter().map(|&one| read(one)));
        }
        match self {
            Self::F16 => each(bytes, out, |one| f16::from_le_bytes(one).to_f32()),
            Self::F32 => each(bytes, out, f32::from_le_bytes),
            Self::F64 => each(bytes, out, |one| f64::from_le_bytes(one) as f32),
            Self::I8 => each(bytes, out, |one| i8::from_le_bytes(one).into()),
            Self::U8 => each(bytes, out, |one| u8::from_le_bytes(one).into()),
            Self::I32 => each(bytes, out, |one| i32::from_le_bytes(one) as f32),
            Self::I64 => each(bytes, out, |one| i64::from_le_bytes(one) as f32),
        }
    }
}

impl fmt::Display for Scalar {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::F16 => "float16",
            Self::F32 => "float32",
            Self::F64 => "float64",
            Self::I8 => "int8",
            Self::U8 => "uint8",
            Self::I32 => "int32",
            Self::I64 => "int64",
        })
    }
}

/// A file format, named by its extension.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Format {
    #[value(alias = "bin")]
    Fbin,
    F16bin,
    U8bin,
    I8bin,
    #[value(alias = "gt100")]
    Ibin,
    Fvecs,
    Bvecs,
    Ivecs,
    Npy,
}

/// How a format lays out its rows.
pub enum Framing {
    /// The counts of rows and components as two `u32`, then the rows.
    Counted(Scalar),
    /// Each row after its own count of components, a `u32`.
    Prefixed(Scalar),
    /// NumPy's header, which names the type, then the rows.
    Npy,
}

impl Format {
    /// The format that a file's name gives. A cropped download may have more after the extension.
    pub fn of(path: &Path) -> Result<Self> {
        let name = path.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
        for part in name.split('.').skip(1).collect::<Vec<_>>().into_iter().rev() {
            if let Ok(format) = Self::from_str(part, true) {
                return Ok(format);
            }
            if ["gz", "bz2", "xz", "zst", "zip", "tar", "npz"].contains(&part) {
                bail!("a .{part} file is an archive; give a plain file");
            }
        }
        let known: Vec<_> = Self::value_variants().iter().map(|format| format!(".{format}")).collect();
        bail!("its name has none of the extensions {}", known.join(", "))
    }

    pub fn framing(self) -> Framing {
        match self {
            Self::Fbin => Framing::Counted(Scalar::F32),
            Self::F16bin => Framing::Counted(Scalar::F16),
            Self::U8bin => Framing::Counted(Scalar::U8),
            Self::I8bin => Framing::Counted(Scalar::I8),
            Self::Ibin => Framing::Counted(Scalar::I32),
            Self::Fvecs => Framing::Prefixed(Scalar::F32),
            Self::Bvecs => Framing::Prefixed(Scalar::U8),
            Self::Ivecs => Framing::Prefixed(Scalar::I32),
            Self::Npy => Framing::Npy,
        }
    }
}

impl fmt::Display for Format {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_possible_value().map_or(Ok(()), |value| out.write_str(value.get_name()))
    }
}
