//! The vector file formats, and the names that tell them.

use std::fmt;
use std::path::Path;

use anyhow::{Result, bail};
use clap::ValueEnum;

use super::Scalar;

/// A file format, named by its extension.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Format {
    #[value(alias = "bin")]
    Fbin,
    F16bin,
    Bf16bin,
    F64bin,
    U8bin,
    I8bin,
    #[value(alias = "gt100")]
    Ibin,
    U64bin,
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
    /// The format that a file's name gives.
    pub fn of(path: &Path) -> Result<Self> {
        for part in extensions(path) {
            if let Ok(format) = Self::from_str(&part, true) {
                return Ok(format);
            }
            if ["gz", "bz2", "xz", "zst", "zip", "tar", "npz"].contains(&&*part) {
                bail!("a .{part} file is an archive; give a plain file");
            }
        }
        let known: Vec<_> = Self::value_variants().iter().map(|format| format!(".{format}")).collect();
        bail!("its name has none of the extensions {}", known.join(", "))
    }

    /// The same, unless the name says only `.bin`, which people give to files of every type.
    pub fn stated_by(path: &Path) -> Option<Self> {
        Self::of(path).ok().filter(|format| extensions(path).contains(&format.to_string()))
    }

    pub fn framing(self) -> Framing {
        match self {
            Self::Fbin => Framing::Counted(Scalar::F32),
            Self::F16bin => Framing::Counted(Scalar::F16),
            Self::Bf16bin => Framing::Counted(Scalar::Bf16),
            Self::F64bin => Framing::Counted(Scalar::F64),
            Self::U8bin => Framing::Counted(Scalar::U8),
            Self::I8bin => Framing::Counted(Scalar::I8),
            Self::Ibin => Framing::Counted(Scalar::I32),
            Self::U64bin => Framing::Counted(Scalar::U64),
            Self::Fvecs => Framing::Prefixed(Scalar::F32),
            Self::Bvecs => Framing::Prefixed(Scalar::U8),
            Self::Ivecs => Framing::Prefixed(Scalar::I32),
            Self::Npy => Framing::Npy,
        }
    }
}

/// What follows each dot of a name, last first. A cropped download has more after the extension that counts.
pub fn extensions(path: &Path) -> Vec<String> {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    name.split_once('.').map_or(Vec::new(), |(_, rest)| rest.rsplit('.').map(str::to_owned).collect())
}

impl fmt::Display for Format {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_possible_value().map_or(Ok(()), |value| out.write_str(value.get_name()))
    }
}
