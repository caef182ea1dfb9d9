//! Every check of a caller's pointer. `name` is the argument's, for the message.
//!
//! # Safety
//!
//! A pointer that is not null must be valid for what it is turned into, for as long as the result is used.

use std::ffi::{CStr, OsStr, c_char};
use std::mem::MaybeUninit;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::{ptr, slice};

use super::call::{Failure, Outcome, guard};
use super::status::{GRAND_NULL_POINTER, GRAND_SIZE_OVERFLOW};

/// Twice the longest path. Text is copied into messages and options, and those small allocations are not checked.
const LONGEST_TEXT: usize = 8192;

pub(super) fn null(name: &str) -> Failure {
    Failure::new(GRAND_NULL_POINTER, format!("{name} is NULL"))
}

pub(super) fn check<T>(name: &str, pointer: *const T) -> Outcome {
    if pointer.is_null() {
        Err(null(name))
    } else if pointer.is_aligned() {
        Ok(())
    } else {
        Err(Failure::invalid(format!("{name} is at {pointer:p}; align it to {} bytes", align_of::<T>())))
    }
}

/// The bytes of `count` items, if a buffer can be that long.
pub(super) fn extent(name: &str, count: usize, each: usize) -> Outcome<usize> {
    count.checked_mul(each).filter(|&bytes| isize::try_from(bytes).is_ok()).ok_or_else(|| {
        Failure::new(
            GRAND_SIZE_OVERFLOW,
            format!("{name} would be {count} items of {each} bytes, which no memory holds; check the count"),
        )
    })
}

/// An empty array may be null.
pub(super) fn check_array<T>(name: &str, pointer: *const T, count: usize) -> Outcome {
    if extent(name, count, size_of::<T>())? == 0 { Ok(()) } else { check(name, pointer) }
}

pub(super) unsafe fn borrow<'a, T>(name: &str, pointer: *const T) -> Outcome<&'a T> {
    check(name, pointer)?;
    // SAFETY: checked above, and valid by the module's contract.
    Ok(unsafe { &*pointer })
}

pub(super) unsafe fn output<'a, T>(name: &str, pointer: *mut T) -> Outcome<&'a mut MaybeUninit<T>> {
    check(name, pointer)?;
    // SAFETY: checked above, and valid by the module's contract.
    Ok(unsafe { &mut *pointer.cast() })
}

/// A count that the caller may decline with null. It starts at 0.
pub(super) unsafe fn counter<'a>(name: &str, pointer: *mut usize) -> Outcome<Option<&'a mut usize>> {
    // SAFETY: valid by the module's contract.
    Ok(if pointer.is_null() { None } else { Some(unsafe { output(name, pointer) }?.write(0)) })
}

pub(super) unsafe fn array<'a, T>(name: &str, pointer: *const T, count: usize) -> Outcome<&'a [T]> {
    check_array(name, pointer, count)?;
    // SAFETY: checked above, and valid by the module's contract.
    Ok(if count == 0 { &[] } else { unsafe { slice::from_raw_parts(pointer, count) } })
}

/// A buffer that is written and never read.
pub(super) unsafe fn array_mut<'a, T>(name: &str, pointer: *mut T, count: usize) -> Outcome<&'a mut [T]> {
    check_array(name, pointer, count)?;
    // SAFETY: checked above, and valid by the module's contract.
    Ok(if count == 0 { &mut [] } else { unsafe { slice::from_raw_parts_mut(pointer, count) } })
}

unsafe fn text_bytes<'a>(name: &str, pointer: *const c_char) -> Outcome<&'a [u8]> {
    check(name, pointer)?;
    // SAFETY: checked above, and NUL-terminated by the module's contract.
    let bytes = unsafe { CStr::from_ptr(pointer) }.to_bytes();
    if bytes.len() > LONGEST_TEXT {
        return Err(Failure::invalid(format!("{name} has {} bytes; give at most {LONGEST_TEXT}", bytes.len())));
    }
    Ok(bytes)
}

pub(super) unsafe fn text<'a>(name: &str, pointer: *const c_char) -> Outcome<&'a str> {
    // SAFETY: valid by the module's contract.
    let bytes = unsafe { text_bytes(name, pointer) }?;
    str::from_utf8(bytes).map_err(|_| Failure::invalid(format!("{name} is \"{}\"; give UTF-8", bytes.escape_ascii())))
}

pub(super) unsafe fn file_path<'a>(pointer: *const c_char) -> Outcome<&'a Path> {
    // SAFETY: valid by the module's contract.
    Ok(Path::new(OsStr::from_bytes(unsafe { text_bytes("path", pointer) }?)))
}

/// The path of a `row_folder` field, which may be null.
pub(super) unsafe fn row_folder(pointer: *const c_char) -> Outcome<Option<PathBuf>> {
    // SAFETY: valid by the module's contract.
    (!pointer.is_null()).then(|| Ok(unsafe { file_path(pointer) }?.to_owned())).transpose()
}

/// Hands a new object to the caller, or null if `make` fails.
pub(super) unsafe fn hand_over<T>(name: &str, pointer: *mut *mut T, make: impl FnOnce() -> Outcome<T>) -> Outcome {
    // SAFETY: valid by the module's contract.
    let handle = unsafe { output(name, pointer) }?.write(ptr::null_mut());
    *handle = Box::into_raw(Box::new(make()?));
    Ok(())
}

/// Frees what [`hand_over`] gave out, or does nothing with null.
pub(super) unsafe fn free<T>(pointer: *mut T) {
    guard(|| {
        if !pointer.is_null() {
            // SAFETY: it came from `Box::into_raw`, and the caller gives it up.
            drop(unsafe { Box::from_raw(pointer) });
        }
        Ok(())
    });
}

/// An array for the caller to read. An empty slice's own address is a made-up small number, which Go's garbage
/// collector takes for corruption, and null may not be given to `memcpy`.
pub(super) fn lend<T>(values: &[T]) -> *const T {
    static NOTHING: u64 = 0;
    const { assert!(align_of::<T>() <= align_of::<u64>()) };
    if values.is_empty() { (&raw const NOTHING).cast() } else { values.as_ptr() }
}

/// Text in a struct's fixed field, cut at a character if it is too long.
pub(super) fn fixed_text<const N: usize>(text: &str) -> [c_char; N] {
    let end = (0..N).rfind(|&end| text.is_char_boundary(end)).unwrap_or(0);
    std::array::from_fn(|at| if at < end { text.as_bytes()[at] as c_char } else { 0 })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fixed_text_always_ends_in_nul_and_splits_no_character() {
        assert_eq!(fixed_text::<4>("ab").map(|byte| byte as u8), *b"ab\0\0");
        assert_eq!(fixed_text::<4>("abcdef").map(|byte| byte as u8), *b"abc\0");
        assert_eq!(fixed_text::<4>("abé").map(|byte| byte as u8), *b"ab\0\0");
    }
}
