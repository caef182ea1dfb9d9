//! Integer arithmetic.

use super::{Decoder, bits, unknown};
use crate::lanes::{Compute, Halves, map1, map2, map3};
use crate::ptx::{Parsed, Type};

/// The instructions that depend on the sign. `$wide` has twice the bits of `$ty`.
macro_rules! by_sign {
    ($d:ident, $half:ident, $ty:ty, $wide:ty) => {{
        let high = |a: $ty, b: $ty| ((a as $wide * b as $wide) >> <$ty>::BITS) as $ty;
        match ($d.statement.base(), $half) {
            ("mul", Some("hi")) => map2($d.rows()?, high),
            ("mad", Some("hi")) => map3($d.rows()?, move |a, b, c: $ty| high(a, b).wrapping_add(c)),
            ("min", None) => map2($d.rows()?, <$ty>::min),
            ("max", None) => map2($d.rows()?, <$ty>::max),
            // Division by zero does not trap on a GPU; its result is unspecified.
            ("div", None) => map2($d.rows()?, |a: $ty, b: $ty| if b == 0 { !0 } else { a.wrapping_div(b) }),
            ("rem", None) => map2($d.rows()?, |a: $ty, b: $ty| if b == 0 { !0 } else { a.wrapping_rem(b) }),
            ("abs", None) => map1($d.rows()?, |a: $ty| a.abs_diff(0)),
            ("sad", None) => map3($d.rows()?, |a: $ty, b: $ty, c: $ty| c.wrapping_add(a.abs_diff(b) as $ty)),
            ("shr", None) => map2($d.rows()?, |a: $ty, by: u32| a.unbounded_shr(by)),
            _ => return unknown(),
        }
    }};
}

/// The instructions whose low bits do not depend on the sign or on any higher bit.
macro_rules! wrapping {
    ($d:ident, $ty:ty) => {
        match $d.statement.base() {
            "add" => map2($d.rows()?, <$ty>::wrapping_add),
            "sub" => map2($d.rows()?, <$ty>::wrapping_sub),
            "mul" => map2($d.rows()?, <$ty>::wrapping_mul),
            "mad" => map3($d.rows()?, |a: $ty, b: $ty, c: $ty| a.wrapping_mul(b).wrapping_add(c)),
            "neg" => map1($d.rows()?, <$ty>::wrapping_neg),
            "and" => map2($d.rows()?, |a: $ty, b: $ty| a & b),
            "or" => map2($d.rows()?, |a: $ty, b: $ty| a | b),
            "xor" => map2($d.rows()?, |a: $ty, b: $ty| a ^ b),
            "not" => map1($d.rows()?, |a: $ty| !a),
            _ => map2($d.rows()?, |a: $ty, by: u32| a.unbounded_shl(by)),
        }
    };
}

macro_rules! widening {
    ($d:ident, $ty:ty, $wide:ty) => {{
        let product = |a: $ty, b: $ty| <$wide>::from(a).wrapping_mul(b.into());
        match $d.statement.base() {
            "mul" => map2($d.rows()?, product),
            _ => map3($d.rows()?, move |a, b, c: $wide| product(a, b).wrapping_add(c)),
        }
    }};
}

pub fn decode(d: &mut Decoder, ty: Type) -> Parsed<Compute> {
    let base = d.statement.base();
    let half = if matches!(base, "mul" | "mad") { d.one_of(&["lo", "hi", "wide"]) } else { None };
    Ok(match (base, half) {
        ("add", _) if ty.bits() == 64 => map2(d.rows()?, |a: Halves, b: Halves| {
            let low = a[0].wrapping_add(b[0]);
            [low, a[1].wrapping_add(b[1]).wrapping_add(u32::from(low < a[0]))]
        }),
        ("add" | "sub" | "neg" | "and" | "or" | "xor" | "not" | "shl", _) | (_, Some("lo")) => match ty.bits() {
            64 => wrapping!(d, u64),
            _ => wrapping!(d, u32),
        },
        (_, Some("wide")) => match ty {
            Type::Unsigned(16) => widening!(d, u16, u32),
            Type::Signed(16) => widening!(d, i16, i32),
            Type::Unsigned(32) => widening!(d, u32, u64),
            Type::Signed(32) => widening!(d, i32, i64),
            _ => return unknown(),
        },
        ("mul" | "mad" | "min" | "max" | "div" | "rem" | "abs" | "sad" | "shr", _) => match ty {
            Type::Unsigned(16) => by_sign!(d, half, u16, u32),
            Type::Signed(16) => by_sign!(d, half, i16, i32),
            Type::Unsigned(32) => by_sign!(d, half, u32, u64),
            Type::Signed(32) => by_sign!(d, half, i32, i64),
            Type::Unsigned(64) => by_sign!(d, half, u64, u128),
            Type::Signed(64) => by_sign!(d, half, i64, i128),
            _ => return unknown(),
        },
        ("dp4a", _) => {
            let (a_signed, b_signed) = (ty.is_signed(), d.ty()?.is_signed());
            map3(d.rows()?, move |a: u32, b: u32, c: i32| {
                let product = |index| byte(a, index, a_signed).wrapping_mul(byte(b, index, b_signed));
                c.wrapping_add(product(0)).wrapping_add(product(1)).wrapping_add(product(2)).wrapping_add(product(3))
            })
        }
        ("dp2a", _) => {
            let (sign, b_signed) = (if ty.is_signed() { 0x8000 } else { 0 }, d.ty()?.is_signed());
            let first = if d.one_of(&["lo", "hi"]).ok_or("expected a mode")? == "lo" { 0 } else { 2 };
            map3(d.rows()?, move |a: u32, b: u32, c: i32| {
                let half = |index: u32| ((a >> (16 * index) & 0xffff) as i32 ^ sign) - sign;
                c.wrapping_add(half(0) * byte(b, first, b_signed) + half(1) * byte(b, first + 1, b_signed))
            })
        }
        ("vabsdiff4", _) => {
            let (a_signed, b_signed, sums) = (d.ty()?.is_signed(), d.ty()?.is_signed(), d.flag("add"));
            let limit = if d.flag("sat") && ty.is_signed() { 127 } else { 255 };
            map3(d.rows()?, move |a: u32, b: u32, c: u32| {
                let gap = |index| byte(a, index, a_signed).abs_diff(byte(b, index, b_signed));
                let packed = |index: u32| gap(index).min(limit) << (8 * index);
                let sum = c.wrapping_add(gap(0)).wrapping_add(gap(1)).wrapping_add(gap(2)).wrapping_add(gap(3));
                if sums { sum } else { packed(0) | packed(1) | packed(2) | packed(3) }
            })
        }
        _ => return bits::decode(d, ty),
    })
}

#[inline(always)]
fn byte(word: u32, index: u32, is_signed: bool) -> i32 {
    let sign = if is_signed { 0x80 } else { 0 };
    ((word >> (8 * index) & 0xff) as i32 ^ sign).wrapping_sub(sign)
}
