//! A vector file, mapped into memory.

use std::borrow::Cow;
use std::fs::File;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use grand::device::Layout;
use grand::{ElementType, Id, Metric};
use memmap2::{Mmap, MmapMut};

use super::shape::Shape;
use super::{Format, Scalar, npy};
use crate::console::{count, warn};

const HDF5_MAGIC: &[u8] = b"\x89HDF\r\n\x1a\n";

/// Rows of equal width, numbered from 0 in a `u32`.
pub struct Matrix {
    /// The file's path, which every error starts with.
    name: String,
    bytes: Mmap,
    shape: Shape,
}

impl Matrix {
    /// Maps a file, or only its first `rows`. With no `format`, its name decides.
    pub fn open(path: &Path, format: Option<Format>, rows: Option<usize>) -> Result<Self> {
        let name = path.display().to_string();
        let read = || {
            let bytes = map(path)?;
            ensure!(
                !bytes.starts_with(HDF5_MAGIC),
                "it is an HDF5 file; convert it first with `python -m grand_ann.hdf5 {name} FOLDER`"
            );
            let format = match format {
                _ if bytes.starts_with(npy::MAGIC) => Format::Npy,
                Some(format) => format,
                None => Format::of(path)?,
            };
            let (shape, warning) = Shape::read(&bytes, format, rows)?;
            ensure!(shape.rows <= grand::MAX_CAPACITY, "it has {} rows; ask for fewer", count(shape.rows));
            Ok((bytes, shape, warning))
        };
        let (bytes, shape, warning) = read().with_context(|| name.clone())?;
        if let Some(warning) = warning {
            warn(format_args!("{name}: {warning}"));
        }
        Ok(Self { name, bytes, shape })
    }

    /// Rows of `float32` in memory, each made by `fill`.
    pub fn generate(name: &str, rows: usize, dim: usize, fill: impl FnMut(&mut [f32])) -> Result<Self> {
        ensure!(dim <= grand::MAX_DIM, "--dim is {dim}; give 1 to {}", grand::MAX_DIM);
        ensure!(rows <= grand::MAX_CAPACITY, "{rows} {name} were asked for; give 1 to {}", grand::MAX_CAPACITY);
        let mut bytes = MmapMut::map_anon(rows * dim * 4).with_context(|| format!("making {rows} {name}"))?;
        bytemuck::cast_slice_mut(&mut bytes).chunks_exact_mut(dim).for_each(fill);
        let shape = Shape { scalar: Scalar::F32, dim, rows, start: 0, prefix: 0 };
        Ok(Self { name: name.to_owned(), bytes: bytes.make_read_only()?, shape })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn rows(&self) -> usize {
        self.shape.rows
    }

    pub fn dim(&self) -> usize {
        self.shape.dim
    }

    /// The type of the components that [`gather`](Self::gather) returns.
    pub fn scalar(&self) -> Scalar {
        self.shape.scalar.held_as().0
    }

    /// The same type, by the library's name.
    pub fn element(&self) -> ElementType {
        self.shape.scalar.held_as().1
    }

    /// Whether consecutive rows can be handed to an index without a copy.
    pub fn is_packed(&self) -> bool {
        self.shape.prefix == 0 && self.scalar() == self.shape.scalar
    }

    /// The number of every row.
    pub fn all(&self) -> Vec<u32> {
        (0..self.rows() as u32).collect()
    }

    /// The given rows back to back, as an index takes them. A row that an index would refuse is an error.
    pub fn gather(&self, rows: &[u32]) -> Result<Cow<'_, [u8]>> {
        let layout = Layout { dim: self.dim(), element: self.element(), metric: Metric::L2, degree: 2 };
        let bytes = match rows.first() {
            Some(&first) if self.is_packed() && runs(rows).nth(1).is_none() => {
                Cow::Borrowed(&self.tail(first)[..rows.len() * layout.row_bytes()])
            }
            _ => Cow::Owned(self.copy(rows, layout.row_bytes()).with_context(|| self.name.clone())?),
        };
        if let Some(bad) = layout.first_bad_row(&bytes) {
            let (name, row, component, value) = (&self.name, rows[bad.row], bad.component, bad.value);
            bail!("{name}: row {row}: component {component} is {value:e}; mend the row, or check the file's type");
        }
        Ok(bytes)
    }

    /// Appends the components of one row to `out`.
    pub fn widen(&self, row: u32, out: &mut Vec<f32>) {
        self.shape.scalar.widen(self.row(row), out);
    }

    /// One row of a file of ids.
    pub fn ids(&self, row: u32) -> Result<Vec<Id>> {
        self.shape.check_prefix(&self.bytes, row as usize).with_context(|| self.name.clone())?;
        match (self.shape.scalar, self.row(row)) {
            (Scalar::I32, bytes) => Ok(bytes.as_chunks().0.iter().map(|&id| i32::from_le_bytes(id).into()).collect()),
            (Scalar::I64, bytes) => Ok(bytes.as_chunks().0.iter().map(|&id| i64::from_le_bytes(id)).collect()),
            (other, _) => bail!("{}: it holds {other}, not ids; give an .ivecs, .ibin or integer .npy file", self.name),
        }
    }

    /// Refuses rows of another width or type than those of `owner`.
    pub fn expect_like(&self, owner: &str, dim: usize, element: ElementType) -> Result<()> {
        let (name, own_dim, own_type) = (&self.name, self.dim(), self.shape.scalar);
        ensure!(own_dim == dim, "{name}: its rows have {own_dim} components, but those of {owner} have {dim}");
        ensure!(self.element() == element, "{name}: its components are {own_type}, but {owner} holds {element}");
        Ok(())
    }

    fn copy(&self, rows: &[u32], row_bytes: usize) -> Result<Vec<u8>> {
        let (mut out, mut floats) = (Vec::new(), Vec::new());
        out.try_reserve_exact(rows.len() * row_bytes).map_err(|_| anyhow!("{} rows do not fit memory", rows.len()))?;
        for &row in rows {
            self.shape.check_prefix(&self.bytes, row as usize)?;
            if self.scalar() == self.shape.scalar {
                out.extend_from_slice(self.row(row));
            } else {
                floats.clear();
                self.widen(row, &mut floats);
                out.extend_from_slice(bytemuck::cast_slice(&floats));
            }
        }
        Ok(out)
    }

    fn row(&self, row: u32) -> &[u8] {
        &self.tail(row)[self.shape.prefix..self.shape.stride()]
    }

    fn tail(&self, row: u32) -> &[u8] {
        &self.bytes[self.shape.start + row as usize * self.shape.stride()..]
    }
}

/// Splits row numbers into runs that count up by one.
pub fn runs(rows: &[u32]) -> impl Iterator<Item = &[u32]> {
    rows.chunk_by(|a, b| a + 1 == *b)
}

/// Maps a whole file for reading.
pub fn map(path: &Path) -> Result<Mmap> {
    // Asked first, since opening a pipe would wait for its writer.
    ensure!(std::fs::metadata(path)?.is_file(), "it is not a regular file");
    let file = File::open(path)?;
    // SAFETY: the map is only read, and this command replaces files by renaming, never in place. That no other program
    // changes the file meanwhile is the user's promise, as with any tool that maps its input.
    Ok(unsafe { Mmap::map(&file) }?)
}
