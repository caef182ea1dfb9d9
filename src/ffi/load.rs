//! Loading: by path, by buffer and by callback.

use std::ffi::{c_char, c_void};

use super::call::{Failure, Outcome, guard};
use super::choices::{decode_device, grand_device_t};
use super::index::grand_index_t;
use super::pointers::{array, file_path, hand_over, row_folder};
use super::sized::{self, Growing};
use super::status::grand_status_t;
use super::stop::{grand_stop_t, started};
use super::stream::{Stream, grand_read_fn};
use crate::{Index, LoadOptions};

/// In `grand_load_options_t`, keeps the value that the snapshot has.
pub const GRAND_AS_SAVED: i64 = -1;

/// What a snapshot leaves to the process that loads it. NULL in its place means the defaults.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct grand_load_options_t {
    /// Set by `grand_load_options_init`.
    pub struct_size: usize,
    /// Where the index will live, wherever it was saved; auto by default.
    pub device: grand_device_t,
    /// The most threads that one call uses; 0 for all cores.
    pub threads: u32,
    /// How many vectors to allocate for at once, or as many as there are if that is more. With `GRAND_AS_SAVED`, the
    /// default, the unused part of the saved capacity is allocated by the first insert.
    pub capacity: i64,
    /// Replaces the saved maximum; 0 lifts it. `GRAND_AS_SAVED` by default.
    pub max_capacity: i64,
    /// NULL, or when to give up.
    pub stop: *const grand_stop_t,
    /// As in `grand_options_t`; NULL for the folder of the file that is loaded.
    pub row_folder: *const c_char,
    /// Unless it is 0, the rows stay in the file, which is never written to. Each is verified when it is first read,
    /// so any later call may fail with `GRAND_SNAPSHOT_DAMAGED` or `GRAND_IO`. Auto then means the CPU.
    pub mapped: i32,
    /// Padding, which is never read.
    pub unused: u32,
}

// SAFETY: plain fields with no padding, the size first.
unsafe impl Growing for grand_load_options_t {
    const INIT: &str = "grand_load_options_init";
    const FIRST_SIZE: usize = 32;

    fn defaults() -> Self {
        Self { capacity: GRAND_AS_SAVED, max_capacity: GRAND_AS_SAVED, ..sized::zeroed() }
    }
}

/// Sets every option to its default. `size` is `sizeof *options`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn grand_load_options_init(options: *mut grand_load_options_t, size: usize) -> grand_status_t {
    // SAFETY: the caller keeps the header's rules.
    unsafe { sized::init("options", options, size) }
}

fn unless_as_saved(name: &str, value: i64) -> Outcome<Option<usize>> {
    let negative = |_| Failure::invalid(format!("{name} is {value}; give a count or GRAND_AS_SAVED"));
    (value != GRAND_AS_SAVED).then(|| usize::try_from(value).map_err(negative)).transpose()
}

/// The frame of the three loads.
unsafe fn load(
    options: *const grand_load_options_t,
    index: *mut *mut grand_index_t,
    from: impl FnOnce(&LoadOptions) -> Outcome<Index>,
) -> Outcome {
    // SAFETY: the caller keeps the header's rules.
    unsafe {
        hand_over("index", index, || {
            let given = sized::read_or_defaults("options", options)?;
            let mut options = LoadOptions::new().device(decode_device(given.device)?).threads(given.threads as usize);
            options.capacity = unless_as_saved("capacity", given.capacity)?;
            options.max_capacity = unless_as_saved("max_capacity", given.max_capacity)?;
            (options.mapped, options.row_folder) = (given.mapped != 0, row_folder(given.row_folder)?);
            grand_index_t::new(from(&options.stop_when(started(given.stop)?))?)
        })
    }
}

/// Loads a file. The index answers and evolves exactly like the one that was saved. `options` may be NULL. Free the
/// index with `grand_index_free`.
///
/// Fails with `GRAND_IO`, `GRAND_NOT_A_SNAPSHOT`, `GRAND_SNAPSHOT_TRUNCATED`, `GRAND_SNAPSHOT_DAMAGED`,
/// `GRAND_SNAPSHOT_TOO_NEW`, `GRAND_FULL` if it holds more than `max_capacity`, or as `grand_index_create` does.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn grand_index_load(
    path: *const c_char,
    options: *const grand_load_options_t,
    index: *mut *mut grand_index_t,
) -> grand_status_t {
    // SAFETY: the caller keeps the header's rules.
    guard(|| unsafe { load(options, index, |options| Ok(Index::load_with(file_path(path)?, options)?)) })
}

/// Like `grand_index_load`, from `size` bytes that are one snapshot and nothing else. The index keeps none of them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn grand_index_load_buffer(
    buffer: *const c_void,
    size: usize,
    options: *const grand_load_options_t,
    index: *mut *mut grand_index_t,
) -> grand_status_t {
    // SAFETY: the caller keeps the header's rules.
    guard(|| unsafe {
        load(options, index, |options| Ok(Index::from_bytes(array("buffer", buffer.cast(), size)?, options)?))
    })
}

/// Like `grand_index_load`, through `read`, which is asked for no byte past the end of the snapshot.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn grand_index_load_stream(
    read: grand_read_fn,
    context: *mut c_void,
    options: *const grand_load_options_t,
    index: *mut *mut grand_index_t,
) -> grand_status_t {
    // SAFETY: the caller keeps the header's rules.
    guard(|| unsafe {
        load(options, index, |options| Ok(Index::load_from_reader(Stream::new("read", read, context)?, options)?))
    })
}
