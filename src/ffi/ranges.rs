//! Range search and its results.

use std::ffi::c_void;

use super::call::guard;
use super::index::{grand_index_t, index_of, rows};
use super::pointers::{borrow, free, hand_over, lend, output};
use super::search::{Request, grand_search_options_t};
use super::status::grand_status_t;
use crate::Ranges;

/// The results of a range search. They do not depend on their index.
pub struct grand_ranges_t {
    ranges: Ranges,
}

/// Finds, for each of `count` queries, the vectors whose score is better than `radius`: a squared L2 distance below it,
/// or an inner product or cosine similarity above it. `options` may be NULL. Free the result with `grand_ranges_free`.
/// A read.
///
/// Fails with `GRAND_INVALID_ARGUMENT` for a radius of NaN, and otherwise as `grand_index_search` does.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn grand_index_range_search(
    index: *const grand_index_t,
    queries: *const c_void,
    count: usize,
    radius: f32,
    options: *const grand_search_options_t,
    ranges: *mut *mut grand_ranges_t,
) -> grand_status_t {
    // SAFETY: the caller keeps the header's rules.
    guard(|| unsafe {
        hand_over("ranges", ranges, || {
            let (index, request) = (index_of(index)?, Request::read_for_host(options)?);
            let queries = rows("queries", index, queries, count, request.queries_stream)?;
            Ok(grand_ranges_t { ranges: index.range_search_with(queries, radius, &request.start())? })
        })
    })
}

/// Lends the arrays of `ranges` until it is freed, laid out as in Faiss. `limits` has one value more than there were
/// queries, and the results of query `q` are from `limits[q]` up to `limits[q + 1]`, nearest first.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn grand_ranges_view(
    ranges: *const grand_ranges_t,
    limits: *mut *const usize,
    ids: *mut *const i64,
    scores: *mut *const f32,
) -> grand_status_t {
    // SAFETY: the caller keeps the header's rules.
    guard(|| unsafe {
        let ranges = &borrow("ranges", ranges)?.ranges;
        output("limits", limits)?.write(lend(&ranges.limits));
        output("ids", ids)?.write(lend(&ranges.ids));
        output("scores", scores)?.write(lend(&ranges.scores));
        Ok(())
    })
}

/// Frees the results of a range search, or does nothing with NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn grand_ranges_free(ranges: *mut grand_ranges_t) {
    // SAFETY: the caller keeps the header's rules.
    unsafe { free(ranges) }
}
