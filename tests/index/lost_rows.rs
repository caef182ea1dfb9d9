//! A row that was written is found: after local deletes, in any order of arrival, and under inner product.
//!
//! These look at the walk itself, since the scan behind it would hide a lost row.

use fastrand::Rng;
use grand::{GraphKind, Id, Index, Metric, Options, Preset};

use crate::support::data::{ball, normal, picked, scaled};
use crate::support::*;

for_both_graphs!(
    a_write_among_deleted_rows_is_found,
    a_document_that_is_indexed_again_is_found_at_once,
    a_hot_id_is_never_missed,
    a_hot_outlier_is_never_missed,
    outliers_are_found_after_their_neighbours_are_rewritten,
    codes_never_lose_the_querys_own_row_in_a_tight_group,
    queries_in_a_deleted_region_cost_little_more,
    tight_groups_in_order_link_as_well_as_shuffled_ones,
    tight_groups_stay_linked_under_churn,
    placeholders_do_not_trap_walks,
    a_bias_column_does_not_hurt_the_inner_product,
    spread_norms_do_not_hurt_the_inner_product,
    a_few_wide_dimensions_do_not_cap_recall,
    after_a_mass_delete_calls_cost_what_a_fresh_index_would,
    codes_do_not_appear_at_load,
);

/// The share of the exact nearest ten that one walk finds. A result that ties with the tenth counts.
fn walk_recall(index: &Index, queries: &[f32]) -> f64 {
    let (truth, found) = (index.search_with(queries, 50, &exact()).unwrap(), index.walk(queries, 10).unwrap());
    let hits = found.chunks(10).enumerate().map(|(query, found)| {
        let (ids, scores) = truth.row(query);
        let nearest = &ids[..10 + scores[10..].iter().take_while(|&&score| score == scores[9]).count()];
        found.iter().filter(|id| nearest.contains(id)).count()
    });
    let recall = hits.sum::<usize>() as f64 / found.len() as f64;
    println!("recall {recall}");
    recall
}

fn loaded_in(options: &Options, rows: &[f32], order: &[Id], batch: usize) -> Index {
    let index = Index::new(options).unwrap();
    order.chunks(batch).for_each(|ids| _ = index.insert(ids, &picked(rows, options.dim, ids)).unwrap());
    index
}

fn shuffled(count: usize) -> Vec<Id> {
    let mut order = ids(0..count);
    Rng::with_seed(1).shuffle(&mut order);
    order
}

fn a_write_among_deleted_rows_is_found(graph: GraphKind) {
    let line: Vec<_> = (0..5000).map(|at| at as f32).collect();
    // At a threshold of 1 nothing is repaired, so the walk alone must cope.
    for (options, gap) in [(options(1, graph), 60), (options(1, graph).knob("repair_threshold", 1), 300)] {
        let saved = built(&options, &line).to_bytes().unwrap();
        for start in (100..4600).step_by(94) {
            let (index, middle) = (Index::from_bytes(&saved, &on_cpu()).unwrap(), [(start + gap / 2) as f32 + 0.5]);
            index.delete(&ids(start..start + gap)).unwrap();
            index.insert(&[9000], &middle).unwrap();
            assert_eq!(missed(&index, &[9000], &middle), [0; 0], "in a gap of {gap} from {start}");
            index.repair().unwrap();
            assert_eq!(missed(&index, &[9000], &middle), [0; 0], "after the repair of {gap} from {start}");
            assert_sound(&index);
        }
    }
}

fn a_document_that_is_indexed_again_is_found_at_once(graph: GraphKind) {
    for (chunks, threshold) in [(60, None), (100, None), (100, Some(1))] {
        let mut cloud = Cloud::latent(96, chunks as u64);
        let rows = latent_groups(&mut cloud, 96, (20_000 / chunks, chunks), 0.3);
        let options =
            threshold.iter().fold(options(96, graph), |options, value| options.knob("repair_threshold", value));
        let index = loaded_in(&options, &rows, &shuffled(rows.len() / 96), usize::MAX);
        let mut lost = 0;
        for document in (0..30).map(|document| ids(document * chunks..(document + 1) * chunks)) {
            index.delete(&document).unwrap();
            index.insert(&document, &picked(&rows, 96, &document)).unwrap();
            lost += missed(&index, &document, &picked(&rows, 96, &document)).len();
        }
        assert_sound(&index);
        index.repair().unwrap();
        let later = missed(&index, &ids(0..30 * chunks), &rows[..30 * chunks * 96]).len();
        println!("lost {lost}, {later}");
        assert!(lost.max(later) * 200 <= 30 * chunks, "{lost} were lost at once and {later} later, with {options:?}");
    }
}

fn a_hot_id_is_never_missed(graph: GraphKind) {
    let mut cloud = Cloud::latent(96, 3);
    let rows = cloud.rows(30_000);
    let index = built(&options(96, graph), &rows);
    for (id, jitter) in [(777, 0.0), (20_001, 0.01)] {
        for round in 0..1000 {
            let row = ball(&mut cloud.rng, &picked(&rows, 96, &[id]), jitter, 1);
            if round >= 500 {
                index.delete(&[id]).unwrap();
            }
            index.upsert(&[id], &row).unwrap();
            assert_eq!(missed(&index, &[id], &row), [0; 0], "in round {round}");
        }
        let [hot, other] = [id, id + 1].map(|id| work_of(|| index.search(&picked(&rows, 96, &[id]), 10)));
        assert!(hot <= 3 * other, "its old rows make {hot} distances of {other}");
        assert_sound(&index);
    }
}

/// Groups of `size` rows around latent centres.
fn latent_groups(cloud: &mut Cloud, dim: usize, (count, size): (usize, usize), spread: f32) -> Vec<f32> {
    cloud.rows(count).chunks(dim).flat_map(|centre| cloud.around(centre, spread, size)).collect()
}

fn a_hot_outlier_is_never_missed(graph: GraphKind) {
    for seed in 0..20 {
        let mut cloud = Cloud::new(7, seed);
        let rows = latent_groups(&mut cloud, 7, (3, 100), 0.05);
        let index = loaded_in(&options(7, graph), &rows, &shuffled(300), usize::MAX);
        for (id, row) in (300..).zip(cloud.rows(3).chunks(7)) {
            for round in 0..60 {
                index.upsert(&[id], row).unwrap();
                assert_eq!(missed(&index, &[id], row), [0; 0], "with seed {seed}, in round {round}");
            }
        }
    }
}

fn outliers_are_found_after_their_neighbours_are_rewritten(graph: GraphKind) {
    let mut cloud = Cloud::latent(96, 13);
    let rows = [latent_groups(&mut cloud, 96, (80, 100), 0.3), cloud.rows(400)].concat();
    let index = loaded_in(&options(96, graph), &rows, &shuffled(8400), usize::MAX);
    for ids in shuffled(8000).repeat(2).chunks(200) {
        index.upsert(ids, &picked(&rows, 96, ids)).unwrap();
    }
    let lost = missed(&index, &ids(8000..8400), &rows[8000 * 96..]);
    // Unless a repair anchors them, about 70 are.
    assert!(lost.len() <= 20, "{} were lost", lost.len());
}

fn codes_never_lose_the_querys_own_row_in_a_tight_group(graph: GraphKind) {
    for (dim, size, spread) in [(33, 40, 0.05), (100, 40, 0.05), (400, 40, 0.02), (768, 90, 0.01)] {
        let rows = latent_groups(&mut Cloud::new(dim, 14), dim, (30, size), spread);
        // Walks start everywhere, so only the codes can lose a row.
        let index = built(&options(dim, graph).knob("entry_points", 4096), &rows);
        assert_eq!(missed(&index, &ids(0..30 * size), &rows), [0; 0], "at {dim} dimensions");
    }
}

fn queries_in_a_deleted_region_cost_little_more(graph: GraphKind) {
    let mut rng = Rng::with_seed(4);
    let centre = ball(&mut rng, &[0.0; 16], 1.0, 1);
    let rows = [ball(&mut rng, &centre, 0.3, 7000), ball(&mut rng, &[0.0; 16], 1.0, 493_000)].concat();
    let saved = loaded_in(&options(16, graph), &rows, &shuffled(500_000), usize::MAX).to_bytes().unwrap();
    let queries = ball(&mut rng, &centre, 0.3, 100);
    // The last region is too small for the threshold, whatever it is.
    let nearest = |index: &Index| index.search_with(&centre, 3000, &exact()).unwrap().ids;
    for (batch, region) in [(7000, &(|_: &Index| ids(0..7000)) as &dyn Fn(&Index) -> Vec<Id>), (1, &nearest)] {
        let index = Index::from_bytes(&saved, &on_cpu().threads(1)).unwrap();
        let before = work_of(|| index.search(&queries, 10));
        region(&index).chunks(batch).for_each(|ids| _ = index.delete(ids).unwrap());
        let after = work_of(|| index.search(&queries, 10));
        assert!(after <= 3 * before, "{before} distances became {after}");
        // Unless the vectors around the hole are linked afresh, it is about 0.5.
        assert!(walk_recall(&index, &queries) >= 0.9);
    }
}

/// Groups of 40 in order, and a query for each.
fn groups(rng: &mut Rng, count: usize, spread: f32) -> (Vec<f32>, Vec<f32>) {
    let centres = ball(rng, &[0.0; 96], 1.0, count);
    let mut around = |each| centres.chunks(96).flat_map(|centre| ball(rng, centre, spread, each)).collect();
    (around(40), around(1))
}

fn tight_groups_in_order_link_as_well_as_shuffled_ones(graph: GraphKind) {
    for spread in [0.01, 0.1] {
        let (rows, queries) = groups(&mut Rng::with_seed(5), 500, spread);
        let recall_of =
            |order: &[Id], batch| walk_recall(&loaded_in(&options(96, graph), &rows, order, batch), &queries);
        let mixed = recall_of(&shuffled(20_000), usize::MAX);
        for batch in [usize::MAX, 8] {
            let in_order = recall_of(&ids(0..20_000), batch);
            assert!(in_order >= mixed.max(0.98) - 0.02, "{in_order} in batches of {batch}, {mixed} shuffled");
        }
    }
}

fn tight_groups_stay_linked_under_churn(graph: GraphKind) {
    let (rows, queries) = groups(&mut Rng::with_seed(6), 900, 0.05);
    let index = loaded_in(&options(96, graph), &rows, &shuffled(12_000), usize::MAX);
    for first in (12_000..36_000).step_by(40) {
        index.delete(&ids(first - 12_000..first - 11_960)).unwrap();
        index.insert(&ids(first..first + 40), &rows[first * 96..][..40 * 96]).unwrap();
    }
    assert_sound(&index);
    assert!(walk_recall(&index, &queries[600 * 96..]) >= 0.98);
}

fn placeholders_do_not_trap_walks(graph: GraphKind) {
    // Placeholders that come first gather the most in-edges.
    for (count, stride, jitter) in [(200, 50, 0.0), (200, 1, 0.0), (2000, 5, 0.0), (5000, 1, 0.0), (200, 1, 1e-5)] {
        let mut cloud = Cloud::latent(96, 7);
        let mut unit = |count| -> Vec<f32> {
            let norm = |row: &[f32]| row.iter().map(|value| value * value).sum::<f32>().sqrt();
            cloud.rows(count).chunks(96).flat_map(|row| scaled(row, 1.0 / norm(row))).collect()
        };
        let (mut rows, queries) = (unit(10_000), unit(300));
        for row in rows.chunks_mut(96).step_by(stride).take(count) {
            row.copy_from_slice(&ball(&mut cloud.rng, &[0.0; 96], jitter, 1));
        }
        let index = built(&options(96, graph), &rows);
        assert!(walk_recall(&index, &queries) >= 0.95, "with {count}, one in {stride}, within {jitter} of zero");
    }
}

fn a_bias_column_does_not_hurt_the_inner_product(graph: GraphKind) {
    let mut cloud = Cloud::latent(64, 8);
    let (mut rows, mut queries) = (scaled(&cloud.rows(15_000), 0.2), scaled(&cloud.rows(300), 0.2));
    rows.iter_mut().step_by(64).for_each(|bias| *bias = normal(&mut cloud.rng) - 3.0);
    queries.iter_mut().step_by(64).for_each(|bias| *bias = 1.0);
    for (preset, batch) in [(Preset::Tuned, usize::MAX), (Preset::Tuned, 8), (Preset::Paper, 1000)] {
        let options = options(64, graph).metric(Metric::InnerProduct).preset(preset);
        let index = loaded_in(&options, &rows, &ids(0..15_000), batch);
        assert!(walk_recall(&index, &queries) >= 0.95, "under {preset} in batches of {batch}");
    }
}

fn spread_norms_do_not_hurt_the_inner_product(graph: GraphKind) {
    for (shift, spread) in [(0.0, 1.0), (1.0, 1.0), (1.0, 0.3), (1.0, 0.0)] {
        let mut cloud = Cloud::latent(64, 9);
        let rows = cloud.around(&[shift], 1.0, 15_000);
        let rows: Vec<_> =
            rows.chunks(64).flat_map(|row| scaled(row, (spread * normal(&mut cloud.rng)).exp())).collect();
        let index = built(&options(64, graph).metric(Metric::InnerProduct), &rows);
        assert!(walk_recall(&index, &cloud.around(&[shift], 1.0, 300)) >= 0.95, "around {shift}, spread by {spread}");
    }
}

fn a_few_wide_dimensions_do_not_cap_recall(graph: GraphKind) {
    let mut rows = Cloud::latent(256, 10).rows(10_500);
    rows.chunks_mut(256).flat_map(|row| &mut row[..3]).for_each(|value| *value *= 50.0);
    let (rows, queries) = rows.split_at(10_000 * 256);
    let recall = recall(&built(&options(256, graph), rows), queries, &beam(400));
    assert!(recall >= 0.999, "{recall}");
}

fn after_a_mass_delete_calls_cost_what_a_fresh_index_would(graph: GraphKind) {
    let (mut cloud, options) = (Cloud::new(4, 11), options(4, graph).degree(8));
    let (rows, others) = (cloud.rows(500_000), cloud.rows(200));
    let saved = built(&options, &rows).to_bytes().unwrap();
    let (kept, gone): (Vec<_>, Vec<_>) = ids(0..500_000).into_iter().partition(|id| id % 2500 == 0);
    let singly = |index: &Index| {
        let upserts =
            work_of(|| kept.iter().zip(others.chunks(4)).for_each(|(&id, row)| _ = index.upsert(&[id], row).unwrap()));
        [upserts, work_of(|| others.chunks(4).for_each(|query| _ = index.search(query, 10).unwrap()))]
    };
    let fresh = singly(&loaded_in(&options.threads(1), &rows, &kept, 200));
    for clears in [true, false] {
        let index = Index::from_bytes(&saved, &on_cpu().threads(1)).unwrap();
        if clears {
            index.clear().unwrap();
            index.insert(&kept, &picked(&rows, 4, &kept)).unwrap();
        } else {
            index.delete(&gone).unwrap();
        }
        let emptied = singly(&index);
        assert!(emptied[0] <= 2 * fresh[0] && emptied[1] <= 2 * fresh[1], "{emptied:?} against {fresh:?}");
        assert_sound(&index);
    }
}

fn codes_do_not_appear_at_load(graph: GraphKind) {
    let mut rng = Rng::with_seed(12);
    let index = built(&options(64, graph), &[0.0; 4096 * 64]);
    index.insert(&ids(4096..4396), &ball(&mut rng, &[0.0; 64], 1.0, 300)).unwrap();
    let loaded = Index::from_bytes(&index.to_bytes().unwrap(), &on_cpu()).unwrap();
    let rows = ball(&mut rng, &[0.0; 64], 1.0, 300);
    [&index, &loaded].iter().for_each(|index| _ = index.insert(&ids(4396..4696), &rows).unwrap());
    assert!(index.to_bytes().unwrap() == loaded.to_bytes().unwrap());
}
