//! Statuses and their names.

use std::ffi::c_char;

use crate::ErrorKind;

/// `GRAND_OK`, or why a call failed. Later releases may add failures.
pub type grand_status_t = i32;

/// Success.
pub const GRAND_OK: grand_status_t = 0;
/// A pointer that the call needs is NULL.
pub const GRAND_NULL_POINTER: grand_status_t = 1;
/// A count is so large that its buffer's size overflows.
pub const GRAND_SIZE_OVERFLOW: grand_status_t = 2;
/// An argument makes no sense: an unknown enum or knob, a misaligned pointer, a wrong struct size, the id -1.
pub const GRAND_INVALID_ARGUMENT: grand_status_t = 3;
/// A vector holds NaN or infinity, or is so long that its distances would overflow.
pub const GRAND_INVALID_VECTOR: grand_status_t = 4;
/// An id is already live, or stands twice in one batch.
pub const GRAND_DUPLICATE_ID: grand_status_t = 5;
/// An id is not in the index.
pub const GRAND_NOT_FOUND: grand_status_t = 6;
/// One of the `GRAND_MAX_` limits was passed.
pub const GRAND_LIMIT_EXCEEDED: grand_status_t = 7;
/// The index would pass its `max_capacity`.
pub const GRAND_FULL: grand_status_t = 8;
/// Host or GPU memory ran out.
pub const GRAND_OUT_OF_MEMORY: grand_status_t = 9;
/// The device cannot be used: no driver, an old one, no such GPU.
pub const GRAND_DEVICE_UNAVAILABLE: grand_status_t = 10;
/// The GPU failed during the call.
pub const GRAND_DEVICE_FAULT: grand_status_t = 11;
/// This device, release or state of the process does not allow the call.
pub const GRAND_UNSUPPORTED: grand_status_t = 12;
/// A progress callback or a `grand_stop_t` stopped the call.
pub const GRAND_CANCELLED: grand_status_t = 13;
/// Reading or writing failed, in a file or in a callback.
pub const GRAND_IO: grand_status_t = 14;
/// The bytes are not a snapshot.
pub const GRAND_NOT_A_SNAPSHOT: grand_status_t = 15;
/// The snapshot ends early.
pub const GRAND_SNAPSHOT_TRUNCATED: grand_status_t = 16;
/// The snapshot fails a checksum or contradicts itself.
pub const GRAND_SNAPSHOT_DAMAGED: grand_status_t = 17;
/// The snapshot was saved by a later release, in a format that this one does not know.
pub const GRAND_SNAPSHOT_TOO_NEW: grand_status_t = 18;
/// A bug in the library. If it struck during a write, the index refuses further calls; free it.
pub const GRAND_INTERNAL: grand_status_t = 19;

pub(super) fn of(kind: ErrorKind) -> grand_status_t {
    match kind {
        ErrorKind::InvalidArgument => GRAND_INVALID_ARGUMENT,
        ErrorKind::InvalidVector => GRAND_INVALID_VECTOR,
        ErrorKind::DuplicateId => GRAND_DUPLICATE_ID,
        ErrorKind::NotFound => GRAND_NOT_FOUND,
        ErrorKind::LimitExceeded => GRAND_LIMIT_EXCEEDED,
        ErrorKind::Full => GRAND_FULL,
        ErrorKind::OutOfMemory => GRAND_OUT_OF_MEMORY,
        ErrorKind::DeviceUnavailable => GRAND_DEVICE_UNAVAILABLE,
        ErrorKind::DeviceFault => GRAND_DEVICE_FAULT,
        ErrorKind::Unsupported => GRAND_UNSUPPORTED,
        ErrorKind::Cancelled => GRAND_CANCELLED,
        ErrorKind::Io => GRAND_IO,
        ErrorKind::NotASnapshot => GRAND_NOT_A_SNAPSHOT,
        ErrorKind::SnapshotTruncated => GRAND_SNAPSHOT_TRUNCATED,
        ErrorKind::SnapshotDamaged => GRAND_SNAPSHOT_DAMAGED,
        ErrorKind::SnapshotTooNew => GRAND_SNAPSHOT_TOO_NEW,
        ErrorKind::Internal => GRAND_INTERNAL,
    }
}

/// The name of a status's constant, such as "GRAND_NOT_FOUND", or "GRAND_UNKNOWN_STATUS". The text is static.
#[unsafe(no_mangle)]
pub extern "C" fn grand_status_name(status: grand_status_t) -> *const c_char {
    macro_rules! name_among {
        ($($name:ident)*) => {
            match status {
                $($name => concat!(stringify!($name), "\0"),)*
                _ => "GRAND_UNKNOWN_STATUS\0",
            }
        };
    }
    let name = name_among! {
        GRAND_OK GRAND_NULL_POINTER GRAND_SIZE_OVERFLOW GRAND_INVALID_ARGUMENT GRAND_INVALID_VECTOR GRAND_DUPLICATE_ID
        GRAND_NOT_FOUND GRAND_LIMIT_EXCEEDED GRAND_FULL GRAND_OUT_OF_MEMORY GRAND_DEVICE_UNAVAILABLE
        GRAND_DEVICE_FAULT GRAND_UNSUPPORTED GRAND_CANCELLED GRAND_IO GRAND_NOT_A_SNAPSHOT GRAND_SNAPSHOT_TRUNCATED
        GRAND_SNAPSHOT_DAMAGED GRAND_SNAPSHOT_TOO_NEW GRAND_INTERNAL
    };
    name.as_ptr().cast()
}
