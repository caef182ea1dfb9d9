//! Indexes that live in a folder.

use std::ffi::c_char;

use super::call::guard;
use super::index::{grand_index_t, index_of};
use super::options::{grand_options_t, read_options};
use super::pointers::{file_path, hand_over};
use super::status::grand_status_t;
use super::stop::{grand_stop_t, started};
use crate::Index;

/// Creates a durable index in `folder`, or reopens the one that is there. After a kill or a power cut it has every
/// write that was synced, and a prefix of the later ones. `stop` may be NULL. Free the index with `grand_index_free`,
/// which syncs it and lets go of the folder, but cannot report a failure.
///
/// To reopen, `dim`, `element` and `metric` must be the folder's, or `dim` 0 for whatever is there. Of the other
/// options, only `device`, `threads`, `max_capacity`, `mapped`, `row_folder` and `manual_sync` then apply.
///
/// Fails with `GRAND_IO` and the errno `EWOULDBLOCK` if the folder is open already, and otherwise as
/// `grand_index_create` and `grand_index_load` do.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn grand_index_open(
    folder: *const c_char,
    options: *const grand_options_t,
    stop: *const grand_stop_t,
    index: *mut *mut grand_index_t,
) -> grand_status_t {
    // SAFETY: the caller keeps the header's rules.
    guard(|| unsafe {
        hand_over("index", index, || {
            grand_index_t::new(Index::open_with(file_path(folder)?, &read_options(options)?, &started(stop)?)?)
        })
    })
}

/// Returns once every write that returned before the call is on the disk.
///
/// Fails with `GRAND_IO`, or `GRAND_UNSUPPORTED` for an index that is not from `grand_index_open`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn grand_index_sync(index: *mut grand_index_t) -> grand_status_t {
    // SAFETY: the caller keeps the header's rules.
    guard(|| unsafe { Ok(index_of(index)?.sync()?) })
}
