//! The header of NumPy's `.npy` files.

use anyhow::{Context, Result, bail, ensure};

use super::Scalar;
use super::shape::Shape;

pub const MAGIC: &[u8] = b"\x93NUMPY";

/// NumPy's names, which follow a mark of the byte order.
const TYPES: [(&str, Scalar); 9] = [
    ("f2", Scalar::F16),
    ("f4", Scalar::F32),
    ("f8", Scalar::F64),
    ("i1", Scalar::I8),
    ("u1", Scalar::U8),
    ("i4", Scalar::I32),
    ("u4", Scalar::U32),
    ("i8", Scalar::I64),
    ("u8", Scalar::U64),
];

/// What a header promises. With `flat_is_row`, an array of one dimension is one row.
pub fn read_header(file: &[u8], flat_is_row: bool) -> Result<Shape> {
    ensure!(file.starts_with(MAGIC), "it does not start like a .npy file; save the array with numpy.save");
    let (start, len) = match file[MAGIC.len()..] {
        [1, _, a, b, ..] => (10, usize::from(u16::from_le_bytes([a, b]))),
        [2 | 3, _, a, b, c, d, ..] => (12, u32::from_le_bytes([a, b, c, d]) as usize),
        _ => bail!("its .npy header is cut short or of an unknown version"),
    };
    let text = String::from_utf8_lossy(file.get(start..start + len).context("its .npy header is cut short")?);
    // The header is a Python dict with three known keys.
    let text = text.replace('"', "'");
    let after = |key: &str| {
        let value = text.split_once(&format!("'{key}'")).and_then(|(_, rest)| rest.trim_start().strip_prefix(':'));
        value.map(str::trim_start).with_context(|| format!("its .npy header has no {key}"))
    };

    let name = after("descr")?.strip_prefix('\'').and_then(|rest| rest.split('\'').next()).unwrap_or("records");
    let kind = name.trim_start_matches(['<', '>', '|', '=']);
    let Some(&(_, scalar)) = TYPES.iter().find(|(known, _)| *known == kind) else {
        ensure!(kind != "O", "it holds Python objects; save numpy.stack of them");
        bail!("its components are of the type {name}; save the array after .astype('float32')");
    };

    let shape = after("shape")?.strip_prefix('(').and_then(|rest| rest.split(')').next());
    let shape = shape.context("its .npy header has a damaged shape")?;
    let sides = shape.split(',').map(|side| side.trim().trim_end_matches('L')).filter(|side| !side.is_empty());
    let (rows, dim) = match sides.map(str::parse).collect::<Result<Vec<usize>, _>>().as_deref() {
        Ok(&[rows, dim]) => (rows, dim),
        Ok(&[dim]) if flat_is_row => (1, dim),
        _ => bail!("its shape is ({shape}); save an array of two dimensions, one row for each vector"),
    };
    let by_column = !after("fortran_order")?.starts_with("False") && rows > 1 && dim > 1;
    Ok(Shape {
        start: start + len,
        // Writers other than NumPy give single bytes an order too.
        big_endian: name.starts_with('>') && scalar.size() > 1,
        column: by_column.then_some(rows),
        ..Shape::packed(scalar, rows, dim)
    })
}

/// Whether NumPy has this type.
pub fn holds(scalar: Scalar) -> bool {
    TYPES.iter().any(|(_, known)| *known == scalar)
}

pub fn header(scalar: Scalar, rows: usize, dim: usize) -> Vec<u8> {
    let name = TYPES.iter().find(|(_, known)| *known == scalar).map_or("", |(name, _)| name);
    let order = if scalar.size() == 1 { '|' } else { '<' };
    let fields = format!("{{'descr': '{order}{name}', 'fortran_order': False, 'shape': ({rows}, {dim}), }}");
    // The rows start at byte 128, as NumPy aligns them.
    let text = format!("{fields:117}\n");
    [MAGIC, &[1, 0], &(text.len() as u16).to_le_bytes(), text.as_bytes()].concat()
}
