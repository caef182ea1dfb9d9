//! Turning the driver's codes into errors.

use super::api::{Code, Status};
use crate::{Error, ErrorKind, Result};

/// Gives a driver's code the kind and words of an [`Error`]. `action` completes "the GPU failed to".
pub trait Explain<T> {
    /// For a GPU that is in use.
    fn or_fault(self, action: &str) -> Result<T>;

    /// For a GPU that is being opened.
    fn or_refusal(self, ordinal: usize, action: &str) -> Result<T>;
}

impl<T> Explain<T> for Status<T> {
    fn or_fault(self, action: &str) -> Result<T> {
        self.map_err(|code| {
            let kind = if code == Code::OUT_OF_MEMORY { ErrorKind::OutOfMemory } else { ErrorKind::DeviceFault };
            Error::new(kind, format!("the GPU failed to {action} ({code})"))
        })
    }

    fn or_refusal(self, ordinal: usize, action: &str) -> Result<T> {
        self.map_err(|code| unavailable(format!("GPU {ordinal} failed to {action} ({code})")))
    }
}

pub fn unavailable(reason: String) -> Error {
    Error::new(ErrorKind::DeviceUnavailable, format!("{reason}; the device \"cpu\" works without it"))
}
