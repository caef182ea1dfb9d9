//! Paging through a query's neighbours.

use std::ffi::c_void;

use parking_lot::Mutex;

use super::call::guard;
use super::index::{grand_index_t, index_of, rows};
use super::pointers::{array_mut, borrow, free, hand_over, output};
use super::search::{Request, grand_search_options_t};
use super::status::grand_status_t;
use crate::NeighbourIter;
use crate::index::expect_no_filtering;

/// The neighbours of one query, by the page. It holds no lock on its index between calls, and works on after
/// `grand_index_free`.
pub struct grand_iterator_t {
    neighbours: Mutex<NeighbourIter<'static>>,
}

/// Starts paging through the neighbours of one query in host memory. `options` may be NULL. The query and the filter's
/// ids or bits are copied; a filter callback and its context must last as long as the iterator. Free it with
/// `grand_iterator_free`. A read.
///
/// Fails with `GRAND_INVALID_VECTOR`, or `GRAND_UNSUPPORTED` for GPU memory.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn grand_index_iterate(
    index: *const grand_index_t,
    query: *const c_void,
    options: *const grand_search_options_t,
    iterator: *mut *mut grand_iterator_t,
) -> grand_status_t {
    // SAFETY: the caller keeps the header's rules. Of the borrowed filter, `iterate` keeps only a callback.
    guard(|| unsafe {
        hand_over("iterator", iterator, || {
            let (index, request) = (index_of(index)?, Request::read_for_host(options)?);
            let query = rows("query", index, query, 1, request.queries_stream)?;
            Ok(grand_iterator_t { neighbours: Mutex::new(index.iterate(query, &request.options)?) })
        })
    })
}

/// Writes the next `capacity` neighbours to `ids` and `scores`, nearest first, and sets `*count`, which is less only if
/// no more are live now. A read; calls on one iterator take turns.
///
/// No id comes twice, and none that is not live at the call. A vector that was inserted later, or that an earlier walk
/// missed, may be nearer than those of earlier pages. Fails with `GRAND_UNSUPPORTED` for a filter callback on a GPU.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn grand_iterator_next(
    iterator: *mut grand_iterator_t,
    capacity: usize,
    ids: *mut i64,
    scores: *mut f32,
    count: *mut usize,
) -> grand_status_t {
    // SAFETY: the caller keeps the header's rules.
    guard(|| unsafe {
        let count = output("count", count)?.write(0);
        let (ids, scores) = (array_mut("ids", ids, capacity)?, array_mut("scores", scores, capacity)?);
        expect_no_filtering()?;
        let page = borrow("iterator", iterator)?.neighbours.lock().next_page(capacity)?;
        ids[..page.k].copy_from_slice(&page.ids);
        scores[..page.k].copy_from_slice(&page.scores);
        *count = page.k;
        Ok(())
    })
}

/// Frees an iterator, or does nothing with NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn grand_iterator_free(iterator: *mut grand_iterator_t) {
    // SAFETY: the caller keeps the header's rules.
    unsafe { free(iterator) }
}
