//! Structs that carry their size, so that fields can be added for ever.
//!
//! An older caller's struct is shorter than ours: the fields that it lacks keep their defaults, and are never written.
//! A newer caller's is longer: the fields that we lack must be zero, which is why a new field's zero must always mean
//! the old behaviour. New fields go at the end, and leave no padding.

use std::{ptr, slice};

use super::call::{Failure, Outcome, guard};
use super::pointers::check;
use super::status::{GRAND_UNSUPPORTED, grand_status_t};

/// A larger size is taken for a struct that was never initialised.
const LARGEST: usize = 4096;

/// # Safety
///
/// The type must be `repr(C)`, start with `struct_size: usize`, have no padding, and be valid for any bits.
pub(super) unsafe trait Growing: Copy {
    /// The call that initialises it.
    const INIT: &str;

    /// Its size in the release that introduced it, on a 64-bit machine. It never changes.
    const FIRST_SIZE: usize;

    fn defaults() -> Self {
        zeroed()
    }
}

pub(super) fn zeroed<T: Growing>() -> T {
    // SAFETY: valid for any bits, by the trait's contract.
    unsafe { std::mem::zeroed() }
}

#[cfg(not(target_pointer_width = "64"))]
compile_error!("the layouts of the C structs are fixed for 64-bit machines");

/// The body of an `_init` function.
pub(super) unsafe fn init<T: Growing>(name: &str, pointer: *mut T, size: usize) -> grand_status_t {
    guard(|| {
        check(name, pointer)?;
        if !is_plausible::<T>(size) {
            return Err(Failure::invalid(format!("size is {size}; give {} the sizeof of the struct", T::INIT)));
        }
        // SAFETY: the caller says that it has `size` bytes.
        unsafe { store(pointer, size, T::defaults()) };
        Ok(())
    })
}

/// Copies the caller's struct over our defaults.
pub(super) unsafe fn read<T: Growing>(name: &str, pointer: *const T) -> Outcome<T> {
    // SAFETY: by the header's rules it is a struct of this type, of the size that it gives.
    let bytes = unsafe { slice::from_raw_parts(pointer.cast::<u8>(), size_given(name, pointer)?) };
    let (known, unknown) = bytes.split_at(bytes.len().min(size_of::<T>()));
    if let Some(at) = unknown.iter().position(|&byte| byte != 0) {
        let (offset, version) = (known.len() + at, env!("CARGO_PKG_VERSION"));
        let message = format!("{name} sets a field at byte {offset}, which GrAND {version} lacks; upgrade the library");
        return Err(Failure::new(GRAND_UNSUPPORTED, message));
    }
    let mut value = T::defaults();
    // SAFETY: `known` is no longer than a `T`, which is valid for any bits.
    unsafe { ptr::copy_nonoverlapping(known.as_ptr(), (&raw mut value).cast(), known.len()) };
    Ok(value)
}

/// [`read`], where null asks for the defaults.
pub(super) unsafe fn read_or_defaults<T: Growing>(name: &str, pointer: *const T) -> Outcome<T> {
    // SAFETY: passed on from the caller.
    if pointer.is_null() { Ok(T::defaults()) } else { unsafe { read(name, pointer) } }
}

/// Fills as much of the caller's struct as both sides know. `make` runs only if the struct passes the checks.
pub(super) unsafe fn fill<T: Growing>(name: &str, pointer: *mut T, make: impl FnOnce() -> Outcome<T>) -> Outcome {
    // SAFETY: by the header's rules it is a struct of this type, of the size that it gives.
    unsafe { store(pointer, size_given(name, pointer)?, make()?) };
    Ok(())
}

fn is_plausible<T: Growing>(size: usize) -> bool {
    const { assert!(T::FIRST_SIZE <= size_of::<T>()) };
    (T::FIRST_SIZE..=LARGEST).contains(&size) && size.is_multiple_of(align_of::<T>())
}

unsafe fn size_given<T: Growing>(name: &str, pointer: *const T) -> Outcome<usize> {
    check(name, pointer)?;
    // SAFETY: every release's struct starts with its size.
    let size = unsafe { pointer.cast::<usize>().read() };
    if is_plausible::<T>(size) {
        return Ok(size);
    }
    Err(Failure::invalid(format!("{name}->struct_size is {size}; call {} on the struct first", T::INIT)))
}

unsafe fn store<T: Growing>(pointer: *mut T, size: usize, value: T) {
    // SAFETY: the caller has `size` aligned bytes, which is at least the size field, and no more are written.
    unsafe {
        pointer.cast::<u8>().write_bytes(0, size);
        ptr::copy_nonoverlapping((&raw const value).cast::<u8>(), pointer.cast(), size.min(size_of::<T>()));
        pointer.cast::<usize>().write(size);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A struct of some later release, whose last field its first callers did not have.
    #[derive(Clone, Copy, Debug, PartialEq)]
    #[repr(C)]
    struct Grown([usize; 3]);

    // SAFETY: plain words, of which the first is the size.
    unsafe impl Growing for Grown {
        const INIT: &str = "grown_init";
        const FIRST_SIZE: usize = 16;

        fn defaults() -> Self {
            Self([0, 1, 2])
        }
    }

    #[test]
    fn nothing_past_an_older_callers_struct_is_read_or_written() {
        let mut memory = Grown([99; 3]);
        // SAFETY: the memory is a whole struct.
        unsafe {
            assert_eq!(init("grown", &raw mut memory, 16), 0);
            assert_eq!(memory, Grown([16, 1, 99]));
            memory.0[1] = 5;
            assert_eq!(read("grown", &raw const memory).unwrap(), Grown([16, 5, 2]));
            fill("grown", &raw mut memory, || Ok(Grown([0, 7, 8]))).unwrap();
            assert_eq!(memory, Grown([16, 7, 99]));
        }
    }
}
