//! What an index should hold and answer, by brute force in double precision.

use std::collections::BTreeMap;

use grand::{ElementType, Id, Index, Metric, Options};

use super::assert_distinct;
use super::data::decode;

pub struct Model {
    element: ElementType,
    metric: Metric,
    /// Each live id's bytes, and their values.
    rows: BTreeMap<Id, (Vec<u8>, Vec<f64>)>,
}

/// A score, signed so that smaller is nearer, and the error that single precision may give it.
#[derive(Clone, Copy, Debug)]
struct Distance {
    value: f64,
    slack: f64,
}

impl Model {
    pub fn new(options: &Options) -> Self {
        Self { element: options.element, metric: options.metric, rows: BTreeMap::new() }
    }

    pub fn ids(&self) -> Vec<Id> {
        self.rows.keys().copied().collect()
    }

    pub fn contains(&self, id: Id) -> bool {
        self.rows.contains_key(&id)
    }

    pub fn put(&mut self, ids: &[Id], bytes: &[u8]) {
        for (&id, row) in ids.iter().zip(bytes.chunks((bytes.len() / ids.len().max(1)).max(1))) {
            self.rows.insert(id, (row.to_vec(), decode(row, self.element)));
        }
    }

    /// Returns how many were live.
    pub fn delete(&mut self, ids: &[Id]) -> usize {
        ids.iter().filter(|id| self.rows.remove(id).is_some()).count()
    }

    /// Asserts that each of the model's ids reads back its own bytes.
    #[track_caller]
    pub fn assert_held_by(&self, index: &Index) {
        let mut bytes = vec![0; self.rows.len() * index.row_bytes()];
        index.get_into(&self.ids(), &mut bytes).unwrap();
        for ((id, (row, _)), read) in self.rows.iter().zip(bytes.chunks(index.row_bytes())) {
            assert_eq!(row, read, "id {id}");
        }
    }

    /// Asserts that `found` is min(k, admitted) distinct, live, admitted ids in order, with their true scores.
    /// Returns how many of them belong to the exact answer.
    #[track_caller]
    pub fn judge(&self, query: &[u8], k: usize, admits: &dyn Fn(Id) -> bool, found: (&[Id], &[f32])) -> usize {
        let query = decode(query, self.element);
        let admitted = self.rows.iter().filter(|&(&id, _)| admits(id));
        let all: BTreeMap<_, _> = admitted.map(|(&id, (_, row))| (id, self.distance(&query, row))).collect();
        let mut furthest: Vec<_> = all.values().map(|distance| distance.value + distance.slack).collect();
        furthest.sort_by(f64::total_cmp);

        let (ids, scores) = found;
        assert_eq!(ids.len(), k.min(all.len()), "the count of results");
        assert_distinct(ids);
        let sign = if self.metric == Metric::L2 { 1.0 } else { -1.0 };
        assert!(scores.is_sorted_by_key(|&score| sign * f64::from(score)), "out of order: {scores:?}");
        let is_right = |&(id, &score): &(&Id, &f32)| {
            let distance = all.get(id).unwrap_or_else(|| panic!("id {id} is deleted or excluded"));
            assert!((sign * f64::from(score) - distance.value).abs() <= distance.slack, "{score} for {distance:?}");
            distance.value - distance.slack <= furthest[ids.len() - 1]
        };
        ids.iter().zip(scores).filter(is_right).count()
    }

    fn distance(&self, a: &[f64], b: &[f64]) -> Distance {
        let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
        let norms = (dot(a, a) * dot(b, b)).sqrt();
        let (value, size) = match self.metric {
            Metric::L2 => {
                let squared = a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)).sum();
                (squared, squared)
            }
            Metric::InnerProduct => (-dot(a, b), norms),
            _ if norms == 0.0 => (0.0, 0.0),
            _ => (-dot(a, b) / norms, 1.0),
        };
        Distance { value, slack: 1e-5 * size }
    }
}
