//! Kinds of fault that users of other vector indexes have reported, each as a small input.
//!
//! A small index is scanned, not walked, so each case that is about the graph is also run at a size that walks.
//! Those about threads, processes and files stand with their kind.

use grand::{ErrorKind, Filter, GraphKind, Id, Index, MAX_CAPACITY, Metric, NO_ID, Preset};

use crate::support::data::scaled;
use crate::support::*;

for_both_graphs!(
    deleting_the_entry_point_keeps_the_rest_findable,
    a_dead_neighbourhood_still_gives_k_live_results,
    draining_by_search_returns_all_that_is_left,
    emptying_and_refilling_does_not_grow_the_pool,
    missing_results_are_padded,
    duplicates_are_all_found,
    self_similar_batches_link_as_well_as_shuffled_ones,
    a_tiny_index_answers_exactly,
    a_strict_filter_keeps_its_recall,
    inner_product_copes_with_large_norms_arriving_last,
    zero_vectors_score_zero_under_cosine,
    a_bad_row_is_named_and_nothing_is_inserted,
    an_overflowing_query_is_refused_and_the_next_works,
    reused_slots_have_no_stale_edges,
    memory_stays_flat_under_churn_and_compact_returns_it,
    sizes_do_not_wrap_at_32_bits,
    a_first_batch_of_one_vector_does_not_fix_the_code_range,
);

fn deleting_the_entry_point_keeps_the_rest_findable(graph: GraphKind) {
    for preset in [Preset::Tuned, Preset::Paper] {
        let index = built(&options(1, graph).preset(preset), &[0.0, 1.0, 2.0]);
        index.delete(&[0]).unwrap();
        index.insert(&[0], &[0.0f32]).unwrap();
        assert_eq!(index.search(&[0.0f32], 3).unwrap().ids, [0, 1, 2]);
        assert_eq!(index.check().unwrap().unreachable, 0);
    }
    // Whichever vector is the one entry point, it goes in one of the rounds.
    let mut cloud = Cloud::new(16, 1);
    let index = built(&options(16, graph).knob("entry_points", 1), &cloud.rows(1000));
    for round in 0..10 {
        index.delete(&ids(100 * round..100 * round + 100)).unwrap();
        index.insert(&ids(1000 + 100 * round..1100 + 100 * round), &cloud.rows(100)).unwrap();
        assert!(recall(&index, &cloud.rows(50), &beam(50)) >= 0.95, "round {round}");
        assert_sound(&index);
    }
}

fn a_dead_neighbourhood_still_gives_k_live_results(graph: GraphKind) {
    // At a threshold of 1 the deleted vectors stay in the graph, and would fill the beam.
    for threshold in [0.0, 1.0] {
        let mut cloud = Cloud::new(16, 2);
        let index = built(&options(16, graph).beam(40).knob("repair_threshold", threshold), &cloud.rows(5000));
        let query = cloud.rows(1);
        index.delete(&index.search_with(&query, 100, &exact()).unwrap().ids).unwrap();
        let (found, truth) = (index.walk(&query, 10).unwrap(), index.search_with(&query, 10, &exact()).unwrap().ids);
        assert!(truth.iter().filter(|id| found.contains(id)).count() >= 9, "a walk found {found:?} of {truth:?}");
        assert_eq!(index.search(&query, 10).unwrap().ids, found);
    }
}

fn draining_by_search_returns_all_that_is_left(graph: GraphKind) {
    let (index, mut cloud) = sample_index(graph, 16, 2050);
    let query = cloud.rows(1);
    while !index.is_empty() {
        let (found, wanted) = (index.search(&query, 100).unwrap(), index.len().min(100));
        assert_eq!(found.row(0).0.len(), wanted);
        assert_eq!(index.delete(&found.ids).unwrap(), wanted);
    }
}

fn emptying_and_refilling_does_not_grow_the_pool(graph: GraphKind) {
    let (index, mut cloud) = sample_index(graph, 16, 500);
    let capacity = index.stats().unwrap().capacity;
    assert_eq!(index.delete(&ids(0..500)).unwrap(), 500);
    assert_eq!((index.len(), index.stats().unwrap().pending_deletes), (0, 0));
    index.insert(&ids(500..1000), &cloud.rows(500)).unwrap();
    assert_eq!((index.len(), index.stats().unwrap().capacity), (500, capacity));
    assert!(recall(&index, &cloud.rows(50), &beam(40)) >= 0.95);
}

fn missing_results_are_padded(graph: GraphKind) {
    let worst = [(Metric::L2, f32::INFINITY), (Metric::InnerProduct, -f32::INFINITY), (Metric::Cosine, -f32::INFINITY)];
    for (metric, worst) in worst {
        let mut cloud = Cloud::new(8, 3);
        let index = built(&options(8, graph).metric(metric), &cloud.rows(300));
        index.delete(&ids(4..300)).unwrap();
        let mut found = index.search(&cloud.rows(1), 10).unwrap();
        found.ids[..4].sort();
        assert_eq!(found.ids, [0, 1, 2, 3, NO_ID, NO_ID, NO_ID, NO_ID, NO_ID, NO_ID]);
        assert_eq!(found.scores[4..], [worst; 6]);
    }
}

fn duplicates_are_all_found(graph: GraphKind) {
    for (others, dim) in [(200, 8), (3000, 8), (3000, 32)] {
        let mut cloud = Cloud::new(dim, 4);
        let (copy, mut rows) = (cloud.rows(1), cloud.rows(others + 200));
        let copies: Vec<Id> = (0..200).map(|at| (at * (others + 200) / 200) as Id).collect();
        copies.iter().for_each(|&id| rows[id as usize * dim..][..dim].copy_from_slice(&copy));
        let index = built(&options(dim, graph), &rows);
        let mut found = index.search(&copy, 200).unwrap().ids;
        found.sort();
        assert_eq!(found, copies, "among {others} of width {dim}");
        assert_sound(&index);
        assert!(recall(&index, &cloud.rows(100), &beam(40)) >= 0.95, "the copies trap other walks");
    }
}

fn self_similar_batches_link_as_well_as_shuffled_ones(graph: GraphKind) {
    let mut cloud = Cloud::new(32, 5);
    let (mut rows, mut queries) = (Vec::new(), Vec::new());
    for centre in cloud.rows(20).chunks(32) {
        rows.extend(cloud.around(centre, 0.05, 200));
        queries.extend(cloud.around(centre, 0.05, 25));
    }
    let recall_in = |order: &[Id]| {
        let index = Index::new(&options(32, graph)).unwrap();
        for batch in order.chunks(200) {
            let vectors: Vec<_> = batch.iter().flat_map(|&id| &rows[id as usize * 32..][..32]).copied().collect();
            index.insert(batch, &vectors).unwrap();
        }
        recall(&index, &queries, &beam(32))
    };
    let mut order = ids(0..4000);
    let by_cluster = recall_in(&order);
    cloud.rng.shuffle(&mut order);
    let shuffled = recall_in(&order);
    assert!(by_cluster >= shuffled - 0.01 && by_cluster >= 0.95, "{by_cluster} by cluster, {shuffled} shuffled");
}

fn a_tiny_index_answers_exactly(graph: GraphKind) {
    for (preset, count) in [0, 1, 2, 31, 32, 33, 101].iter().flat_map(|&n| [(Preset::Tuned, n), (Preset::Paper, n)]) {
        let (options, mut cloud) = (options(5, graph).preset(preset).degree(32), Cloud::new(5, 6));
        let (rows, query, mut model) = (cloud.rows(count), cloud.rows(1), Model::new(&options));
        model.put(&ids(0..count), bytemuck::cast_slice(&rows));
        let index = built(&options, &rows);
        let found = index.search_with(&query, 10, &beam(1)).unwrap();
        assert_eq!(model.judge(bytemuck::cast_slice(&query), 10, &|_| true, found.row(0)), count.min(10));
        assert_sound(&index);
    }
}

fn a_strict_filter_keeps_its_recall(graph: GraphKind) {
    let (index, mut cloud) = sample_index(graph, 16, 10_000);
    let queries = cloud.rows(100);
    for allowed in [1000, 100, 3, 0] {
        let allow: Vec<Id> = (0..allowed).map(|at| (at * 10_000 / allowed) as Id).collect();
        let options = beam(64).filter(Filter::allow(&allow));
        let found = index.search_with(&queries, 10, &options).unwrap();
        assert!((0..100).all(|query| found.row(query).0.len() == allowed.min(10)));
        assert!(found.ids.iter().all(|id| *id == NO_ID || allow.contains(id)));
        assert!(allowed == 0 || recall(&index, &queries, &options) >= 0.98, "{allowed} allowed");
    }
}

fn inner_product_copes_with_large_norms_arriving_last(graph: GraphKind) {
    let (mut cloud, index) = (Cloud::new(32, 8), Index::new(&options(32, graph).metric(Metric::InnerProduct)).unwrap());
    for batch in 0..40 {
        let norm = 0.01 * 10f32.powf(4.0 * batch as f32 / 39.0);
        index.insert(&ids(100 * batch..100 * batch + 100), &scaled(&cloud.rows(100), norm / 32f32.sqrt())).unwrap();
    }
    let recall = recall(&index, &cloud.rows(200), &beam(100));
    assert!(recall >= 0.95, "{recall}");
}

fn zero_vectors_score_zero_under_cosine(graph: GraphKind) {
    let mut cloud = Cloud::new(24, 9);
    let (zero, tiny) = (vec![0.0; 24], scaled(&cloud.rows(20), 1e-20));
    let rows = [zero.repeat(20), tiny.clone(), cloud.rows(1000)].concat();
    let index = built(&options(24, graph).metric(Metric::Cosine), &rows);
    assert_eq!(index.search(&zero, 10).unwrap().scores, [0.0; 10]);
    let of_zeros = beam(0).filter(Filter::allow(ids(0..20)));
    assert_eq!(index.search_with(&cloud.rows(1), 10, &of_zeros).unwrap().scores, [0.0; 10]);
    let found = index.search(&tiny, 10).unwrap();
    assert!(found.scores.iter().all(|score| score.is_finite()));
    for query in 0..20 {
        let (ids, scores) = found.row(query);
        assert!(ids[0] == 20 + query as Id && scores[0] > 0.9999, "a tiny vector keeps its direction");
    }
    assert_sound(&index);
}

fn a_bad_row_is_named_and_nothing_is_inserted(graph: GraphKind) {
    let (index, mut cloud) = sample_index(graph, 8, 50);
    let before = index.to_bytes().unwrap();
    for (value, text) in [(f32::NAN, "NaN"), (f32::INFINITY, "inf"), (f32::NEG_INFINITY, "-inf"), (3e38, "3e38")] {
        let mut rows = cloud.rows(100);
        rows[17 * 8 + 3] = value;
        let words = format!("row 17 (id 4021): component 3 is {text}");
        refused(index.insert(&ids(4004..4104), &rows), ErrorKind::InvalidVector, &words);
        refused(index.upsert(&ids(4004..4104), &rows), ErrorKind::InvalidVector, &words);
    }
    assert!(index.to_bytes().unwrap() == before);
}

fn an_overflowing_query_is_refused_and_the_next_works(graph: GraphKind) {
    for metric in [Metric::L2, Metric::InnerProduct, Metric::Cosine] {
        let mut cloud = Cloud::new(32, 10);
        let index = built(&options(32, graph).metric(metric), &cloud.rows(600));
        refused(index.search(&[3e38f32; 32], 10), ErrorKind::InvalidVector, "query 0: component 0 is 3e38");
        // About the largest components that are taken.
        index.insert(&[600, 601], &[[5e17f32; 32], [-5e17; 32]].concat()).unwrap();
        for query in [vec![5e17f32; 32], cloud.rows(1)] {
            let found = index.search(&query, 10).unwrap();
            assert_eq!(found.row(0).0.len(), 10);
            assert!(found.scores.iter().all(|score| score.is_finite()), "{metric}: {found:?}");
        }
    }
}

fn reused_slots_have_no_stale_edges(graph: GraphKind) {
    for preset in [Preset::Tuned, Preset::Paper] {
        let mut cloud = Cloud::new(16, 11);
        let index = built(&options(16, graph).preset(preset).max_capacity(1000), &cloud.rows(1000));
        let dead = index.search(&cloud.rows(1), 200).unwrap().ids;
        assert_eq!(index.delete(&dead.repeat(3)).unwrap(), 200);
        assert_sound(&index);
        index.insert(&ids(1000..1200), &cloud.rows(200)).unwrap();
        assert_sound(&index);
        assert!(recall(&index, &cloud.rows(50), &beam(50)) >= 0.95);
    }
}

fn memory_stays_flat_under_churn_and_compact_returns_it(graph: GraphKind) {
    let (index, mut cloud) = sample_index(graph, 256, 5000);
    let (bytes, capacity) = (|| index.stats().unwrap().host_bytes, index.stats().unwrap().capacity);
    index.delete(&ids(0..4500)).unwrap();
    let mut settled = 0;
    for round in 0..50 {
        index.insert(&ids(5000 + 100 * round..5100 + 100 * round), &cloud.rows(100)).unwrap();
        index.delete(&ids(4500 + 100 * round..4600 + 100 * round)).unwrap();
        settled = if round == 5 { bytes() } else { settled };
    }
    assert!(bytes() <= settled + settled / 20, "{settled} bytes became {}", bytes());
    assert_eq!(index.stats().unwrap().capacity, capacity);

    let (queries, rows) = (cloud.rows(20), index.get::<f32>(&ids(9500..10_000)).unwrap());
    let before = index.search_with(&queries, 10, &beam(20)).unwrap();
    index.compact().unwrap();
    assert!(bytes() < settled / 5, "{settled} bytes became {}", bytes());
    assert_eq!(index.search_with(&queries, 10, &beam(20)).unwrap(), before);
    assert!(index.get::<f32>(&ids(9500..10_000)).unwrap() == rows);
    assert_sound(&index);
}

/// The devices test their own offsets; this is the arithmetic above them.
fn sizes_do_not_wrap_at_32_bits(graph: GraphKind) {
    let largest = options(32_768, graph).degree(256).capacity(MAX_CAPACITY);
    let (bytes, rows_and_lists) = (largest.estimate().unwrap().host_bytes, MAX_CAPACITY * (32_768 * 4 + 256 * 4));
    assert!((rows_and_lists..2 * rows_and_lists).contains(&bytes));
    // Ids that agree in their low 32 bits.
    let (index, wide) = (Index::new(&options(1, graph)).unwrap(), [5, 5 + (1 << 32), Id::MIN + 5, Id::MAX, Id::MIN]);
    index.insert(&wide, &[0.0f32, 1.0, 2.0, 3.0, 4.0]).unwrap();
    assert_eq!(index.search(&[0.0f32], 5).unwrap().ids, wide);
}

fn a_first_batch_of_one_vector_does_not_fix_the_code_range(graph: GraphKind) {
    for scale in [1e-3, 1e3] {
        let mut cloud = Cloud::new(32, 12);
        let (rows, queries) = ([cloud.rows(1), scaled(&cloud.rows(3000), scale)].concat(), cloud.rows(300));
        let streamed = built(&options(32, graph), &rows[..32]);
        for (ids, rows) in ids(1..3001).chunks(100).zip(rows[32..].chunks(3200)) {
            streamed.insert(ids, rows).unwrap();
        }
        let recall = |index: &Index| recall(index, &scaled(&queries, scale), &beam(32));
        let (streamed, at_once) = (recall(&streamed), recall(&built(&options(32, graph), &rows)));
        assert!(streamed >= at_once - 0.01 && streamed >= 0.95, "{streamed} streamed, {at_once} at once");
    }
}
