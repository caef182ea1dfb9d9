//! Clocks, the system's counts for this process, and its cache of files.

use std::fs::File;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};
use std::time::Instant;

use crate::Result;

/// The seconds that `work` takes, and its result.
pub fn timed<T>(work: impl FnOnce() -> grand::Result<T>) -> Result<(f64, T)> {
    let start = Instant::now();
    let result = work()?;
    Ok((start.elapsed().as_secs_f64(), result))
}

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// The number after `name` in a file of `/proc/self`.
pub fn count(file: &str, name: &str) -> Result<f64> {
    let text = std::fs::read_to_string(Path::new("/proc/self").join(file))?;
    let number = text.split_whitespace().skip_while(|&word| word != name).nth(1);
    Ok(number.ok_or_else(|| format!("/proc/self/{file} has no {name}"))?.parse()?)
}

/// The bytes of resident memory that no file backs.
pub fn anonymous_bytes() -> Result<f64> {
    // The benchmark's own batches would otherwise stay in the heap.
    #[cfg(target_env = "gnu")]
    // SAFETY: it only gives free memory back.
    unsafe {
        libc::malloc_trim(0)
    };
    Ok(count("status", "RssAnon:")? * 1024.0)
}

/// Drops the cached pages of a file that is synced and not mapped.
pub fn evict(path: &Path) -> Result {
    let file = File::open(path)?;
    // SAFETY: advice on an open file changes no memory.
    match unsafe { libc::posix_fadvise(file.as_raw_fd(), 0, 0, libc::POSIX_FADV_DONTNEED) } {
        0 => Ok(()),
        errno => Err(std::io::Error::from_raw_os_error(errno).into()),
    }
}

/// A folder that is removed with its contents.
pub struct Scratch(pub PathBuf);

impl Scratch {
    pub fn new() -> Result<Self> {
        let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("storage-{}", std::process::id()));
        std::fs::create_dir_all(&path)?;
        Ok(Self(path))
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        _ = std::fs::remove_dir_all(&self.0);
    }
}
