//! A snapshot's header, read without loading it.

use std::ffi::{c_char, c_void};

use super::call::guard;
use super::options::{Texts, grand_options_t};
use super::pointers::{array, borrow, file_path, free, hand_over, lend, output};
use super::sized::{self, Growing};
use super::status::grand_status_t;
use super::stream::{Stream, grand_read_fn};
use crate::SnapshotInfo;

/// The header of a snapshot: its first few hundred bytes, which say what it holds.
pub struct grand_header_t {
    info: SnapshotInfo,
    texts: Texts,
}

impl grand_header_t {
    fn new(info: SnapshotInfo) -> Self {
        Self { texts: Texts::of(&info.options), info }
    }
}

/// The counts of a snapshot, as `grand_header_info` fills them in.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct grand_snapshot_info_t {
    /// Set by `grand_snapshot_info_init`.
    pub struct_size: usize,
    /// The version of its format.
    pub version: u64,
    /// Its whole length.
    pub bytes: u64,
    /// Live vectors.
    pub size: usize,
    /// Deleted vectors that wait for a repair.
    pub pending_deletes: usize,
}

// SAFETY: plain fields with no padding, the size first.
unsafe impl Growing for grand_snapshot_info_t {
    const INIT: &str = "grand_snapshot_info_init";
    const FIRST_SIZE: usize = 40;
}

/// Readies `info` to be filled in. `size` is `sizeof *info`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn grand_snapshot_info_init(info: *mut grand_snapshot_info_t, size: usize) -> grand_status_t {
    // SAFETY: the caller keeps the header's rules.
    unsafe { sized::init("info", info, size) }
}

/// Reads the header of a file, and nothing else of it. Free it with `grand_header_free`.
///
/// Fails with `GRAND_IO`, `GRAND_NOT_A_SNAPSHOT`, `GRAND_SNAPSHOT_TRUNCATED`, `GRAND_SNAPSHOT_DAMAGED` or
/// `GRAND_SNAPSHOT_TOO_NEW`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn grand_header_read(path: *const c_char, header: *mut *mut grand_header_t) -> grand_status_t {
    // SAFETY: the caller keeps the header's rules.
    guard(|| unsafe {
        hand_over("header", header, || Ok(grand_header_t::new(SnapshotInfo::from_path(file_path(path)?)?)))
    })
}

/// Like `grand_header_read`, from the first `size` bytes of a snapshot; the rest may be missing.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn grand_header_read_buffer(
    buffer: *const c_void,
    size: usize,
    header: *mut *mut grand_header_t,
) -> grand_status_t {
    // SAFETY: the caller keeps the header's rules.
    guard(|| unsafe {
        hand_over("header", header, || {
            Ok(grand_header_t::new(SnapshotInfo::from_bytes(array("buffer", buffer.cast(), size)?)?))
        })
    })
}

/// Like `grand_header_read`, through `read`, which is asked for no byte past the end of the header.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn grand_header_read_stream(
    read: grand_read_fn,
    context: *mut c_void,
    header: *mut *mut grand_header_t,
) -> grand_status_t {
    // SAFETY: the caller keeps the header's rules.
    guard(|| unsafe {
        hand_over("header", header, || {
            Ok(grand_header_t::new(SnapshotInfo::from_reader(Stream::new("read", read, context)?)?))
        })
    })
}

/// Fills in `info`, which must have been initialised.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn grand_header_info(
    header: *const grand_header_t,
    info: *mut grand_snapshot_info_t,
) -> grand_status_t {
    // SAFETY: the caller keeps the header's rules.
    guard(|| unsafe {
        let SnapshotInfo { version, bytes, len: size, pending_deletes, .. } = borrow("header", header)?.info;
        let counts = grand_snapshot_info_t { version: version.into(), bytes, size, pending_deletes, ..sized::zeroed() };
        sized::fill("info", info, || Ok(counts))
    })
}

/// Fills in the options of the saved index; `options` must have been initialised. The device and the threads are not
/// saved, and get their defaults. The `knobs` belong to `header`, and last as long.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn grand_header_options(
    header: *const grand_header_t,
    options: *mut grand_options_t,
) -> grand_status_t {
    // SAFETY: the caller keeps the header's rules.
    guard(|| unsafe {
        let header = borrow("header", header)?;
        sized::fill("options", options, || Ok(header.texts.describe(&header.info.options)))
    })
}

/// Lends the note that the snapshot was saved with until `header` is freed, and gives its size, which is 0 for none.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn grand_header_note(
    header: *const grand_header_t,
    note: *mut *const c_void,
    size: *mut usize,
) -> grand_status_t {
    // SAFETY: the caller keeps the header's rules.
    guard(|| unsafe {
        let saved = &borrow("header", header)?.info.note;
        output("note", note)?.write(lend(saved).cast());
        output("size", size)?.write(saved.len());
        Ok(())
    })
}

/// Frees a header, or does nothing with NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn grand_header_free(header: *mut grand_header_t) {
    // SAFETY: the caller keeps the header's rules.
    unsafe { free(header) }
}
