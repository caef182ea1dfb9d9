//! A query or a stored vector, prepared for scoring against the pool, on stored rows or on codes.

use super::codes::{ROUNDING, blur, code_len, rounding};
use super::kernels::packed::{squares, unpack};
use super::kernels::{CODE_MAX, Job, OUT_STEP, Table, padded_dim, scores_integers};
use super::memory::prefetch_line;
use super::store::Store;
use crate::Metric;
use crate::device::{CodeGrid, Neighbour, Slot, twin_distance};

/// How many bytes of rows are asked for before the first is scored: about what a core keeps in flight.
const PREFETCH_BYTES: usize = 2048;

/// The one end of many distances. A query gives query distances, and a stored vector link distances.
#[derive(Default)]
pub struct Probe {
    /// The stored vector, or `None` for a query.
    owner: Option<Slot>,
    /// Whether distances come from codes.
    pub coded: bool,
    scale: f32,
    /// The mean squared error of the last `encode`, in steps. Clipping makes it exceed [`ROUNDING`].
    pub code_error: f32,
    /// The padded vector, that vector times `scale`, its integers, and its code.
    values: Vec<f32>,
    direction: Vec<f32>,
    shorts: Vec<i16>,
    code: Vec<u8>,
    /// For packed codes: the sum of the code's squares, and a stored vector's weights.
    squares: i32,
    weights: Vec<u8>,
    /// A query's bytes, aligned and padded.
    staged: Vec<u32>,
}

impl Probe {
    /// Prepares a query for distances on stored rows.
    pub fn aim_at_query(&mut self, store: &Store, query: &[u8]) {
        let mut staged = std::mem::take(&mut self.staged);
        staged.resize(store.rows().stride / size_of::<u32>(), 0);
        let (row, padding) = bytemuck::cast_slice_mut(&mut staged).split_at_mut(query.len());
        row.copy_from_slice(query);
        padding.fill(0);
        self.widen(store, bytemuck::cast_slice(&staged));
        self.staged = staged;
        let scale = if store.layout.metric == Metric::L2 { 1.0 } else { self.own_scale(store) };
        self.derive(store, None, scale);
    }

    /// Prepares a stored vector for distances on stored rows.
    pub fn aim_at_slot(&mut self, store: &Store, slot: Slot) {
        self.widen(store, store.rows().row(slot));
        self.derive(store, Some(slot), scale_of(store, slot));
    }

    /// Prepares a stored vector for distances on codes, which does not read its row, or else on stored rows.
    #[inline]
    pub fn aim(&mut self, store: &Store, slot: Slot, coded: bool) {
        if coded {
            // Only the inner product needs a norm beside the code, and reading it is a cache miss.
            let scale = if store.layout.metric == Metric::InnerProduct { scale_of(store, slot) } else { 1.0 };
            (self.owner, self.coded, self.scale) = (Some(slot), true, scale);
            self.code.clear();
            self.weigh(store);
        } else {
            self.aim_at_slot(store, slot);
        }
    }

    /// Switches to codes, if the pool has them and this vector lies near enough to their grid.
    pub fn try_codes(&mut self, store: &Store) {
        if let Some(grid) = store.codes.ready() {
            self.encode(store, grid);
            self.coded = self.code_error < 256.0 * ROUNDING;
            match self.owner {
                _ if !grid.packed => {}
                // A stored vector is scored by its stored code, so that link distances are the same from either end.
                Some(owner) => unpack(store.codes.table().row(owner), &mut self.code),
                None => self.squares = squares(&self.code),
            }
            self.weigh(store);
        }
    }

    /// The factor `s(x)` of a row that has just been stored.
    pub fn measure(&mut self, store: &Store, slot: Slot) -> f32 {
        self.widen(store, store.rows().row(slot));
        self.own_scale(store)
    }

    /// What the code stands for: the vector under L2, else its direction.
    pub fn coded_values(&self, store: &Store) -> &[f32] {
        if store.layout.metric == Metric::L2 { &self.values } else { &self.direction }
    }

    /// Rounds the vector to `grid`.
    pub fn encode(&mut self, store: &Store, grid: &CodeGrid) -> &[u8] {
        let mut code = std::mem::take(&mut self.code);
        code.resize(code_len(&store.layout, grid), 0);
        code[self.values.len()..].fill(0);
        let error = (store.kernels.encode)(self.coded_values(store), &grid.centre, 1.0 / grid.step, &mut code);
        self.code_error = error / store.layout.dim as f32;
        if self.scale == 0.0 {
            // A zero vector has no direction. In a corner of the grid it is far from every vector that has one.
            code[..store.layout.dim].fill(CODE_MAX);
            self.code_error = f32::INFINITY;
        }
        self.code = code;
        &self.code
    }

    /// Scores `slots`, whose rows should be on their way, and prefetches those of `ahead` meanwhile.
    /// `out` grows as needed, and holds arbitrary values past the results.
    #[inline]
    pub fn score(&self, store: &Store, slots: &[Slot], ahead: &[Slot], out: &mut Vec<f32>) {
        super::work::note(slots.len());
        if out.len() < slots.len() + OUT_STEP {
            out.resize(slots.len() + OUT_STEP, 0.0);
        }
        match store.codes.ready() {
            Some(grid) if self.coded => self.score_codes(store, grid, slots, ahead, out),
            _ => self.score_rows(store, slots, ahead, out),
        }
    }

    /// Scores `slots`, whose rows nobody has asked for yet.
    #[inline]
    pub fn score_cold(&self, store: &Store, slots: &[Slot], out: &mut Vec<f32>) {
        let table = self.table(store);
        let (first, ahead) = slots.split_at(slots.len().min((PREFETCH_BYTES >> table.stride.ilog2()).max(4)));
        table.prefetch(first);
        self.score(store, slots, ahead, out);
    }

    /// The standard deviation of the error in a distance that came from codes.
    pub fn noise(&self, store: &Store, found: Neighbour) -> f32 {
        let Some(grid) = store.codes.ready() else { return 0.0 };
        // Each component of the gap between two codes is off by the errors of both. The gap multiplies them.
        let own = self.code_error.max(if self.owner.is_some() { rounding(grid) } else { ROUNDING });
        let variance = (own + rounding(grid)) * grid.step * grid.step;
        let (gap, slope) = self.code_gap(store, found);
        slope * 2.0 * (variance * (gap + variance * store.layout.dim as f32)).sqrt()
    }

    /// Whether the codes of this vector and of `found` are so few steps apart that their distance means little.
    pub fn is_blurred(&self, store: &Store, found: Neighbour) -> bool {
        store.codes.ready().is_some_and(|grid| self.code_gap(store, found).0 < blur(&store.layout, grid))
    }

    /// The squared distance between codes that gave `found` its distance, and the slope of the one against the other.
    pub fn code_gap(&self, store: &Store, found: Neighbour) -> (f32, f32) {
        if store.layout.metric != Metric::InnerProduct {
            return (found.distance, 1.0);
        }
        let (own, other) = (self.scale, store.scales[found.slot.index()]);
        let (offset, slope) = match self.owner {
            Some(_) => ((own - other) * (own - other), own * other),
            None => (-1.0 / (own * other), 0.5 / (own * other)),
        };
        (((found.distance - offset) / slope).max(0.0), slope)
    }

    #[inline]
    fn table<'a>(&self, store: &'a Store) -> Table<'a> {
        if self.coded { store.codes.table() } else { store.rows() }
    }

    #[inline]
    fn score_codes(&self, store: &Store, grid: &CodeGrid, slots: &[Slot], ahead: &[Slot], out: &mut [f32]) {
        let (table, by_norms) = (store.codes.table(), store.layout.metric == Metric::InnerProduct);
        let (kernel, query) = match self.owner {
            Some(owner) if !grid.packed => (store.kernels.codes, table.row(owner)),
            // Only a probe that was aimed for a walk has its code, and only a walk always has slots ahead.
            Some(_) if ahead.is_empty() || self.code.is_empty() => (store.kernels.weighted_codes, &self.weights[..]),
            _ => (if grid.packed { store.kernels.packed_codes } else { store.kernels.codes }, &self.code[..]),
        };
        let (factor, owner) = (grid.step * grid.step, self.owner.filter(|_| !by_norms));
        let (terms, squares) = (&store.codes.terms, self.squares);
        kernel(&Job { query, table, scales: &[], terms, squares, factor, owner, slots, ahead }, out);
        if by_norms {
            self.apply_norms(store, slots, ahead, out);
        }
    }

    /// Both of the inner product's distances follow from the two norms and the squared distance between the directions.
    #[inline(never)]
    fn apply_norms(&self, store: &Store, slots: &[Slot], ahead: &[Slot], out: &mut [f32]) {
        ahead.iter().for_each(|slot| prefetch_line(store.scales.as_ptr().wrapping_add(slot.index())));
        let (own, pairs) = (self.scale, out.iter_mut().zip(slots.iter().map(|slot| store.scales[slot.index()])));
        match self.owner {
            Some(_) => pairs.for_each(|(gap, other)| *gap = (own - other) * (own - other) + *gap * (own * other)),
            None => pairs.for_each(|(gap, other)| *gap = (*gap * 0.5 - 1.0) / (own * other)),
        }
        self.tell_twins_apart(slots, out);
    }

    fn tell_twins_apart(&self, slots: &[Slot], out: &mut [f32]) {
        if let Some(owner) = self.owner {
            for (distance, &slot) in out.iter_mut().zip(slots).filter(|(distance, _)| **distance == 0.0) {
                *distance = twin_distance(owner, slot);
            }
        }
    }

    #[inline(never)]
    fn score_rows(&self, store: &Store, slots: &[Slot], ahead: &[Slot], out: &mut [f32]) {
        let (metric, kernels) = (store.layout.metric, &store.kernels);
        let query = match metric {
            _ if scores_integers(&store.layout) => bytemuck::cast_slice(&self.shorts),
            Metric::Cosine => bytemuck::cast_slice(&self.direction),
            _ => bytemuck::cast_slice(&self.values),
        };
        let by_products = metric == Metric::InnerProduct && self.owner.is_none();
        let job =
            Job { query, table: store.rows(), scales: &store.scales, factor: 1.0, slots, ahead, ..Job::default() };
        (if by_products { kernels.products } else { kernels.squares })(&job, out);
        let own = self.scale;
        let pairs = out.iter_mut().zip(job.slots).map(|(sum, slot)| (sum, job.scales[slot.index()]));
        match metric {
            Metric::L2 => {}
            Metric::InnerProduct if by_products => pairs.for_each(|(sum, _)| *sum = 0.0 - *sum),
            Metric::InnerProduct => pairs.for_each(|(sum, other)| *sum = (*sum * (own * other)) * (own * other)),
            Metric::Cosine => pairs.filter(|(_, other)| own == 0.0 || *other == 0.0).for_each(|(sum, other)| {
                *sum = if self.owner.is_some() && own == other { 0.0 } else { 2.0 };
            }),
        }
        self.tell_twins_apart(slots, out);
    }

    /// Makes the weights of a stored vector, if its code is packed.
    #[inline]
    fn weigh(&mut self, store: &Store) {
        if let (Some(owner), Some(CodeGrid { packed: true, .. })) = (self.owner, store.codes.ready()) {
            let packed = store.codes.table().row(owner);
            self.weights.resize(2 * packed.len(), 0);
            self.squares = (store.kernels.weigh)(packed, &mut self.weights);
        }
    }

    fn widen(&mut self, store: &Store, row: &[u8]) {
        self.values.resize(padded_dim(&store.layout), 0.0);
        (store.kernels.widen)(row, &mut self.values);
    }

    fn own_scale(&self, store: &Store) -> f32 {
        let mut sums = [0.0; 8];
        for values in self.values.as_chunks::<8>().0 {
            sums.iter_mut().zip(values).for_each(|(sum, &value)| *sum += f64::from(value) * f64::from(value));
        }
        store.layout.scale(sums.iter().sum())
    }

    fn derive(&mut self, store: &Store, owner: Option<Slot>, scale: f32) {
        (self.owner, self.coded, self.scale) = (owner, false, scale);
        if scores_integers(&store.layout) {
            self.shorts.clear();
            self.shorts.extend(self.values.iter().map(|&value| value as i16));
        } else if store.layout.metric != Metric::L2 {
            self.direction.clear();
            self.direction.extend(self.values.iter().map(|value| value * scale));
        }
    }
}

#[inline]
fn scale_of(store: &Store, slot: Slot) -> f32 {
    store.scales.get(slot.index()).copied().unwrap_or(1.0)
}
