//! Bit counts, fields and permutations.

use super::{Decoder, unknown};
use crate::lanes::{Compute, map1, map3, map4};
use crate::ptx::{Operand, Parsed, Type};

macro_rules! by_width {
    ($d:ident, $is_signed:expr, $ty:ty) => {{
        const TOP: u32 = <$ty>::BITS - 1;
        let is_signed = $is_signed;
        let ones = |count: u32| !<$ty>::MAX.unbounded_shl(count);
        match $d.statement.base() {
            "popc" => map1($d.rows()?, <$ty>::count_ones),
            "clz" => map1($d.rows()?, <$ty>::leading_zeros),
            "brev" => map1($d.rows()?, <$ty>::reverse_bits),
            "cnot" => map1($d.rows()?, |a: $ty| <$ty>::from(a == 0)),
            "bfind" => {
                let from_top = $d.flag("shiftamt");
                map1($d.rows()?, move |a: $ty| match if is_signed && a >> TOP == 1 { !a } else { a } {
                    0 => u32::MAX,
                    a if from_top => a.leading_zeros(),
                    a => a.ilog2(),
                })
            }
            "bfe" => map3($d.rows()?, move |a: $ty, start: u32, length: u32| {
                let (start, length) = (start & 0xff, length & 0xff);
                let kept = ones(length.min(<$ty>::BITS.saturating_sub(start)));
                let is_negative = is_signed && length > 0 && a >> (start + length - 1).min(TOP) & 1 == 1;
                a.unbounded_shr(start) & kept | if is_negative { !kept } else { 0 }
            }),
            "bfi" => map4($d.rows()?, move |field: $ty, into: $ty, start: u32, length: u32| {
                let mask = ones(length & 0xff).unbounded_shl(start & 0xff);
                into & !mask | field.unbounded_shl(start & 0xff) & mask
            }),
            _ => return unknown(),
        }
    }};
}

pub fn decode(d: &mut Decoder, ty: Type) -> Parsed<Compute> {
    Ok(match (d.statement.base(), ty.bits()) {
        ("prmt", 32) => map3(d.rows()?, permute),
        ("fns", 32) => map3(d.rows()?, nth_set_bit),
        ("shf", 32) => {
            let is_left = d.one_of(&["l", "r"]).ok_or("expected a direction")? == "l";
            let wraps = d.one_of(&["wrap", "clamp"]).ok_or("expected a mode")? == "wrap";
            map3(d.rows()?, move |low: u32, high: u32, by: u32| {
                let by = if wraps { by % 32 } else { by.min(32) };
                ((u64::from(high) << 32 | u64::from(low)) >> if is_left { 32 - by } else { by }) as u32
            })
        }
        ("lop3", 32) => {
            let &Operand::Literal(table) = d.operand(4)? else { return Err("expected a literal table".into()) };
            map3(d.leading()?, move |a: u32, b: u32, c: u32| {
                let pick = |word: u32, wanted: u64| if wanted == 0 { !word } else { word };
                let rows = (0..8).filter(|row| table >> row & 1 == 1);
                rows.fold(0, |bits, row| bits | pick(a, row & 4) & pick(b, row & 2) & pick(c, row & 1))
            })
        }
        (_, 32) => by_width!(d, ty.is_signed(), u32),
        (_, 64) => by_width!(d, ty.is_signed(), u64),
        _ => return unknown(),
    })
}

#[inline(always)]
fn permute(low: u32, high: u32, selectors: u32) -> u32 {
    let pick = |index: u32| {
        let selector = selectors >> (4 * index);
        let byte = (if selector & 4 == 0 { low } else { high }) >> (8 * (selector & 3)) & 0xff;
        (if selector & 8 == 0 { byte } else { (byte >> 7) * 0xff }) << (8 * index)
    };
    pick(0) | pick(1) | pick(2) | pick(3)
}

/// Counts from bit `base`: upwards if `offset` is positive, downwards if it is negative.
fn nth_set_bit(mask: u32, base: u32, offset: i32) -> u32 {
    let (base, skip) = (base % 32, offset.unsigned_abs().saturating_sub(1) as usize);
    let is_set = |bit: &u32| mask >> bit & 1 == 1;
    let found = match offset {
        0 => Some(base).filter(is_set),
        1.. => (base..32).filter(is_set).nth(skip),
        _ => (0..=base).rev().filter(is_set).nth(skip),
    };
    found.unwrap_or(u32::MAX)
}
