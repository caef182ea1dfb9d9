//! Where the rows of a vector file lie, and whether its size agrees with its header.

use std::borrow::Cow;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use super::format::{Format, Framing};
use super::{Scalar, npy};
use crate::console::count;

/// A set of this many rows is often cut at some byte on purpose. A smaller one that ends inside a row is damaged.
const LARGE: usize = 1_000_000;

/// The formats that share one header, by the bytes of a component.
const COUNTED: [(usize, &str); 4] = [(1, "u8bin or i8bin"), (2, "f16bin or bf16bin"), (4, "fbin"), (8, "f64bin")];

/// What a file is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Base,
    /// With the flag that gives their format.
    Queries(&'static str),
    Truth,
}

impl Role {
    fn flag(self) -> &'static str {
        if let Self::Queries(flag) = self { flag } else { "--format" }
    }
}

/// The place of the rows in a file.
#[derive(Clone, Copy)]
pub struct Shape {
    pub scalar: Scalar,
    pub dim: usize,
    pub rows: usize,
    /// Bytes before the first row.
    pub start: usize,
    /// Bytes before the components of each row.
    pub prefix: usize,
    pub big_endian: bool,
    /// If the file is stored column by column, the length of one.
    pub column: Option<usize>,
}

impl Shape {
    /// Little-endian rows, back to back from the first byte.
    pub fn packed(scalar: Scalar, rows: usize, dim: usize) -> Self {
        Self { scalar, dim, rows, start: 0, prefix: 0, big_endian: false, column: None }
    }

    /// Reads a file's shape, and a warning if it is only the first part of a set. `given` and `wanted` are the format
    /// and the count of rows that the user asked for: the file need only hold those rows.
    pub fn read(
        (path, file): (&Path, &[u8]),
        role: Role,
        given: Option<Format>,
        wanted: Option<usize>,
    ) -> Result<(Self, Option<String>)> {
        let format = match given {
            _ if file.starts_with(npy::MAGIC) => Format::Npy,
            Some(format) => format,
            None if role == Role::Truth => truth_format(path, file),
            None => Format::of(path)?,
        };
        let (mut shape, promised) = Self::of_header(file, format, role)?;
        let Self { scalar, dim, .. } = shape;
        let most = grand::MAX_DIM;
        ensure!((1..=most).contains(&dim), "read as .{format}, a row has {dim} components; 1 to {most} are possible");
        let (payload, stride) = (file.len() - shape.start, shape.stride());
        shape.rows = (payload / stride).min(promised.unwrap_or(usize::MAX));

        let whole = match promised {
            Some(promised) => shape.check_size(format, role, given.is_some(), promised, payload)?,
            None => {
                // A wrong type shows in the second row's prefix, even if that row is not whole.
                shape.check_prefix(file, 1)?;
                shape.check_prefix(file, shape.rows.saturating_sub(1))?;
                payload.is_multiple_of(stride)
            }
        };
        ensure!(whole || shape.column.is_none(), "it is stored column by column and cut short; copy it again");
        ensure!(shape.rows > 0, "it holds no whole row of {dim} {scalar} components");
        let is_guess = !whole && format == Format::Fbin && given.is_none() && Format::stated_by(path).is_none();
        let doubt = is_guess.then(|| format!("nothing tells its type, so give {} unless it is fbin", role.flag()));
        let held = count(shape.rows);
        if let Some(wanted) = wanted {
            ensure!(wanted <= shape.rows, "{} rows were asked for, but it holds {held}; ask for fewer", count(wanted));
            return Ok((Self { rows: wanted, ..shape }, doubt.map(|doubt| format!("it is cut short; {doubt}"))));
        }
        ensure!(
            whole || payload.is_multiple_of(stride) || promised.unwrap_or(shape.rows) >= LARGE,
            "it is cut short inside a row, after {held} rows of {dim} {scalar} components; copy it again, \
             or say how many rows to use"
        );
        let of = promised.map(|promised| format!(" of {}", count(promised))).unwrap_or_default();
        let doubt = doubt.map(|doubt| format!("; {doubt}")).unwrap_or_default();
        Ok((shape, (!whole).then(|| format!("it is cut short; using its first {held}{of} rows{doubt}"))))
    }

    /// The shape that a header gives, and the count of rows if it has one.
    fn of_header(file: &[u8], format: Format, role: Role) -> Result<(Self, Option<usize>)> {
        let too_short = || format!("it has {} bytes, too few for a .{format} header", file.len());
        let number = |at: usize| word(file, at).with_context(too_short);
        Ok(match format.framing() {
            Framing::Counted(scalar) => (Self { start: 8, ..Self::packed(scalar, 0, number(4)?) }, Some(number(0)?)),
            Framing::Prefixed(scalar) => (Self { prefix: 4, ..Self::packed(scalar, 0, number(0)?) }, None),
            Framing::Npy => {
                // A base of one dimension is more likely a flattened set than one vector.
                let shape = npy::read_header(file, role != Role::Base)?;
                (shape, Some(shape.rows))
            }
        })
    }

    /// Bytes from one row to the next, in a file that is stored row by row.
    pub fn stride(&self) -> usize {
        self.prefix + self.dim * self.scalar.size()
    }

    /// Whether the rows lie back to back, as an index takes them.
    pub fn is_packed(&self) -> bool {
        self.prefix == 0 && !self.big_endian && self.column.is_none() && self.is_element()
    }

    /// Whether an index holds this type as it is.
    pub fn is_element(&self) -> bool {
        Scalar::of(self.scalar.element()) == self.scalar
    }

    /// The components of one row, little-endian.
    pub fn row<'a>(&self, file: &'a [u8], row: usize) -> Cow<'a, [u8]> {
        let (body, size) = (&file[self.start..], self.scalar.size());
        let mut bytes = match self.column {
            None => Cow::Borrowed(&body[row * self.stride()..][self.prefix..self.stride()]),
            Some(length) => {
                let mut bytes = Vec::with_capacity(self.dim * size);
                (0..self.dim).for_each(|at| bytes.extend_from_slice(&body[(at * length + row) * size..][..size]));
                Cow::Owned(bytes)
            }
        };
        if self.big_endian {
            bytes.to_mut().chunks_exact_mut(size).for_each(<[u8]>::reverse);
        }
        bytes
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

    /// Whether the file holds all that its header promises. More than that is refused. So is a size that exactly fits
    /// a smaller type, unless the user has `given` the format: the file was then cut at just that size.
    fn check_size(&self, format: Format, role: Role, given: bool, promised: usize, payload: usize) -> Result<bool> {
        let (dim, scalar, flag) = (self.dim, self.scalar, role.flag());
        let size = |bytes: usize| promised.saturating_mul(dim).saturating_mul(bytes);
        let expected = size(scalar.size());
        // Ground truth has as many distances after its ids.
        if payload == expected || format == Format::Ibin && payload == size(8) {
            return Ok(true);
        }
        let other = COUNTED.into_iter().find(|&(bytes, _)| payload == size(bytes));
        let other = other.filter(|_| format != Format::Npy && role != Role::Truth);
        if payload < expected && (other.is_none() || given && role == Role::Base) {
            return Ok(false);
        }
        let remedy = match other {
            Some((_, names)) if payload < expected && role == Role::Base => {
                format!("that size fits another type, so give {flag} {names} ({format} if it is only cut short)")
            }
            Some((_, names)) => format!("that size fits another type, so give {flag} {names}"),
            None => "it is damaged or of another format".to_owned(),
        };
        let (rows, expected, payload) = (count(promised), count(expected), count(payload));
        bail!("its header promises {rows} rows of {dim} {scalar}, or {expected} bytes, but {payload} follow; {remedy}")
    }
}

/// The format of a file of ids. Such files go by any name, so the bytes decide unless the name states a type.
fn truth_format(path: &Path, file: &[u8]) -> Format {
    if let Some(format) = Format::stated_by(path).filter(|&format| format != Format::Ibin) {
        return format;
    }
    let (first, second) = (word(file, 0).unwrap_or(0), word(file, 4).unwrap_or(0));
    let fits = |bytes: usize| (first * second).checked_mul(bytes) == file.len().checked_sub(8);
    // Eight bytes an entry are ids and then distances, unless every second word is the empty half of an id.
    let is_upper_half = |at: usize| matches!(word(file, at), Some(0 | 0xFFFF_FFFF));
    if fits(8) && first * second > 1 && (12..file.len()).step_by(8).all(is_upper_half) {
        return Format::U64bin;
    }
    let stride = 4 + 4 * first;
    let is_prefixed = (0..file.len()).step_by(stride).all(|at| word(file, at) == Some(first));
    if is_prefixed && file.len().is_multiple_of(stride) && !fits(4) && !fits(8) { Format::Ivecs } else { Format::Ibin }
}

fn word(file: &[u8], at: usize) -> Option<usize> {
    Some(u32::from_le_bytes(*file.get(at..)?.first_chunk()?) as usize)
}
