//! Floating-point arithmetic, rounded to nearest. The `.approx` forms give the exact result.

use super::convert::{narrow, narrow_f64, widen};
use super::{Decoder, unknown};
use crate::lanes::{Compute, map1, map2, map3, sequence};
use crate::ptx::{Parsed, Type};

macro_rules! native {
    ($d:ident, $ty:ty) => {{
        // A GPU's NaN is positive, and an x86's negative. The sign matters to kernels that sort floats by their bits.
        let tidy = |a: $ty| if a.is_nan() { <$ty>::from_bits(!0 >> 1) } else { a };
        match $d.statement.base() {
            "add" => map2($d.rows()?, move |a: $ty, b: $ty| tidy(a + b)),
            "sub" => map2($d.rows()?, move |a: $ty, b: $ty| tidy(a - b)),
            "mul" => map2($d.rows()?, move |a: $ty, b: $ty| tidy(a * b)),
            "div" => map2($d.rows()?, move |a: $ty, b: $ty| tidy(a / b)),
            "fma" | "mad" => map3($d.rows()?, move |a: $ty, b: $ty, c: $ty| tidy(a.mul_add(b, c))),
            // Equal operands differ at most in the sign of zero, and -0 is the smaller.
            "min" => {
                map2(
                    $d.rows()?,
                    move |a: $ty, b: $ty| {
                        if a == b { <$ty>::from_bits(a.to_bits() | b.to_bits()) } else { tidy(a.min(b)) }
                    },
                )
            }
            "max" => {
                map2(
                    $d.rows()?,
                    move |a: $ty, b: $ty| {
                        if a == b { <$ty>::from_bits(a.to_bits() & b.to_bits()) } else { tidy(a.max(b)) }
                    },
                )
            }
            "copysign" => map2($d.rows()?, |sign: $ty, b: $ty| b.copysign(sign)),
            "abs" => map1($d.rows()?, <$ty>::abs),
            "neg" => map1($d.rows()?, |a: $ty| -a),
            "sqrt" => map1($d.rows()?, move |a: $ty| tidy(a.sqrt())),
            "rsqrt" => map1($d.rows()?, move |a: $ty| tidy(a.sqrt().recip())),
            "rcp" => map1($d.rows()?, move |a: $ty| tidy(a.recip())),
            "ex2" => map1($d.rows()?, move |a: $ty| tidy(a.exp2())),
            "lg2" => map1($d.rows()?, move |a: $ty| tidy(a.log2())),
            _ => return unknown(),
        }
    }};
}

pub fn decode(d: &mut Decoder, ty: Type) -> Parsed<Compute> {
    d.ignore(&["rn", "approx", "full"]);
    Ok(match ty {
        Type::F32 if d.flag("ftz") => flushing(d)?,
        Type::F32 => native!(d, f32),
        Type::F64 => native!(d, f64),
        // A lone half is computed as a pair, since the bits above a narrow value are ignored.
        _ => match d.statement.base() {
            "add" => map2(d.rows()?, |a, b| pairwise(a, b, 0, |a, b, _| narrow(a + b))),
            "sub" => map2(d.rows()?, |a, b| pairwise(a, b, 0, |a, b, _| narrow(a - b))),
            "mul" => map2(d.rows()?, |a, b| pairwise(a, b, 0, |a, b, _| narrow(a * b))),
            "fma" => map3(d.rows()?, |a, b, c| {
                pairwise(a, b, c, |a, b, c| narrow_f64(f64::from(a).mul_add(b.into(), c.into())))
            }),
            "neg" => map1(d.rows()?, |a: u32| a ^ 0x8000_8000),
            "abs" => map1(d.rows()?, |a: u32| a & 0x7fff_7fff),
            _ => return unknown(),
        },
    })
}

#[inline(always)]
fn pairwise(a: u32, b: u32, c: u32, f: impl Fn(f32, f32, f32) -> u32) -> u32 {
    f(widen(a), widen(b), widen(c)) | f(widen(a >> 16), widen(b >> 16), widen(c >> 16)) << 16
}

/// The `.ftz` forms of the approximate functions, which treat subnormal operands and results as zero.
fn flushing(d: &mut Decoder) -> Parsed<Compute> {
    let flush = |a: f32| if a.is_subnormal() { 0_f32.copysign(a) } else { a };
    let function: fn(f32) -> f32 = match d.statement.base() {
        "sqrt" => f32::sqrt,
        "rsqrt" => |a| a.sqrt().recip(),
        "rcp" => f32::recip,
        "ex2" => f32::exp2,
        "lg2" => f32::log2,
        _ => return unknown(),
    };
    let [to, from] = d.rows()?;
    Ok(sequence(vec![map1([to, from], move |a: f32| function(flush(a))), map1([to, to], flush)]))
}
