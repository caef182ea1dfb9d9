//! Loads, stores, atomics and address conversions.

use super::{Decoder, copy, unknown};
use crate::kernel::{Access, Operation};
use crate::lanes::{Compute, Value, compute, map1, mask_of};
use crate::memory::{SHARED, space_of};
use crate::ptx::{Operand, Parsed, Space, Type};

pub fn decode(d: &mut Decoder) -> Parsed<Access> {
    let (base, ty) = (d.statement.base(), d.ty()?);
    let space = d.modifier(Space::named).unwrap_or(Space::Generic);
    let is_strong = d.one_of(&["volatile", "relaxed"]).is_some() || matches!(base, "atom" | "red");
    let count = d.one_of(&["v2", "v4"]).map_or(1, |vector| if vector == "v2" { 2 } else { 4 });
    d.ignore(&["weak", "cta", "gpu", "sys", "ca", "cg", "cs", "lu", "cv", "wb", "wt"]);
    while d.modifier(|hint| (hint.starts_with("L1::") || hint.starts_with("L2::")).then_some(())).is_some() {}
    let address = usize::from(!matches!(base, "st" | "red"));
    let Operand::Address(pointer, offset) = d.operand(address)? else { return Err("expected an address".into()) };
    let operation = match base {
        "ld" | "ldu" => Operation::Load { cached: d.flag("nc") },
        "st" => Operation::Store,
        _ => {
            let name = d.one_of(&["add", "min", "max", "and", "or", "xor", "exch", "cas", "inc", "dec"]);
            let operands = [d.source(address + 1)?, d.source(address + 1 + usize::from(name == Some("cas")))?];
            Operation::Atomic { update: update(name.unwrap_or_default(), ty)?, operands }
        }
    };
    let mut elements = Vec::new();
    if base == "red" {
        elements.push((d.scratch(), true));
    } else {
        for element in d.operand(1 - address)?.members() {
            let row = if base == "st" { d.source_of(element)? } else { d.target_of(element)? };
            elements.push((row, d.is_wide(element)));
        }
    }
    let width = ty.bits() as usize / 8;
    if elements.len() != count || !(1..=16).contains(&(width * count)) {
        return Err(format!("expected {count} elements, of at most 16 bytes in all"));
    }
    let (base, base_is_wide, offset) = (d.source_of(pointer)?, d.is_wide(pointer), *offset as u64);
    Ok(Access { operation, space, base, base_is_wide, offset, width, is_signed: ty.is_signed(), is_strong, elements })
}

/// The arguments are zero-extended, and only the type's own bits of the result are stored.
fn update(name: &str, ty: Type) -> Parsed<fn(u64, u64, u64) -> u64> {
    Ok(match (name, ty) {
        ("add", Type::F32) => |old, a, _| (f32::from_raw(old) + f32::from_raw(a)).raw(),
        ("add", Type::F64) => |old, a, _| (f64::from_raw(old) + f64::from_raw(a)).raw(),
        _ if !ty.is_integer() => return unknown(),
        ("add", _) => |old, a, _| old.wrapping_add(a),
        ("min", Type::Signed(32)) => |old, a, _| (old as i32).min(a as i32) as u64,
        ("max", Type::Signed(32)) => |old, a, _| (old as i32).max(a as i32) as u64,
        ("min", Type::Signed(64)) => |old, a, _| (old as i64).min(a as i64) as u64,
        ("max", Type::Signed(64)) => |old, a, _| (old as i64).max(a as i64) as u64,
        ("min", _) => |old, a, _| old.min(a),
        ("max", _) => |old, a, _| old.max(a),
        ("and", _) => |old, a, _| old & a,
        ("or", _) => |old, a, _| old | a,
        ("xor", _) => |old, a, _| old ^ a,
        ("exch", _) => |_, a, _| a,
        ("cas", _) => |old, expected, new| if old == expected { new } else { old },
        ("inc", _) => |old, limit, _| if old >= limit { 0 } else { old + 1 },
        ("dec", _) => |old, limit, _| if old == 0 || old > limit { limit } else { old - 1 },
        _ => return unknown(),
    })
}

/// `cvta` and `isspacep`. Only shared memory has addresses of its own; every other space uses generic ones.
pub fn address(d: &mut Decoder) -> Parsed<Compute> {
    let Some(space) = d.modifier(Space::named) else { return unknown() };
    if d.statement.base() == "isspacep" {
        let (to, from) = (d.predicate(0)?, d.source(1)?);
        return Ok(compute(move |registers, active| {
            let inside = mask_of(|lane| space_of(registers.read(from)(lane)) == space);
            registers.set(to, inside, active);
        }));
    }
    if d.ty()? != Type::Unsigned(64) {
        return unknown();
    }
    Ok(match (space, d.flag("to")) {
        (Space::Shared, false) => map1(d.rows()?, |address: u64| address.wrapping_add(SHARED)),
        (Space::Shared, true) => map1(d.rows()?, |address: u64| address.wrapping_sub(SHARED)),
        _ => copy(d.rows()?, true),
    })
}
