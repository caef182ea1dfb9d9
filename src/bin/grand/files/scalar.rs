//! The number types that files hold.

use std::fmt;

use grand::{ElementType, Id, NO_ID, bf16, f16};

/// A number type. Its methods take and give little-endian bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scalar {
    F16,
    Bf16,
    F32,
    F64,
    I8,
    U8,
    I32,
    U32,
    I64,
    U64,
}

impl Scalar {
    /// The types that an index holds as they are.
    const ELEMENTS: [(Self, ElementType); 5] = [
        (Self::F32, ElementType::F32),
        (Self::F16, ElementType::F16),
        (Self::Bf16, ElementType::Bf16),
        (Self::I8, ElementType::I8),
        (Self::U8, ElementType::U8),
    ];

    pub fn of(element: ElementType) -> Self {
        Self::ELEMENTS.into_iter().find(|pair| pair.1 == element).map_or(Self::F32, |pair| pair.0)
    }

    /// The type that an index holds these as: the same if it can, and otherwise `float32`.
    pub fn element(self) -> ElementType {
        Self::ELEMENTS.into_iter().find(|pair| pair.0 == self).map_or(ElementType::F32, |pair| pair.1)
    }

    pub fn size(self) -> usize {
        match self {
            Self::I8 | Self::U8 => 1,
            Self::F16 | Self::Bf16 => 2,
            Self::F32 | Self::I32 | Self::U32 => 4,
            Self::F64 | Self::I64 | Self::U64 => 8,
        }
    }

    /// Appends the numbers in `bytes` to `out`.
    pub fn widen(self, bytes: &[u8], out: &mut Vec<f32>) {
        match self {
            Self::F16 => out.extend(each(bytes, f16::from_le_bytes).map(f16::to_f32)),
            Self::Bf16 => out.extend(each(bytes, bf16::from_le_bytes).map(bf16::to_f32)),
            Self::F32 => out.extend(each(bytes, f32::from_le_bytes)),
            Self::F64 => out.extend(each(bytes, f64::from_le_bytes).map(|one| one as f32)),
            Self::I8 => out.extend(each(bytes, i8::from_le_bytes).map(f32::from)),
            Self::U8 => out.extend(each(bytes, u8::from_le_bytes).map(f32::from)),
            Self::I32 => out.extend(each(bytes, i32::from_le_bytes).map(|one| one as f32)),
            Self::U32 => out.extend(each(bytes, u32::from_le_bytes).map(|one| one as f32)),
            Self::I64 => out.extend(each(bytes, i64::from_le_bytes).map(|one| one as f32)),
            Self::U64 => out.extend(each(bytes, u64::from_le_bytes).map(|one| one as f32)),
        }
    }

    /// The ids in `bytes`, if this is a type for ids. All ones is padding, whatever the sign.
    pub fn ids(self, bytes: &[u8]) -> Option<Vec<Id>> {
        let unsigned = |id: u32| if id == u32::MAX { NO_ID } else { id.into() };
        match self {
            Self::I32 => Some(each(bytes, i32::from_le_bytes).map(Id::from).collect()),
            Self::U32 => Some(each(bytes, u32::from_le_bytes).map(unsigned).collect()),
            Self::I64 | Self::U64 => Some(each(bytes, i64::from_le_bytes).collect()),
            _ => None,
        }
    }
}

fn each<const N: usize, T>(bytes: &[u8], read: impl Fn([u8; N]) -> T) -> impl Iterator<Item = T> {
    bytes.as_chunks().0.iter().map(move |&one| read(one))
}

impl fmt::Display for Scalar {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::F16 => "float16",
            Self::Bf16 => "bfloat16",
            Self::F32 => "float32",
            Self::F64 => "float64",
            Self::I8 => "int8",
            Self::U8 => "uint8",
            Self::I32 => "int32",
            Self::U32 => "uint32",
            Self::I64 => "int64",
            Self::U64 => "uint64",
        })
    }
}
