//! Every kernel set against a plain reference in double precision.

use half::{bf16, f16};

use super::*;
use crate::device::mix;

fn sets(layout: &Layout) -> Vec<Kernels> {
    let mut sets = vec![portable::kernels(layout)];
    #[cfg(target_arch = "x86_64")]
    sets.extend(avx2::kernels(layout));
    sets
}

/// A seeded component, as its bytes and its value.
fn component(element: ElementType, at: usize) -> (Vec<u8>, f64) {
    let bits = mix(7, at as u32);
    let real = (bits >> 8) as f32 / 65536.0 - 128.0;
    match element {
        ElementType::F32 => (real.to_ne_bytes().into(), real.into()),
        ElementType::F16 => (f16::from_f32(real).to_ne_bytes().into(), f16::from_f32(real).into()),
        ElementType::Bf16 => (bf16::from_f32(real).to_ne_bytes().into(), bf16::from_f32(real).into()),
        ElementType::I8 => (vec![bits as u8], (bits as i8).into()),
        ElementType::U8 => (vec![bits as u8], (bits as u8).into()),
    }
}

fn aligned(bytes: &[u8]) -> Vec<u32> {
    bytemuck::pod_collect_to_vec(bytes)
}

#[test]
fn distances_match_the_reference_for_every_type_metric_and_width() {
    use ElementType::*;
    const ROWS: usize = 7;
    for element in [F32, F16, Bf16, I8, U8] {
        for (metric, dim) in [Metric::L2, Metric::Cosine].into_iter().flat_map(|m| [1, 9, 100, 1000].map(|d| (m, d))) {
            let layout = Layout { dim, element, metric, degree: 2 };
            let width = padded_dim(&layout);
            let (bytes, values): (Vec<_>, Vec<_>) = (0..ROWS * width).map(|at| component(element, at)).unzip();
            let bytes = aligned(&bytes.concat());
            let table = Table { bytes: bytemuck::cast_slice(&bytes), stride: width * element.size() };
            let floats: Vec<_> = values[..width].iter().map(|&value| value as f32).collect();
            let shorts: Vec<_> = values[..width].iter().map(|&value| value as i16).collect();
            let query =
                if scores_integers(&layout) { bytemuck::cast_slice(&shorts) } else { bytemuck::cast_slice(&floats) };
            let slots: Vec<_> = (1..ROWS).rev().map(Slot::at).collect();
            let job = Job { query, table, scales: &[0.5; ROWS], factor: 2.0, slots: &slots, ahead: &slots };
            let scale = if metric == Metric::Cosine { 0.5 } else { 1.0 };
            for set in sets(&layout) {
                let (mut squares, mut products, mut widened) = ([0.0; OUT_STEP], [0.0; OUT_STEP], vec![0.0; width]);
                (set.squares)(&job, &mut squares);
                (set.products)(&job, &mut products);
                (set.widen)(table.row(Slot(0)), &mut widened);
                assert_eq!(widened, floats);
                for (at, slot) in slots.iter().enumerate() {
                    let pairs = || values[..width].iter().zip(&values[slot.index() * width..]);
                    let square: f64 = pairs().map(|(q, x)| 2.0 * (q - x * scale).powi(2)).sum();
                    let product: f64 = pairs().map(|(q, x)| 2.0 * q * x).sum();
                    let case = format!("{} {layout:?}", set.name);
                    assert!((f64::from(squares[at]) - square).abs() <= 1e-5 * square, "{case}");
                    assert!((f64::from(products[at]) - product).abs() <= 1e-5 * (square + product.abs()), "{case}");
                }
            }
        }
    }
}

#[test]
fn extreme_bytes_do_not_overflow_at_the_widest_row() {
    let layout = Layout { dim: 32_768, element: ElementType::U8, metric: Metric::L2, degree: 2 };
    let (bytes, codes, zeros) = (vec![255; layout.dim], vec![CODE_MAX; layout.dim], vec![0_i16; layout.dim]);
    for set in sets(&layout) {
        for (kernel, rows, query) in [(set.squares, &bytes, &zeros[..]), (set.codes, &codes, &zeros[..layout.dim / 2])]
        {
            let (query, table) = (bytemuck::cast_slice(query), Table { bytes: rows, stride: layout.dim });
            let mut out = [0.0; OUT_STEP];
            kernel(&Job { query, table, scales: &[], factor: 1.0, slots: &[Slot(0)], ahead: &[] }, &mut out);
            assert_eq!(out[0], f32::from(rows[0]).powi(2) * 32_768.0, "{}", set.name);
        }
    }
}

#[test]
fn codes_round_clip_and_report_their_error() {
    let layout = Layout { dim: 8, element: ElementType::F32, metric: Metric::L2, degree: 2 };
    for set in sets(&layout) {
        let mut code = [0; 8];
        let error = (set.encode)(&[1.0, 1.125, 2.0, 0.0, 33.0, -32.0, 1.375, 32.5], &[1.0; 8], 2.0, &mut code);
        assert_eq!((code, error), ([64, 64, 66, 62, 127, 0, 65, 127], 0.0625 + 1.0 + 4.0 + 0.0625));
    }
}

#[test]
fn a_beam_keeps_the_nearest_in_order_through_ties_and_repeats() {
    let layout = Layout { dim: 1, element: ElementType::F32, metric: Metric::L2, degree: 2 };
    for (set, width) in sets(&layout).into_iter().flat_map(|set| [1, 7, 8, 64, 65, 300].map(|width| (set, width))) {
        let slots: Vec<_> = (0..1000).map(|at| Slot(mix(1, at) % 400)).collect();
        let distance = |slot: Slot| (mix(2, slot.0) % 50) as f32 - 25.0;
        let mut beam = Beam::default();
        beam.reset(width);
        for run in slots.chunks(77) {
            let mut distances: Vec<_> = run.iter().map(|&slot| distance(slot)).collect();
            distances.resize(80, f32::NEG_INFINITY);
            (set.offer)(&mut beam, run, &distances);
            beam.expand_next();
        }
        let mut expected: Vec<_> = slots.iter().map(|&slot| (distance(slot) as i32, slot)).collect();
        expected.sort();
        expected.dedup();
        expected.truncate(width);
        let kept: Vec<_> = beam.members().map(|member| (member.distance as i32, member.slot)).collect();
        assert_eq!(kept, expected, "{} at width {width}", set.name);
    }
}
