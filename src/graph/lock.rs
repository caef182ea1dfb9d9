//! A reader-writer lock whose writer does not hold up quick readers while it waits for a slow one.

use std::time::{Duration, Instant};

use parking_lot::{RwLock, RwLockReadGuard, RwLockWriteGuard};

/// New readers are kept out for this long at a time, or for this share of the writer's wait so far if that is more. So
/// the writer gets in at last, and a reader waits for a small part of what the slow one takes.
const LEAST_PATIENCE: Duration = Duration::from_micros(250);
const PATIENCE_SHARE: u32 = 40;

/// See the module.
#[derive(Default)]
pub struct YieldingLock<T>(RwLock<T>);

impl<T> YieldingLock<T> {
    /// A free lock.
    pub fn new(value: T) -> Self {
        Self(RwLock::new(value))
    }

    /// Shares the value.
    pub fn read(&self) -> RwLockReadGuard<'_, T> {
        self.0.read()
    }

    /// Takes the value for this thread alone.
    pub fn write(&self) -> RwLockWriteGuard<'_, T> {
        self.0.try_write().unwrap_or_else(|| {
            let since = Instant::now();
            loop {
                let patience = LEAST_PATIENCE.max(since.elapsed() / PATIENCE_SHARE);
                if let Some(guard) = self.0.try_write_for(patience) {
                    return guard;
                }
                std::thread::sleep(patience);
            }
        })
    }

    /// Whether any thread holds it.
    pub fn is_locked(&self) -> bool {
        self.0.is_locked()
    }

    /// The value of a lock that is not shared.
    pub fn get_mut(&mut self) -> &mut T {
        self.0.get_mut()
    }

    /// The value.
    pub fn into_inner(self) -> T {
        self.0.into_inner()
    }
}
