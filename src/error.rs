//! The one error type of every layer.

/// The result of a fallible call.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, for a program to act on. Each kind is one status of the C ABI.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An argument or option makes no sense: a wrong length, an unknown name, the id -1.
    InvalidArgument,
    /// A vector holds NaN or infinity, or is so long that its distances would overflow.
    InvalidVector,
    /// An id is already live, or stands twice in one batch.
    DuplicateId,
    /// An id is not in the index.
    NotFound,
    /// A fixed limit was passed: dimensions, k, degree or slots.
    LimitExceeded,
    /// The index holds the most vectors that its owner allowed.
    Full,
    /// Host or device memory ran out.
    OutOfMemory,
    /// The device cannot be used: no driver, an old one, no such GPU.
    DeviceUnavailable,
    /// The device failed during a call.
    DeviceFault,
    /// The device or the process state does not allow this call.
    Unsupported,
    /// The caller's progress callback asked to stop.
    Cancelled,
    /// Reading or writing failed. [`Error::errno`] has the cause.
    Io,
    /// The bytes are not a snapshot.
    NotASnapshot,
    /// The snapshot, or the log of a durable index, ends early.
    SnapshotTruncated,
    /// The snapshot, or the log of a durable index, fails a checksum or contradicts itself.
    SnapshotDamaged,
    /// The snapshot was saved by a later release, in a format that this one does not know.
    SnapshotTooNew,
    /// A bug in the library.
    Internal,
}

/// A failure, with a message for people and the count of rows that a write applied before it.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
    applied: usize,
    errno: Option<i32>,
}

impl Error {
    /// An error that left the index unchanged.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into(), applied: 0, errno: None }
    }

    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// How many rows a write applied before it stopped: the first of an insert or upsert, or the first live ids of a
    /// delete.
    pub fn applied(&self) -> usize {
        self.applied
    }

    /// The system's number for the cause of an [`ErrorKind::Io`], such as `ENOENT` or `ENOSPC`, if it gave one.
    pub fn errno(&self) -> Option<i32> {
        self.errno
    }

    /// A failed system call. `action` says what it was for.
    pub(crate) fn io(action: &str, cause: std::io::Error) -> Self {
        let kind = if cause.raw_os_error() == Some(libc::ENOMEM) { ErrorKind::OutOfMemory } else { ErrorKind::Io };
        Self { errno: cause.raw_os_error(), ..Self::new(kind, format!("{action} failed: {cause}")) }
    }

    /// The same failure, with what follows from it.
    pub(crate) fn and(self, consequence: &str) -> Self {
        Self { message: format!("{}; {consequence}", self.message), ..self }
    }

    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::InvalidArgument, message)
    }

    /// The same failure, in a write that had applied some of its rows.
    pub(crate) fn after(self, applied: usize, total: usize) -> Self {
        Self { message: format!("{}; {applied} of {total} rows were applied", self.message), applied, ..self }
    }

    /// The same failure, with the name of the file that it concerns.
    pub(crate) fn in_file(self, path: &std::path::Path) -> Self {
        Self { message: format!("{}: {}", path.display(), self.message), ..self }
    }
}

impl From<std::collections::TryReserveError> for Error {
    fn from(cause: std::collections::TryReserveError) -> Self {
        Self::new(ErrorKind::OutOfMemory, format!("host memory ran out: {cause}"))
    }
}
