//! Moves, comparisons, selections and predicate logic.

use super::convert::widen;
use super::{Decoder, copy, unknown};
use crate::lanes::{ALL, Compute, Predicate, RowId, Value, compute, map1, map2, map4, mask_of, sequence};
use crate::ptx::{Parsed, Type};

pub fn mov(d: &mut Decoder) -> Parsed<Compute> {
    let bits = d.ty()?.bits();
    Ok(match (d.operand(0)?.members(), d.operand(1)?.members()) {
        _ if bits == 1 => logic(d)?,
        ([_], [_]) => copy(d.rows()?, bits == 64),
        ([whole], parts) => {
            let to = d.target_of(whole)?;
            let parts = parts.iter().map(|part| d.source_of(part)).collect::<Parsed<Vec<_>>>()?;
            match (bits, &parts[..]) {
                (64, &[low, high]) => sequence(vec![copy([to, low], false), copy([to + 1, high], false)]),
                (64, &[a, b, c, e]) => map4([to, a, b, c, e], |a: u16, b: u16, c: u16, e: u16| {
                    a.raw() | b.raw() << 16 | c.raw() << 32 | e.raw() << 48
                }),
                (32, &[low, high]) => map2([to, low, high], |low: u16, high: u32| u32::from(low) | high << 16),
                _ => return unknown(),
            }
        }
        (parts, [whole]) => {
            let (from, width) = (d.source_of(whole)?, bits as usize / parts.len().max(1));
            let steps = parts.iter().enumerate().map(|(index, part)| {
                let (row, shift) = (from + index * width / 32, index * width % 32);
                Ok(map1([d.target_of(part)?, row], move |word: u32| word >> shift))
            });
            sequence(steps.collect::<Parsed<_>>()?)
        }
        _ => return unknown(),
    })
}

pub fn selp(d: &mut Decoder) -> Parsed<Compute> {
    let rows = d.ty()?.bits().div_ceil(32) as usize;
    let ([to, yes, no], condition) = (d.leading()?, d.predicate(3)?);
    Ok(compute(
        #[inline(always)]
        move |registers, active| {
            let chosen = registers.test(condition);
            for row in 0..rows {
                let mut values = registers.rows[no + row];
                values.blend(&registers.rows[yes + row], chosen);
                registers.write(to + row, &values, active);
            }
        },
    ))
}

/// A two-input boolean function as the masks of `a & b`, `a ^ b`: it is their union.
fn connective(name: &str) -> Option<(u32, u32)> {
    match name {
        "and" => Some((ALL, 0)),
        "or" => Some((ALL, ALL)),
        "xor" => Some((0, ALL)),
        _ => None,
    }
}

#[inline(always)]
fn connect(a: u32, b: u32, (both, one): (u32, u32)) -> u32 {
    a & b & both | (a ^ b) & one
}

pub fn logic(d: &mut Decoder) -> Parsed<Compute> {
    let (to, a) = (d.predicate(0)?, d.predicate(1)?);
    let (name, b) = match d.statement.base() {
        "mov" => ("xor", Predicate::FALSE),
        "not" => ("xor", Predicate::TRUE),
        name => (name, d.predicate(2)?),
    };
    let Some(function) = connective(name) else { return unknown() };
    Ok(Box::new(move |registers, active| {
        registers.set(to, connect(registers.test(a), registers.test(b), function), active);
    }))
}

/// What `setp` does with the outcome of its comparison.
#[derive(Clone, Copy)]
struct Outcome {
    flip: u32,
    function: (u32, u32),
    with: Predicate,
    to: Predicate,
    complement_to: Predicate,
}

fn compare<T: Value>([a, b]: [RowId; 2], out: Outcome, test: impl Fn(T, T) -> bool + Send + Sync + 'static) -> Compute {
    compute(
        #[inline(always)]
        move |registers, active| {
            let passed = {
                let (a, b) = (registers.read(a), registers.read(b));
                mask_of(|lane| test(a(lane), b(lane))) ^ out.flip
            };
            let with = registers.test(out.with);
            registers.set(out.to, connect(passed, with, out.function), active);
            registers.set(out.complement_to, connect(!passed, with, out.function), active);
        },
    )
}

#[derive(Clone, Copy)]
enum Relation {
    Equal,
    Less,
    AtMost,
    /// Less or greater, which a NaN is not.
    Apart,
    Ordered,
}

fn relate<R: Value, T: PartialOrd>(
    relation: Relation,
    rows: [RowId; 2],
    out: Outcome,
    value: impl Fn(R) -> T + Send + Sync + 'static,
) -> Compute {
    match relation {
        Relation::Equal => compare(rows, out, move |a, b| value(a) == value(b)),
        Relation::Less => compare(rows, out, move |a, b| value(a) < value(b)),
        Relation::AtMost => compare(rows, out, move |a, b| value(a) <= value(b)),
        Relation::Apart => compare(rows, out, move |a, b| (value(a) < value(b)) | (value(a) > value(b))),
        Relation::Ordered => compare(rows, out, move |a, b| (value(a) <= value(b)) | (value(a) > value(b))),
    }
}

pub fn setp(d: &mut Decoder) -> Parsed<Compute> {
    use Relation::{Apart, AtMost, Equal, Less, Ordered};
    let ty = d.ty()?;
    // Each comparison is a relation, perhaps with its operands swapped, perhaps negated.
    let comparison = d.modifier(|name| {
        Some(match name {
            "eq" => (Equal, false, false),
            "ne" if ty.is_integer() => (Equal, false, true),
            "ne" => (Apart, false, false),
            "lt" | "lo" => (Less, false, false),
            "le" | "ls" => (AtMost, false, false),
            "gt" | "hi" => (Less, true, false),
            "ge" | "hs" => (AtMost, true, false),
            "equ" => (Apart, false, true),
            "neu" => (Equal, false, true),
            "ltu" => (AtMost, true, true),
            "leu" => (Less, true, true),
            "gtu" => (AtMost, false, true),
            "geu" => (Less, false, true),
            "num" => (Ordered, false, false),
            "nan" => (Ordered, false, true),
            _ => return None,
        })
    });
    let Some((relation, swaps, negates)) = comparison else { return unknown() };
    let (function, with) = match d.modifier(connective) {
        Some(function) => (function, d.predicate(3)?),
        None => ((ALL, 0), Predicate::TRUE),
    };
    let (to, complement_to) = d.results()?;
    let out = Outcome { flip: if negates { ALL } else { 0 }, function, with, to: d.predicate_of(to)?, complement_to };
    let rows = if swaps { [d.source(2)?, d.source(1)?] } else { [d.source(1)?, d.source(2)?] };
    Ok(match ty {
        Type::Unsigned(16) => relate(relation, rows, out, |a: u16| a),
        Type::Signed(16) => relate(relation, rows, out, |a: i16| a),
        Type::Unsigned(32) => relate(relation, rows, out, |a: u32| a),
        Type::Signed(32) => relate(relation, rows, out, |a: i32| a),
        Type::Unsigned(64) => relate(relation, rows, out, |a: u64| a),
        Type::Signed(64) => relate(relation, rows, out, |a: i64| a),
        Type::F16 => relate(relation, rows, out, widen),
        Type::F32 => relate(relation, rows, out, |a: f32| a),
        Type::F64 => relate(relation, rows, out, |a: f64| a),
        _ => return unknown(),
    })
}
