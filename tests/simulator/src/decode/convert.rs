//! `cvt`, and conversions between halves and floats in a form that vectorises.

use super::{Decoder, unknown};
use crate::lanes::{Compute, RowId, map1, sequence};
use crate::ptx::{Parsed, Type};

/// The value of the half in the low 16 bits.
#[inline(always)]
pub fn widen(half: u32) -> f32 {
    let magnitude = half & 0x7fff;
    let bits = match magnitude {
        0..0x400 => (magnitude as i32 as f32 / (1 << 24) as f32).to_bits(),
        0x400..0x7c00 => (magnitude << 13) + ((127 - 15) << 23),
        _ => magnitude << 13 | 0x7f80_0000,
    };
    f32::from_bits(bits | (half & 0x8000) << 16)
}

/// The bits of the nearest half.
#[inline(always)]
pub fn narrow(value: f32) -> u32 {
    if value.is_nan() { 0x7fff } else { half::f16::from_f32_const(value).to_bits().into() }
}

/// Goes through a float rounded to odd, which makes the second rounding the only one that counts.
#[inline(always)]
pub fn narrow_f64(value: f64) -> u32 {
    let nearest = value as f32;
    let towards_zero = nearest.to_bits() - u32::from(f64::from(nearest).abs() > value.abs());
    narrow(f32::from_bits(towards_zero | u32::from(f64::from(nearest) != value)))
}

pub fn decode(d: &mut Decoder) -> Parsed<Compute> {
    let (to, from) = (d.ty()?, d.ty()?);
    let to_wide = d.is_wide(d.operand(0)?);
    let rows @ [target, source] = d.rows()?;
    if to.is_integer() && from.is_integer() {
        return Ok(between_integers(rows, (to, to_wide), from, d.flag("sat")));
    }
    let whole = d.one_of(&["rni", "rzi", "rmi", "rpi"]);
    let saturates = d.flag("sat");
    d.flag("rn");
    Ok(match (to, from, whole, saturates) {
        (Type::F32, Type::F16, None, false) => map1(rows, widen),
        (Type::F32, Type::Unsigned(32), None, false) => map1(rows, |a: u32| a as f32),
        (Type::F32, Type::Signed(32), None, false) => map1(rows, |a: i32| a as f32),
        (Type::F32, Type::Unsigned(64), None, false) => map1(rows, |a: u64| a as f32),
        (Type::F32, Type::Signed(64), None, false) => map1(rows, |a: i64| a as f32),
        (Type::F64, Type::F32, None, false) => map1(rows, |a: f32| f64::from(a)),
        // The rest lose nothing by going through a double.
        _ => {
            let double = d.scratch();
            let mut steps = vec![to_double([double, source], from)?];
            steps.extend(whole.map(|mode| match mode {
                "rni" => map1([double; 2], f64::round_ties_even),
                "rzi" => map1([double; 2], f64::trunc),
                "rmi" => map1([double; 2], f64::floor),
                _ => map1([double; 2], f64::ceil),
            }));
            if saturates && !to.is_integer() {
                steps.push(map1([double; 2], |a: f64| if a > 0.0 { a.min(1.0) } else { 0.0 }));
            }
            steps.push(from_double([target, double], to, to_wide)?);
            sequence(steps)
        }
    })
}

/// Keeps the bits of `ty`, and extends them by its sign.
#[inline(always)]
fn extend(value: u64, (mask, sign): (u64, u64)) -> u64 {
    ((value & mask) ^ sign).wrapping_sub(sign)
}

/// The mask and the sign bit of an integer type.
fn shape(ty: Type) -> (u64, u64) {
    (u64::MAX >> (64 - ty.bits()), u64::from(ty.is_signed()) << (ty.bits() - 1))
}

fn limits(ty: Type) -> (i128, i128) {
    let (mask, sign) = shape(ty);
    (-i128::from(sign), i128::from(mask - sign))
}

fn between_integers(rows: [RowId; 2], (to, to_wide): (Type, bool), from: Type, saturates: bool) -> Compute {
    let (outer, inner, (least, most)) = (shape(to), shape(from), limits(to));
    macro_rules! by_rows {
        ($convert:expr) => {{
            let convert = $convert;
            match (from.bits() == 64, to_wide) {
                (false, false) => map1(rows, move |a: u32| convert(a.into()) as u32),
                (false, true) => map1(rows, move |a: u32| convert(a.into())),
                (true, false) => map1(rows, move |a: u64| convert(a) as u32),
                (true, true) => map1(rows, convert),
            }
        }};
    }
    match (from, to, to_wide) {
        _ if saturates => by_rows!(move |a: u64| {
            let a = extend(a, inner);
            (if from.is_signed() { i128::from(a as i64) } else { a.into() }).clamp(least, most) as u64
        }),
        (Type::Unsigned(32), _, true) if to.bits() == 64 => map1(rows, |a: u32| u64::from(a)),
        (_, _, false) if from.bits() >= 32 && to.bits() == 32 => super::copy(rows, false),
        _ => by_rows!(move |a: u64| extend(extend(a, inner), outer)),
    }
}

fn to_double(rows: [RowId; 2], from: Type) -> Parsed<Compute> {
    Ok(match from {
        Type::F16 => map1(rows, |a: u32| f64::from(widen(a))),
        Type::F32 => map1(rows, |a: f32| f64::from(a)),
        Type::F64 => super::copy(rows, true),
        Type::Unsigned(64) => map1(rows, |a: u64| a as f64),
        Type::Signed(64) => map1(rows, |a: i64| a as f64),
        Type::Unsigned(32) => map1(rows, |a: u32| f64::from(a)),
        Type::Unsigned(_) | Type::Signed(_) => {
            let shape = shape(from);
            map1(rows, move |a: u32| f64::from(extend(a.into(), shape) as i32))
        }
        _ => return unknown(),
    })
}

fn from_double(rows: [RowId; 2], to: Type, to_wide: bool) -> Parsed<Compute> {
    Ok(match to {
        Type::F16 => map1(rows, narrow_f64),
        Type::F32 => map1(rows, |a: f64| a as f32),
        Type::F64 => super::copy(rows, true),
        Type::Unsigned(64) => map1(rows, |a: f64| a as u64),
        Type::Signed(64) => map1(rows, |a: f64| a as i64),
        Type::Unsigned(_) | Type::Signed(_) => {
            let (least, most) = limits(to);
            let clamped = move |a: f64| (a as i64).clamp(least as i64, most as i64);
            if to_wide { map1(rows, clamped) } else { map1(rows, move |a| clamped(a) as u32) }
        }
        _ => return unknown(),
    })
}
