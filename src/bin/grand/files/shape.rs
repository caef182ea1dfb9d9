//! Where the rows of a vector file lie, and whether its size agrees with its header.

use anyhow::{Context, Result, bail, ensure};

use super::format::{Format, Framing};
use super::{Scalar, npy};
use crate::console::count;

/// A set of this many rows is often cut at some byte on purpose. A smaller one that ends inside a row is damaged.
const LARGE: usize = 1_000_000;

/// The place of the rows in a file.
pub struct Shape {
    pub scalar: Scalar,
    pub dim: usize,
    pub rows: usize,
    /// Bytes before the first row.
    pub start: usize,
    /// Bytes before the components of each row.
    pub prefix: usize,
}

impl Shape {
    /// Reads a file's shape, and a warning if it is only the first part of a set. `wanted` is the count of rows that
    /// the user asked for: the file need only hold those.
    pub fn read(file: &[u8], format: Format, wanted: Option<usize>) -> Result<(Self, Option<String>)> {
        let too_short = || format!("it has {} bytes, too few for a .{format} header", file.len());
        let number = |at: usize| word(file, at).with_context(too_short);
        let (scalar, dim, promised, start, prefix) = match format.framing() {
            Framing::Counted(scalar) => (scalar, number(4)?, Some(number(0)?), 8, 0),
            Framing::Prefixed(scalar) => (scalar, number(0)?, None, 0, 4),
            Framing::Npy => {
                let header = npy::read_header(file)?;
                (header.scalar, header.dim, Some(header.rows), header.bytes, 0)
            }
        };
        let most = grand::MAX_DIM;
        ensure!((1..=most).contains(&dim), "read as .{format}, a row has {dim} components; 1 to {most} are possible");
        let mut shape = Self { scalar, dim, rows: 0, start, prefix };
        let (payload, stride) = (file.len() - start, shape.stride());
        shape.rows = (payload / stride).min(promised.unwrap_or(usize::MAX));

        let whole = match promised {
            Some(promised) => shape.check_size(format, promised, payload, wanted.is_some())?,
            None => {
                // A wrong type shows in the second row's prefix, even if that row is not whole.
                shape.check_prefix(file, 1)?;
                shape.check_prefix(file, shape.rows.saturating_sub(1))?;
                payload.is_multiple_of(stride)
            }
        };
        ensure!(shape.rows > 0, "it holds no whole row of {dim} {scalar} components");
        let held = count(shape.rows);
        if let Some(wanted) = wanted {
            ensure!(wanted <= shape.rows, "{} rows were asked for, but it holds {held}; ask for fewer", count(wanted));
            return Ok((Self { rows: wanted, ..shape }, None));
        }
        ensure!(
            whole || payload.is_multiple_of(stride) || promised.unwrap_or(shape.rows) >= LARGE,
            "it is cut short inside a row, after {held} rows of {dim} {scalar} components; copy it again, \
             or say how many rows to use"
        );
        let of = promised.map(|promised| format!(" of {}", count(promised))).unwrap_or_default();
        Ok((shape, (!whole).then(|| format!("it is cut short; using its first {held}{of} rows"))))
    }

    /// Bytes from one row to the next.
    pub fn stride(&self) -> usize {
        self.prefix + self.dim * self.scalar.size()
    }

    /// Refuses a row whose own count of components differs from the first row's.
    pub fn check_prefix(&self, file: &[u8], row: usize) -> Result<()> {
        let (dim, scalar) = (self.dim, self.scalar);
        match word(file, row * self.stride()) {
            Some(own) if self.prefix > 0 && own != dim => bail!(
                "row {row} says that it has {own} components, and row 0 has {dim}; \
                 the file is damaged, or its components are not {scalar}"
            ),
            _ => Ok(()),
        }
    }

    /// Whether the file holds all that its header promises. More than that is refused, and so is a size that exactly
    /// fits another type, unless the user has said that only the first rows are wanted.
    fn check_size(&self, format: Format, promised: usize, payload: usize, partly: bool) -> Result<bool> {
        let (dim, scalar) = (self.dim, self.scalar);
        let size = |bytes: usize| promised.saturating_mul(dim).saturating_mul(bytes);
        let expected = size(scalar.size());
        // Ground truth has as many distances after its ids.
        if payload == expected || format == Format::Ibin && payload == size(8) {
            return Ok(true);
        }
        let other = [(1, "u8bin or i8bin"), (4, "fbin")].into_iter().find(|&(bytes, _)| payload == size(bytes));
        let other = other.filter(|_| format != Format::Npy);
        if payload < expected && (other.is_none() || partly) {
            return Ok(false);
        }
        let remedy = match other {
            Some((_, name)) if payload < expected => {
                format!("that is the size of a {name} file, so give --format, or say how many rows to use")
            }
            Some((_, name)) => format!("that is the size of an {name} file, so give --format"),
            None => "it is damaged or of another format".to_owned(),
        };
        let (rows, expected, payload) = (count(promised), count(expected), count(payload));
        bail!("its header promises {rows} rows of {dim} {scalar}, or {expected} bytes, but {payload} follow; {remedy}")
    }
}

fn word(file: &[u8], at: usize) -> Option<usize> {
    Some(u32::from_le_bytes(*file.get(at..)?.first_chunk()?) as usize)
}
