//! Replacing a file so that, whatever happens, it holds its old contents or all of the new ones.

use std::fs::{self, File, Metadata};
use std::io::{self, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::device::rowstore::{is_temporary, temporary};
use crate::{Error, Result};

/// The disk is set to work after each this many bytes, so that little is left for a sync to wait for.
const WRITE_BEHIND: u64 = 1 << 20;

/// The next contents of a file, beside it under another name. Unless it is renamed, it is removed again.
pub(in crate::index) struct Draft {
    /// Locked, which tells other saves that its process lives.
    file: File,
    len: u64,
    path: PathBuf,
    target: PathBuf,
    renamed: bool,
}

impl Draft {
    /// An empty draft of the file that `path` leads to, with that file's owner and permissions.
    pub fn of(path: &Path) -> Result<Self> {
        let target = follow_links(path).map_err(|cause| Error::io("following the link", cause))?;
        let failed = |cause| Error::io("creating a file in its folder", cause);
        // A file has one name this way, and keeps it if the process changes its directory.
        let folder = &fs::canonicalize(folder_of(&target)).map_err(failed)?;
        let name = target.file_name().filter(|_| !target.as_os_str().as_encoded_bytes().ends_with(b"/"));
        let target = folder.join(name.ok_or_else(|| failed(io::Error::from_raw_os_error(libc::ENOENT)))?);
        let old = fs::metadata(&target).ok();
        remove_abandoned(folder);
        let mode = if old.is_some() { 0o600 } else { 0o666 };
        let (path, file) = create(folder, mode).map_err(failed)?;
        if let Some(old) = old {
            // Only root may give a file away, and some file systems have neither owners nor permissions.
            _ = fchown(&file, Some(old.uid()), Some(old.gid())).or_else(|_| fchown(&file, None, Some(old.gid())));
            _ = file.set_permissions(old.permissions());
        }
        Ok(Self { file, len: 0, path, target, renamed: false })
    }

    /// Syncs it and puts it in place.
    pub fn commit(mut self) -> Result<()> {
        self.sync()?;
        self.rename()?;
        sync_folder(self.folder())
    }

    pub fn sync(&self) -> Result<()> {
        self.file.sync_all().map_err(|cause| Error::io("syncing the file", cause))
    }

    pub fn rename(&mut self) -> Result<()> {
        fs::rename(&self.path, &self.target).map_err(|cause| Error::io("renaming the file into place", cause))?;
        self.renamed = true;
        Ok(())
    }

    /// The file that it will replace.
    pub fn target(&self) -> &Path {
        &self.target
    }

    pub fn folder(&self) -> &Path {
        folder_of(&self.target)
    }
}

impl Write for Draft {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = self.file.write(bytes)?;
        write_behind(&self.file, self.len, self.len + count as u64);
        self.len += count as u64;
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if !self.renamed {
            // The error that led here is the one to report.
            _ = fs::remove_file(&self.path);
        }
    }
}

/// Starts writing out the whole steps of a file that has grown from `before` to `after` bytes. It is only advice.
pub(in crate::index) fn write_behind(_file: &File, before: u64, after: u64) {
    let [from, to] = [before, after].map(|len| len / WRITE_BEHIND * WRITE_BEHIND);
    if from < to {
        #[cfg(target_os = "linux")]
        // SAFETY: the call touches no memory.
        unsafe {
            libc::sync_file_range(_file.as_raw_fd(), from as _, (to - from) as _, libc::SYNC_FILE_RANGE_WRITE)
        };
    }
}

/// Makes the names in a folder durable.
pub(in crate::index) fn sync_folder(folder: &Path) -> Result<()> {
    match File::open(folder).and_then(|folder| folder.sync_all()) {
        // Some file systems cannot sync a folder, and need not.
        Err(cause) if cause.kind() != io::ErrorKind::InvalidInput => Err(Error::io("syncing its folder", cause)),
        _ => Ok(()),
    }
}

pub(super) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Takes or releases the lock of an open file, without waiting. The system releases it when its holder ends.
pub(in crate::index) fn set_lock(file: &File, held: bool) -> io::Result<()> {
    // SAFETY: the call touches no memory.
    match unsafe { libc::flock(file.as_raw_fd(), if held { libc::LOCK_EX | libc::LOCK_NB } else { libc::LOCK_UN }) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

/// Where a chain of links ends, whether or not a file is there.
fn follow_links(path: &Path) -> io::Result<PathBuf> {
    const MOST_LINKS: usize = 40;
    let mut path = path.to_owned();
    for _ in 0..=MOST_LINKS {
        let Ok(target) = fs::read_link(&path) else { return Ok(path) };
        path = folder_of(&path).join(target);
    }
    Err(io::Error::from_raw_os_error(libc::ELOOP))
}

fn create(folder: &Path, mode: u32) -> io::Result<(PathBuf, File)> {
    loop {
        let (path, file) = temporary(folder, mode)?;
        // Until it is locked, another save may take it for abandoned. Where there are no locks, none does.
        let taken = set_lock(&file, true).is_err_and(|cause| cause.kind() == io::ErrorKind::WouldBlock);
        if !taken && file.metadata().map_or(true, |about| about.nlink() > 0) {
            return Ok((path, file));
        }
    }
}

/// Removes the drafts of saves that were killed. What cannot be removed stays, and fails nothing.
pub(in crate::index) fn remove_abandoned(folder: &Path) {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        if let Some(process) = is_temporary(&entry.file_name())
            && entry.metadata().is_ok_and(|about| about.is_file() && !may_be_unlocked_and_in_use(process, &about))
            && let Ok(file) = File::open(entry.path())
            && set_lock(&file, true).is_ok()
        {
            _ = fs::remove_file(entry.path());
        }
    }
}

/// Release 1.0 does not lock its drafts, so one that another living process has just written is left alone.
fn may_be_unlocked_and_in_use(process: u32, about: &Metadata) -> bool {
    let is_recent = about.modified().is_ok_and(|at| at.elapsed().map_or(true, |age| age < Duration::from_secs(60)));
    // SAFETY: asking for a process's session changes nothing.
    let lives = i32::try_from(process).is_ok_and(|process| unsafe { libc::getsid(process) } != -1);
    is_recent && lives && process != std::process::id()
}
