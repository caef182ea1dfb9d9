//! Range search and the iterator.

use grand::{Filter, GraphKind, Id, Metric, NeighbourIter};

use crate::support::*;

for_both_graphs!(
    range_search_finds_what_lies_inside_for_every_metric,
    the_iterator_returns_every_vector_once_and_about_in_order,
    the_iterator_survives_updates_between_pages,
);

fn range_search_finds_what_lies_inside_for_every_metric(graph: GraphKind) {
    for metric in [Metric::L2, Metric::InnerProduct, Metric::Cosine] {
        let mut cloud = Cloud::new(24, 60);
        let (index, queries) = (built(&options(24, graph).metric(metric), &cloud.rows(4000)), cloud.rows(40));
        let all = index.search_with(&queries, 4000, &exact()).unwrap();
        for rank in [3, 50, 700] {
            let radius = all.scores[rank];
            let is_inside = |score: f32| if metric == Metric::L2 { score < radius } else { score > radius };
            let scanned = index.range_search_with(&queries, radius, &exact()).unwrap();
            let walked = index.range_search(&queries, radius).unwrap();
            for query in 0..40 {
                let (ids, scores) = all.row(query);
                let inside = scores.partition_point(|&score| is_inside(score));
                assert_eq!(scanned.row(query), (&ids[..inside], &scores[..inside]));
                assert!(walked.row(query).0.iter().all(|id| ids[..inside].contains(id)));
                assert_distinct(walked.row(query).0);
            }
            let (found, inside) = (walked.ids.len(), scanned.ids.len());
            assert!(found * 100 >= inside * 97 && inside >= rank, "{metric}: {found} of {inside}");
        }
    }
}

#[test]
fn range_search_is_strict_and_takes_a_filter_and_a_cap() {
    let line: Vec<_> = (0..1000).map(|at| at as f32).collect();
    let index = built(&options(1, GraphKind::Vamana), &line);
    let found = index.range_search(&[0.0f32, -50.0, 999.25], 9.0).unwrap();
    assert_eq!((found.limits, found.ids), (vec![0, 3, 3, 6], vec![0, 1, 2, 999, 998, 997]));
    let odd = beam(0).filter(Filter::callback(|id| id % 2 == 1));
    assert_eq!(index.range_search_with(&[0.0f32], 36.0, &odd).unwrap().ids, [1, 3, 5]);
    for most in [1, 100] {
        assert_eq!(index.range_search_with(&[0.0f32], 1e9, &beam(0).max_results(most)).unwrap().ids, ids(0..most));
    }
}

fn drained(iterator: &mut NeighbourIter<'_>) -> Vec<Id> {
    iterator.map(|found| found.unwrap().0).collect()
}

fn the_iterator_returns_every_vector_once_and_about_in_order(graph: GraphKind) {
    let (index, mut cloud) = sample_index(graph, 24, 3000);
    let query = cloud.rows(1);
    let truth = index.search_with(&query, 3000, &exact()).unwrap().ids;
    assert_eq!(drained(&mut index.iterate(&query, &exact()).unwrap()), truth);

    let (mut iterator, mut seen) = (index.iterate(&query, &beam(0)).unwrap(), Vec::new());
    for len in [0, 10, 1, 39, 150, 800] {
        let page = iterator.next_page(len).unwrap();
        assert!(page.k == len && page.ids.len() == len && page.scores.is_sorted());
        seen.extend(page.ids);
        let right = seen.iter().filter(|id| truth[..seen.len()].contains(id)).count();
        assert!(right * 10 >= seen.len() * 9, "{right} of the first {}", seen.len());
    }
    seen.extend(iterator.next_page(5000).unwrap().ids);
    seen.sort();
    assert_eq!((seen, iterator.next_page(1).unwrap().k), (ids(0..3000), 0));
}

fn the_iterator_survives_updates_between_pages(graph: GraphKind) {
    let (index, mut cloud) = sample_index(graph, 16, 2000);
    let query = cloud.rows(1);
    let (mut iterator, mut seen) = (index.iterate(&query, &beam(0)).unwrap(), Vec::new());
    for round in 0..12 {
        let page = iterator.next_page(20).unwrap();
        assert!(page.k == 20 && page.ids.iter().all(|&id| index.contains(id).unwrap()));
        seen.extend(page.ids);
        // What the iterator has found but not returned goes, and what it has returned comes back nearer.
        let ahead = index.search_with(&query, 5, &exact().filter(Filter::deny(&seen))).unwrap();
        index.delete(&ahead.ids).unwrap();
        match round % 3 {
            0 => _ = index.upsert(&seen[..3], &cloud.around(&query, 0.01, 3)).unwrap(),
            1 => _ = index.insert(&[5000 + round], &cloud.around(&query, 0.01, 1)).unwrap(),
            _ => index.compact().unwrap(),
        }
    }
    seen.extend(drained(&mut iterator));
    seen.sort();
    assert_eq!(seen, index.ids().unwrap());
    index.insert(&[9000], &query).unwrap();
    assert_eq!(drained(&mut iterator), [9000]);
}

#[test]
fn the_iterator_outlives_its_index_and_its_query() {
    let mut iterator = {
        let (index, query) = (built(&options(1, GraphKind::Vamana), &[0.0, 1.0, 2.0, 3.0]), vec![3.0f32]);
        index.iterate(&query, &beam(0).filter(Filter::deny(vec![2]))).unwrap()
    };
    assert_eq!(std::thread::spawn(move || drained(&mut iterator)).join().unwrap(), [3, 1, 0]);
}
