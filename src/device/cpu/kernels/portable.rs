//! The inner loops in plain Rust, shaped so that the compiler vectorises them for any target.

use bytemuck::{Pod, cast_slice};
use half::{bf16, f16};

use super::packed::{PER_WEIGHT, unpack, weigh};
use super::{CODE_MAX, CODE_RUN, CODE_STEP, FLOAT_STEP, Job, Kernels};
use crate::device::cpu::beam::{Beam, Visited};
use crate::device::cpu::choose::Open;
use crate::device::cpu::store::holds;
use crate::device::{Layout, Slot, twin_distance};
use crate::{ElementType, Metric};

pub(super) fn kernels(layout: &Layout) -> Kernels {
    let cosine = layout.metric == Metric::Cosine;
    match layout.element {
        ElementType::F32 => floats::<f32>(cosine),
        ElementType::F16 => floats::<f16>(cosine),
        ElementType::Bf16 => floats::<bf16>(cosine),
        ElementType::I8 if cosine => floats::<i8>(true),
        ElementType::U8 if cosine => floats::<u8>(true),
        ElementType::I8 => integers::<i8>(),
        ElementType::U8 => integers::<u8>(),
    }
}

fn floats<T: Pod + Into<f32>>(cosine: bool) -> Kernels {
    Kernels {
        name: "portable",
        squares: if cosine {
            |job, out| float_sums::<T>(job, out, |slot| job.scales[slot.index()], |q, x| (q - x) * (q - x))
        } else {
            |job, out| float_sums::<T>(job, out, |_| 1.0, |q, x| (q - x) * (q - x))
        },
        products: |job, out| float_sums::<T>(job, out, |_| 1.0, |q, x| q * x),
        codes: codes::<false>,
        packed_codes: codes::<true>,
        weighted_codes,
        weigh,
        sift: Visited::sift,
        first_unexpanded: Beam::first_unexpanded,
        offer: Beam::offer_each,
        shared,
        differing,
        marked,
        cull: Open::cull,
        widen: widen::<T>,
        encode,
    }
}

fn integers<T: Pod + Into<f32> + Into<i32>>() -> Kernels {
    Kernels {
        squares: |job, out| integer_sums::<i16, T>(job, out, |q, x| (q - x) * (q - x)),
        products: |job, out| integer_sums::<i16, T>(job, out, |q, x| q * x),
        ..floats::<T>(false)
    }
}

#[inline(always)]
fn each_row(job: &Job<'_>, out: &mut [f32], sum: impl Fn(Slot, &[u8]) -> f32) {
    let mut ahead = job.ahead.iter().map(|&slot| job.table.prefetch(&[slot]));
    for (&slot, out) in job.slots.iter().zip(out) {
        ahead.next();
        *out = sum(slot, job.table.row(slot)) * job.factor;
    }
    ahead.for_each(drop);
}

#[inline(always)]
fn float_sums<T: Pod + Into<f32>>(
    job: &Job<'_>,
    out: &mut [f32],
    scale: impl Fn(Slot) -> f32,
    term: impl Fn(f32, f32) -> f32,
) {
    let query = cast_slice::<u8, f32>(job.query).as_chunks::<FLOAT_STEP>().0;
    each_row(job, out, |slot, row| {
        let (mut sums, scale) = ([0.0; FLOAT_STEP], scale(slot));
        for (q, x) in query.iter().zip(cast_slice::<u8, T>(row).as_chunks::<FLOAT_STEP>().0) {
            for lane in 0..FLOAT_STEP {
                sums[lane] += term(q[lane], x[lane].into() * scale);
            }
        }
        sums.iter().sum()
    });
}

/// The sums cannot wrap: 32,768 terms of at most 255² are below 2³¹.
#[inline(always)]
fn integer_sums<Q: Pod + Into<i32>, T: Pod + Into<i32>>(
    job: &Job<'_>,
    out: &mut [f32],
    term: impl Fn(i32, i32) -> i32,
) {
    let query = cast_slice::<u8, Q>(job.query);
    each_row(job, out, |_, row| {
        let terms = query.iter().zip(cast_slice::<u8, T>(row)).map(|(&q, &x)| term(q.into(), x.into()));
        terms.fold(0, i32::wrapping_add) as f32
    });
}

fn codes<const PACKED: bool>(job: &Job<'_>, out: &mut [f32]) {
    let run = |(query, row): (&[u8], &[u8])| {
        let mut sums = [0_i32; CODE_STEP / 2];
        for (q, x) in query.as_chunks::<CODE_STEP>().0.iter().zip(row.as_chunks::<CODE_STEP>().0) {
            let square = |at: usize| i32::from(i16::from(q[at]) - i16::from(x[at])).pow(2);
            sums.iter_mut().enumerate().for_each(|(lane, sum)| *sum += square(2 * lane) + square(2 * lane + 1));
        }
        sums.iter().map(|&sum| if PACKED { sum } else { sum.min(i16::MAX.into()) }).sum::<i32>()
    };
    let packed_run = |(query, packed): (&[u8], &[u8])| {
        let mut row = [0; CODE_RUN];
        unpack(packed, &mut row);
        run((query, &row))
    };
    each_row(job, out, |_, row| {
        let runs = job.query.chunks(CODE_RUN).zip(row.chunks(CODE_RUN >> usize::from(PACKED)));
        runs.map(|pair| if PACKED { packed_run(pair) } else { run(pair) }).sum::<i32>() as f32
    });
    tell_twins_apart(job, out);
}

fn weighted_codes(job: &Job<'_>, out: &mut [f32]) {
    each_row(job, out, |slot, row| {
        let mut sums = [0_i32; CODE_STEP];
        for (weights, bytes) in job.query.as_chunks::<{ 2 * CODE_STEP }>().0.iter().zip(row.as_chunks::<CODE_STEP>().0)
        {
            let weighted = |at: usize| {
                u16::from(bytes[at]) * u16::from(weights[at])
                    + u16::from(bytes[at] & 15) * u16::from(weights[CODE_STEP + at])
            };
            sums.iter_mut().enumerate().for_each(|(at, sum)| *sum += i32::from(weighted(at)));
        }
        (job.squares + job.terms[slot.index()] + PER_WEIGHT * sums.iter().sum::<i32>()) as f32
    });
    tell_twins_apart(job, out);
}

fn tell_twins_apart(job: &Job<'_>, out: &mut [f32]) {
    if let Some(owner) = job.owner {
        out.iter_mut().zip(job.slots).for_each(|(out, &slot)| *out = out.max(twin_distance(owner, slot)));
    }
}

pub(super) fn shared(run: &[Slot], other: &[Slot]) -> u32 {
    run.iter().rev().fold(0, |mask, &slot| mask << 1 | u32::from(holds(other, slot)))
}

pub(super) fn marked(run: &[Slot], words: &[u32]) -> u32 {
    run.iter()
        .rev()
        .fold(0, |mask, slot| mask << 1 | words[(slot.index() / 32).min(words.len() - 1)] >> (slot.0 % 32) & 1)
}

pub(super) fn differing(a: &[Slot], b: &[Slot]) -> u32 {
    a.iter().zip(b).rev().fold(0, |mask, (a, b)| mask << 1 | u32::from(a != b))
}

fn widen<T: Pod + Into<f32>>(row: &[u8], out: &mut [f32]) {
    for (out, &value) in out.iter_mut().zip(cast_slice::<u8, T>(row)) {
        *out = value.into();
    }
}

/// Also compiled with AVX2, where the same source vectorises twice as wide.
#[inline(always)]
pub(super) fn encode(values: &[f32], centre: &[f32], per_step: f32, code: &mut [u8]) -> f32 {
    // Adding 2²³ leaves a small non-negative float's nearest integer in the low bits.
    const ROUNDER: f32 = 8_388_608.0;
    const TOP: f32 = CODE_MAX as f32;
    let mut errors = [0.0; FLOAT_STEP];
    let inputs = values.as_chunks::<FLOAT_STEP>().0.iter().zip(centre.as_chunks::<FLOAT_STEP>().0);
    for ((values, centre), code) in inputs.zip(code.as_chunks_mut::<FLOAT_STEP>().0) {
        for lane in 0..FLOAT_STEP {
            let exact = (values[lane] - centre[lane]) * per_step + (TOP + 1.0) / 2.0;
            let above = if exact > 0.0 { exact } else { 0.0 };
            let rounded = if above < TOP { above } else { TOP } + ROUNDER;
            code[lane] = rounded.to_bits() as u8;
            errors[lane] += (exact - (rounded - ROUNDER)) * (exact - (rounded - ROUNDER));
        }
    }
    errors.iter().sum()
}
