//! The time to open a cached snapshot, beside that of release 1.0, whose C library builds and loads its own.

use std::ffi::{CStr, CString, c_char, c_void};
use std::os::unix::ffi::OsStrExt;
use std::ptr::{null, null_mut};

use grand::{DeviceChoice, GraphKind, Index, LoadOptions};

use crate::Result;
use crate::data::{BATCH, Data, batches, ids};
use crate::system::{Scratch, median, timed};

type Handle = *mut c_void;

pub fn run(data: &Data, rows: usize, library: &str) -> Result {
    let scratch = Scratch::new()?;
    let (path, old_path) = (scratch.0.join("index.grand"), scratch.0.join("old.grand"));
    let (old, old_name) = (Released::open(library)?, CString::new(old_path.as_os_str().as_bytes())?);
    old.build(data, rows, &old_name)?;
    data.index(&data.options(GraphKind::Vamana), rows)?.save(&path)?;

    let on_cpu = LoadOptions::new().device(DeviceChoice::Cpu);
    let ways = [
        ("a mapped load", &path, on_cpu.clone().mapped(true)),
        ("a load", &path, on_cpu.clone()),
        ("a load on one thread", &path, on_cpu.clone().threads(1)),
        ("a load of format 1", &old_path, on_cpu),
    ];
    let (mut old_seconds, mut seconds) = (Vec::new(), vec![Vec::new(); ways.len()]);
    for _ in 0..3 {
        old_seconds.push(old.time_load(&old_name)?);
        for ((_, path, options), seconds) in ways.iter().zip(&mut seconds) {
            seconds.push(timed(|| Index::load_with(path, options))?.0);
        }
    }
    let old_seconds = median(old_seconds);
    println!("release 1.0 loads in {old_seconds:.3} s");
    for ((name, ..), seconds) in ways.iter().zip(seconds.into_iter().map(median)) {
        println!("{name} takes {seconds:.3} s, 1/{:.1} of it", old_seconds / seconds);
    }
    Ok(())
}

/// The calls of C ABI 1 that are needed here.
struct Released {
    options_init: unsafe extern "C" fn(*mut usize, usize) -> i32,
    create: unsafe extern "C" fn(*const usize, *mut Handle) -> i32,
    insert: unsafe extern "C" fn(Handle, *const i64, *const f32, usize, *const c_void, *mut usize) -> i32,
    save: unsafe extern "C" fn(Handle, *const c_char) -> i32,
    load: unsafe extern "C" fn(*const c_char, *const c_void, *mut Handle) -> i32,
    free: unsafe extern "C" fn(Handle),
}

impl Released {
    fn open(path: &str) -> Result<Self> {
        /// # Safety
        /// `T` is the type of the function.
        unsafe fn find<T>(library: *mut c_void, name: &CStr) -> Result<T> {
            // SAFETY: the caller's promise.
            unsafe { std::mem::transmute_copy::<_, Option<T>>(&libc::dlsym(library, name.as_ptr())) }
                .ok_or_else(|| format!("the library has no {name:?}").into())
        }
        // SAFETY: the library is GrAND's, and the types are those of its header.
        unsafe {
            let library = libc::dlopen(CString::new(path)?.as_ptr(), libc::RTLD_NOW);
            if library.is_null() {
                return Err(CStr::from_ptr(libc::dlerror()).to_string_lossy().into());
            }
            Ok(Self {
                options_init: find(library, c"grand_options_init")?,
                create: find(library, c"grand_index_create")?,
                insert: find(library, c"grand_index_insert")?,
                save: find(library, c"grand_index_save")?,
                load: find(library, c"grand_index_load")?,
                free: find(library, c"grand_index_free")?,
            })
        }
    }

    fn build(&self, data: &Data, rows: usize, path: &CStr) -> Result {
        // A `grand_options_t`, whose second word is the width.
        let (mut options, mut index) = ([0usize; 12], null_mut());
        // SAFETY: each pointer is to as much as the header asks for.
        unsafe {
            succeeded((self.options_init)(options.as_mut_ptr(), size_of_val(&options)))?;
            options[1] = data.dim;
            succeeded((self.create)(options.as_ptr(), &mut index))?;
            for run in batches(rows, BATCH) {
                let (ids, vectors) = (ids(run.clone()), data.rows(run)?);
                succeeded((self.insert)(index, ids.as_ptr(), vectors.as_ptr(), ids.len(), null(), null_mut()))?;
            }
            succeeded((self.save)(index, path.as_ptr()))?;
            (self.free)(index);
        }
        Ok(())
    }

    fn time_load(&self, path: &CStr) -> Result<f64> {
        let mut index = null_mut();
        // SAFETY: each pointer is to as much as the header asks for.
        unsafe {
            let (seconds, status) = timed(|| Ok((self.load)(path.as_ptr(), null(), &mut index)))?;
            (self.free)(index);
            succeeded(status).map(|()| seconds)
        }
    }
}

fn succeeded(status: i32) -> Result {
    if status == 0 { Ok(()) } else { Err(format!("release 1.0 gave the status {status}").into()) }
}
