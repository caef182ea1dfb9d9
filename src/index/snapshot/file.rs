//! Snapshots as files. Errors name the path.

use std::fs::{self, File, Metadata};
use std::io::{self, BufWriter, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::io_failure;
use crate::Result;

/// Calls `parse` with the file's contents, and with their length unless it is a pipe or a device.
pub(super) fn read<T>(path: &Path, parse: impl FnOnce(&mut dyn Read, Option<u64>) -> Result<T>) -> Result<T> {
    let parsed = File::open(path).map_err(|cause| io_failure("opening the file", cause)).and_then(|mut file| {
        let len = file.metadata().ok().filter(Metadata::is_file).map(|metadata| metadata.len());
        parse(&mut file, len)
    });
    parsed.map_err(|error| error.in_file(path))
}

/// Gives the file at `path` the contents that `write` makes, or leaves it as it was.
pub(super) fn replace(path: &Path, write: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
    let replaced = match fs::metadata(path) {
        // A rename would put a plain file in the place of a pipe or a device. A folder fails to open.
        Ok(old) if !old.is_file() => File::create(path)
            .map_err(|cause| io_failure("opening the file", cause))
            .and_then(|file| write(&mut BufWriter::new(file))),
        // A link goes on pointing at the snapshot.
        old => by_rename(&fs::canonicalize(path).unwrap_or_else(|_| path.to_owned()), old.ok(), write),
    };
    replaced.map_err(|error| error.in_file(path))
}

fn by_rename(path: &Path, old: Option<Metadata>, write: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let mut draft = Draft::create(folder).map_err(|cause| io_failure("creating a file in its folder", cause))?;
    if let Some(old) = old {
        // Some file systems have no permissions to keep.
        _ = draft.file.set_permissions(old.permissions());
    }
    write(&mut BufWriter::new(&draft.file))?;
    draft.file.sync_all().map_err(|cause| io_failure("syncing the snapshot", cause))?;
    fs::rename(&draft.path, path).map_err(|cause| io_failure("renaming the snapshot into place", cause))?;
    draft.renamed = true;
    match File::open(folder).and_then(|folder| folder.sync_all()) {
        // Some file systems cannot sync a folder, and need not.
        Err(cause) if cause.kind() != io::ErrorKind::InvalidInput => Err(io_failure("syncing its folder", cause)),
        _ => Ok(()),
    }
}

/// A new file that is removed again unless it was renamed.
struct Draft {
    path: PathBuf,
    file: File,
    renamed: bool,
}

impl Draft {
    fn create(folder: &Path) -> io::Result<Self> {
        static DRAFTS: AtomicU64 = AtomicU64::new(0);
        loop {
            let path = folder.join(format!(".grand-{}-{}.tmp", std::process::id(), DRAFTS.fetch_add(1, Relaxed)));
            match File::create_new(&path) {
                Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => {}
                created => return created.map(|file| Self { path, file, renamed: false }),
            }
        }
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
