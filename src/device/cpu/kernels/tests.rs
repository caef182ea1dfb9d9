//! Every kernel set against a plain reference in double precision.

use half::{bf16, f16};

use super::packed::{pack, squares, term, unpack};
use super::*;
use crate::device::cpu::choose::COVERED;
use crate::device::{mix, twin_distance};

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
            let job =
                Job { query, table, scales: &[0.5; ROWS], factor: 2.0, slots: &slots, ahead: &slots, ..Job::default() };
            let scale = if metric == Metric::Cosine { 0.5 } else { 1.0 };
            for set in sets(&layout) {
                let (mut sums, mut products, mut widened) = ([0.0; OUT_STEP], [0.0; OUT_STEP], vec![0.0; width]);
                (set.squares)(&job, &mut sums);
                (set.products)(&job, &mut products);
                (set.widen)(table.row(Slot(0)), &mut widened);
                assert_eq!(widened, floats);
                for (at, slot) in slots.iter().enumerate() {
                    let pairs = || values[..width].iter().zip(&values[slot.index() * width..]);
                    let square: f64 = pairs().map(|(q, x)| 2.0 * (q - x * scale).powi(2)).sum();
                    let product: f64 = pairs().map(|(q, x)| 2.0 * q * x).sum();
                    let case = format!("{} {layout:?}", set.name);
                    assert!((f64::from(sums[at]) - square).abs() <= 1e-5 * square, "{case}");
                    assert!((f64::from(products[at]) - product).abs() <= 1e-5 * (square + product.abs()), "{case}");
                }
            }
        }
    }
}

#[test]
fn extreme_bytes_do_not_overflow_at_the_widest_row() {
    let layout = Layout { dim: 32_768, element: ElementType::U8, metric: Metric::L2, degree: 2 };
    let (bytes, zeros) = (vec![255; layout.dim], vec![0_i16; layout.dim]);
    let (query, table) = (bytemuck::cast_slice(&zeros), Table { bytes: &bytes, stride: layout.dim });
    for set in sets(&layout) {
        let mut out = [0.0; OUT_STEP];
        (set.squares)(&Job { query, table, factor: 1.0, slots: &[Slot(0)], ahead: &[], ..Job::default() }, &mut out);
        assert_eq!(out[0], 255.0 * 255.0 * 32_768.0, "{}", set.name);
    }
}

#[test]
fn code_distances_are_exact_when_near_saturate_when_far_and_tell_twins_apart() {
    for dim in [32, 64, 96, 128, 160, 384, 416] {
        let layout = Layout { dim, element: ElementType::F32, metric: Metric::L2, degree: 2 };
        let near: Vec<_> = (0..dim).map(|at| (mix(3, at as u32) % 60) as u8).collect();
        let codes = [vec![0; dim], near.clone(), vec![CODE_MAX; dim], vec![0; dim]].concat();
        let table = Table { bytes: &codes, stride: dim };
        let run = |bytes: usize| 16 * (bytes / 16 * 127 * 127).min(32_767);
        let far = dim / CODE_RUN * run(CODE_RUN) + run(dim % CODE_RUN);
        let near: usize = near.iter().map(|&gap| usize::from(gap).pow(2)).sum();
        let (near, far, twin) = (2.0 * near as f32, 2.0 * far as f32, twin_distance(Slot(0), Slot(3)));
        let slots = [1, 2, 3, 0, 1].map(Slot);
        for set in sets(&layout) {
            let mut out = [0.0; OUT_STEP];
            let (query, owner) = (table.row(Slot(0)), Some(Slot(0)));
            (set.codes)(
                &Job { query, table, factor: 2.0, owner, slots: &slots, ahead: &slots, ..Job::default() },
                &mut out,
            );
            assert_eq!(out[..5], [near, far, twin, 0.0, near], "{} at {dim}", set.name);
        }
    }
}

#[test]
fn sifting_passes_each_new_slot_once_and_no_padding() {
    let layout = Layout { dim: 1, element: ElementType::F32, metric: Metric::L2, degree: 2 };
    for (set, len) in sets(&layout).into_iter().flat_map(|set| [2, 32, 45, 64].map(|len| (set, len))) {
        let (mut visited, mut fresh) = (Visited::default(), vec![Slot::NONE; len]);
        visited.reset(1000);
        let evens: Vec<_> = (0..len).map(|at| if at + 1 < len { Slot::at(2 * at) } else { Slot::NONE }).collect();
        assert_eq!((set.sift)(&mut visited, &evens, &mut fresh), len - 1);
        let count = (set.sift)(&mut visited, &(0..len).map(Slot::at).collect::<Vec<_>>(), &mut fresh);
        assert_eq!(fresh[..count], (1..len).step_by(2).map(Slot::at).collect::<Vec<_>>(), "{}", set.name);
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
            distances.resize(96, f32::NEG_INFINITY);
            (set.offer)(&mut beam, run, &distances);
            if let Some((_, at)) = beam.next(&set) {
                beam.mark(at);
            }
        }
        let mut expected: Vec<_> = slots.iter().map(|&slot| (distance(slot) as i32, slot)).collect();
        expected.sort();
        expected.dedup();
        expected.truncate(width);
        let kept: Vec<_> = beam.members().map(|member| (member.distance as i32, member.slot)).collect();
        assert_eq!(kept, expected, "{} at width {width}", set.name);
    }
}

#[test]
fn lists_compare_as_they_do_slot_by_slot() {
    let layout = Layout { dim: 1, element: ElementType::F32, metric: Metric::L2, degree: 2 };
    for (set, len) in sets(&layout).into_iter().flat_map(|set| [1, 31, RUN].map(|len| (set, len))) {
        let list =
            |seed| (0..len).map(|at| if at == 30 { Slot::NONE } else { Slot(mix(seed, at as u32) % 64) }).collect();
        let (a, b, words): (Vec<_>, Vec<_>, _) = (list(1), list(2), [0xF0F0_1234, 0x8000_FFFF, 0]);
        let positions = |test: &dyn Fn(usize) -> bool| (0..len).filter(|&at| test(at)).collect::<Vec<_>>();
        let bits = |mask| set_bits(mask).collect::<Vec<_>>();
        assert_eq!(bits((set.shared)(&a, &b)), positions(&|at| b.contains(&a[at])));
        assert_eq!(bits((set.differing)(&a, &b)), positions(&|at| a[at] != b[at]));
        let is_marked = |at: usize| a[at] != Slot::NONE && words[a[at].index() / 32] >> (a[at].0 % 32) & 1 == 1;
        assert_eq!(bits((set.marked)(&a, &words)), positions(&is_marked));
    }
}

#[test]
fn culling_drops_what_is_covered_at_alpha_and_marks_what_is_covered_at_one() {
    let layout = Layout { dim: 1, element: ElementType::F32, metric: Metric::L2, degree: 2 };
    for set in sets(&layout) {
        let mut open =
            Open { slots: (0..29).map(Slot).collect(), distances: vec![6.0; 29], tags: (0..29).collect(), len: 21 };
        let covers: Vec<_> = [2.0, 3.0, 6.0].into_iter().cycle().take(OUT_STEP).collect();
        (set.cull)(&mut open, 2, &covers, 2.0);
        let later = (3..21).filter(|at| at % 3 != 0).map(|at| (Slot(at), if at % 3 == 1 { at | COVERED } else { at }));
        let expected: Vec<_> = [(Slot(0), 0), (Slot(1), 1)].into_iter().chain(later).collect();
        assert_eq!(open.slots.into_iter().zip(open.tags).take(open.len).collect::<Vec<_>>(), expected, "{}", set.name);
    }
}

#[test]
fn packed_codes_score_exactly_in_both_ways_even_at_the_extremes() {
    for dim in [64, 128, 192, 256, 384, 448, 32_768] {
        let layout = Layout { dim, element: ElementType::F32, metric: Metric::L2, degree: 2 };
        let mut codes: Vec<_> = (0..3 * dim).map(|at| (mix(4, at as u32) % 128) as u8).collect();
        codes.extend((0..dim).map(|at| if (at / CODE_STEP).is_multiple_of(2) { 0 } else { CODE_MAX }));
        codes.extend([vec![0; dim], vec![CODE_MAX; dim]].concat());
        let (mut packed, mut rounded, mut weights) = (vec![0; 3 * dim], vec![0; 6 * dim], vec![0; dim]);
        pack(&codes, &mut packed);
        unpack(&packed, &mut rounded);
        assert!(codes.iter().zip(&rounded).all(|(&code, &level)| level == ((code + 4) / 8 * 8).min(120)));
        let terms: &Vec<_> = &packed.chunks(dim / 2).map(term).collect();
        let (table, slots) = (Table { bytes: &packed, stride: dim / 2 }, &[1, 2, 3, 4, 5].map(Slot));
        let score = |kernel: Score, query: &[u8], squares| {
            let mut out = [0.0; OUT_STEP];
            kernel(&Job { query, table, terms, squares, factor: 1.0, slots, ahead: slots, ..Job::default() }, &mut out);
            out[..5].to_vec()
        };
        let exact = |query: &[u8]| {
            let sum = |row: &[u8]| query.iter().zip(row).map(|(&q, &x)| i32::from(q.abs_diff(x)).pow(2)).sum::<i32>();
            rounded.chunks(dim).skip(1).map(|row| sum(row) as f32).collect::<Vec<_>>()
        };
        for (set, at) in sets(&layout).into_iter().flat_map(|set| (0..6).map(move |at| (set, at))) {
            let (query, stored) = (&codes[at * dim..][..dim], &rounded[at * dim..][..dim]);
            assert_eq!(score(set.packed_codes, query, squares(query)), exact(query), "{} at {dim}", set.name);
            let own = (set.weigh)(table.row(Slot::at(at)), &mut weights);
            assert_eq!(score(set.weighted_codes, &weights, own), exact(stored), "{} at {dim}", set.name);
        }
    }
}
