//! Bad input gets a specific error that names the cause, and changes nothing.

use grand::ErrorKind::{DuplicateId, InvalidArgument, InvalidVector, LimitExceeded, NotFound, Unsupported};
use grand::{
    Bitset, ElementType, Filter, GraphKind, Index, MAX_CAPACITY, MAX_DEGREE, MAX_DIM, MAX_K, Metric, Output, Preset,
    Vectors, bf16, f16,
};

use crate::support::*;

#[test]
fn bad_options_are_refused_by_name() {
    let base = || options(8, GraphKind::Vamana);
    for (options, kind, words) in [
        (options(0, GraphKind::Vamana), InvalidArgument, "dim is 0"),
        (options(MAX_DIM + 1, GraphKind::Vamana), LimitExceeded, "dim is 32769"),
        (base().degree(1), InvalidArgument, "degree is 1"),
        (base().degree(MAX_DEGREE + 1), LimitExceeded, "degree is 257"),
        (base().capacity(MAX_CAPACITY + 1), LimitExceeded, "capacity is 2147483648"),
        (base().max_capacity(usize::MAX), LimitExceeded, "max_capacity is"),
        (base().capacity(11).max_capacity(10), InvalidArgument, "capacity 11 is above max_capacity 10"),
        (base().knob("alpah", 1.2), InvalidArgument, "no knob \"alpah\""),
        (base().knob("alpha", f32::NAN), InvalidArgument, "knob alpha is \"NaN\""),
        (base().knob("wave", "0".repeat(100)), InvalidArgument, "knob wave has 100 bytes"),
    ] {
        refused(Index::new(&options), kind, words);
        refused(options.estimate(), kind, words);
    }
}

#[test]
fn refused_writes_leave_the_index_unchanged() {
    let (index, mut cloud) = sample_index(GraphKind::Vamana, 4, 100);
    let (before, rows) = (index.to_bytes().unwrap(), cloud.rows(3));
    for (ids, vectors, kind, words) in [
        (&[200, 201][..], Vectors::from(&rows), InvalidArgument, "ids has 2 entries but vectors has 3 rows"),
        (&[200, 201], rows[..7].into(), InvalidArgument, "vectors has 7 components"),
        (&[200], Vectors::bytes(&[0; 17]), InvalidArgument, "vectors has 17 bytes"),
        (&[200], (&[0u8; 16]).into(), InvalidArgument, "uint8 components, but the index holds float32"),
        (&[200, -1, 201], (&rows).into(), InvalidArgument, "row 1: id -1"),
        (&[200, 7, 200], (&rows).into(), DuplicateId, "rows 0 and 2 both have id 200"),
        (&[200, 201, 201], (&rows).into(), DuplicateId, "rows 1 and 2 both have id 201"),
    ] {
        assert_eq!(refused(index.insert(ids, vectors), kind, words).applied(), 0);
        refused(index.upsert(ids, vectors), kind, words);
    }
    refused(index.insert(&[200, 201, 7], &rows), DuplicateId, "row 2: id 7 is already in the index");
    refused(index.reserve(MAX_CAPACITY + 1), LimitExceeded, "capacity is");
    assert!(index.to_bytes().unwrap() == before);
}

#[test]
fn bad_reads_are_refused_by_name() {
    let (index, mut cloud) = sample_index(GraphKind::Vamana, 4, 100);
    let (query, plain) = (cloud.rows(1), beam(0));
    refused(index.search(&query, 0), InvalidArgument, "k is 0");
    refused(index.search(&query, MAX_K + 1), LimitExceeded, "k is 16385");
    refused(index.search(&query[..3], 1), InvalidArgument, "queries has 3 components");
    refused(index.search_into(&query, 2, &plain, Output::host(&mut [0; 3], &mut [0.0; 2])), InvalidArgument, "ids has");
    refused(index.search_into(&query, 2, &plain, Output::host(&mut [0; 2], &mut [0.0])), InvalidArgument, "scores has");
    refused(index.range_search(&query, f32::NAN), InvalidArgument, "radius is NaN");
    refused(index.range_search(&[f32::NAN; 4], 1.0), InvalidVector, "query 0: component 0 is NaN");
    refused(index.iterate(&cloud.rows(2), &plain), InvalidArgument, "query has 2 rows");
    refused(index.iterate(&[f32::NAN; 4], &plain), InvalidVector, "NaN");
    refused(index.get::<f32>(&[5, 100]), NotFound, "row 1: id 100");
    refused(index.get::<f32>(&[-1]), NotFound, "id -1");
    refused(index.get::<i8>(&[5]), InvalidArgument, "int8");
    refused(index.get_into(&[5], &mut [0; 15]), InvalidArgument, "give 16");
    refused(index.contains_each(&[5], &mut []), InvalidArgument, "give 1");
    for bits in [17, u64::MAX] {
        let short = beam(0).filter(Filter::bitset(Bitset::new(&[0xFF; 2], bits)));
        refused(index.search_with(&query, 1, &short), InvalidArgument, "the bitset has 2 bytes");
        refused(index.iterate(&query, &short), InvalidArgument, "the bitset has 2 bytes");
    }
}

#[test]
fn half_precision_nan_and_infinity_are_refused() {
    let index = |element| Index::new(&options(2, GraphKind::Vamana).element(element)).unwrap();
    refused(index(ElementType::F16).insert(&[1], &[f16::ONE, f16::INFINITY]), InvalidVector, "component 1 is inf");
    refused(index(ElementType::Bf16).insert(&[1], &[bf16::NAN, bf16::ONE]), InvalidVector, "component 0 is NaN");
}

#[test]
fn gpu_memory_is_refused_by_an_index_on_the_cpu() {
    let (index, mut cloud) = sample_index(GraphKind::Vamana, 4, 10);
    // SAFETY: an index on the CPU never follows a device pointer, which is what this tests.
    let (vectors, output) = unsafe { (Vectors::on_device(256, 16, 0), Output::on_device(256, 512, 1, 0)) };
    refused(index.insert(&[10], vectors), Unsupported, "on the CPU");
    refused(index.search(vectors, 1), Unsupported, "on the CPU");
    refused(index.iterate(vectors, &beam(0)), Unsupported, "host memory");
    refused(index.search_into(&cloud.rows(1), 1, &beam(0), output), Unsupported, "on the CPU");
}

#[test]
fn empty_batches_unknown_ids_and_extreme_sizes_are_not_errors() {
    let (index, mut cloud) = sample_index(GraphKind::Cagra, 4, 300);
    let (none, query): (&[f32], _) = (&[], cloud.rows(1));
    assert_eq!((index.insert(&[], none).unwrap(), index.upsert(&[], none).unwrap()), (0, 0));
    assert_eq!((index.delete(&[]).unwrap(), index.delete(&[-1, 300, 5, 5]).unwrap()), (0, 1));
    assert!(index.search(none, 3).unwrap().ids.is_empty() && index.get::<f32>(&[]).unwrap().is_empty());
    assert_eq!(index.range_search(none, 1.0).unwrap().limits, [0]);
    assert_eq!(index.search_with(&query, MAX_K, &beam(usize::MAX)).unwrap().row(0).0.len(), 299);
    assert_eq!(index.range_search_with(&query, f32::INFINITY, &beam(usize::MAX)).unwrap().ids.len(), 299);
    assert_eq!(index.iterate(&query, &beam(usize::MAX)).unwrap().next_page(usize::MAX).unwrap().k, 299);
    let mut live = [false; 3];
    index.contains_each(&[4, 5, -1], &mut live).unwrap();
    assert_eq!((live, index.contains(6).unwrap(), index.contains(300).unwrap()), ([true, false, false], true, false));
}

#[test]
fn the_widest_vectors_and_lists_work() {
    for graph in [GraphKind::Vamana, GraphKind::Cagra] {
        for (dim, degree, count) in [(MAX_DIM, 4, 20), (4, MAX_DEGREE, 400)] {
            let rows = Cloud::new(dim, 30).rows(count);
            let saved = built(&options(dim, graph).degree(degree), &rows).to_bytes().unwrap();
            let index = Index::from_bytes(&saved, &on_cpu()).unwrap();
            assert_eq!(index.search_with(&rows[9 * dim..][..dim], 1, &beam(16)).unwrap().ids, [9]);
            assert_sound(&index);
        }
    }
}

#[test]
fn raw_bytes_need_no_alignment() {
    let index = Index::new(&options(3, GraphKind::Vamana)).unwrap();
    let rows = [1.0f32, 2.0, 3.0, 4.0, 5.0, 6.0];
    let mut shifted = [&[0], bytemuck::cast_slice::<_, u8>(&rows)].concat();
    index.insert(&[1, 2], Vectors::bytes(&shifted[1..])).unwrap();
    assert_eq!(index.search(Vectors::bytes(&shifted[13..]), 1).unwrap().ids, [2]);
    index.get_into(&[2, 1], &mut shifted[1..]).unwrap();
    assert_eq!(&shifted[1..], bytemuck::cast_slice::<f32, u8>(&[4.0, 5.0, 6.0, 1.0, 2.0, 3.0]));
}

#[test]
fn choices_read_back_from_their_names() {
    assert_eq!(ElementType::Bf16.to_string().parse::<ElementType>().unwrap(), ElementType::Bf16);
    assert_eq!(("u8".parse().ok(), " IP ".parse().ok()), (Some(ElementType::U8), Some(Metric::InnerProduct)));
    assert_eq!(("cagra".parse().ok(), "paper".parse().ok()), (Some(GraphKind::Cagra), Some(Preset::Paper)));
    refused("hamming".parse::<Metric>(), InvalidArgument, "the metric is \"hamming\"; give one of l2, ip, cosine");
}
