//! The order of work on the GPU.
//!
//! A search or a read takes a channel, and waits for its work before it returns. Plans and commits all go on one other
//! channel, the writer's, and return at once unless they bring data back or change what searches return. So an insert is
//! one chain of launches that the host does not interrupt, and it runs beside searches and never behind them.
//!
//! Searches see what the writer has finished, through a [`View`]. Lists may change under them, as on the CPU. A thread
//! that searches after its own writes first waits for those, so that one caller always gets the same answers.

use std::mem::ManuallyDrop;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;

use super::Cuda;
use super::call::{Call, View};
use super::channel::{Channel, Role};
use super::memory::Lease;
use crate::Result;
use crate::device::cpu::this_thread;

/// The writer waits before a primitive if that gives back more scratch than this.
const MOST_SPENT: usize = 128 << 20;

/// The writer's work that may not be done yet.
#[derive(Default)]
struct Pending {
    channel: Option<Channel>,
    /// All its scratch, that of the plans that callers hold included: they may drop one while a commit still reads it.
    leases: Vec<Arc<Lease>>,
    view: View,
}

#[derive(Default)]
pub struct Queue {
    pending: Mutex<Pending>,
    /// The last thread to leave work pending, or 0.
    queued_by: AtomicUsize,
    finished: Mutex<View>,
}

impl Cuda {
    /// Runs `work` on a channel of its own, and waits for all that it queued.
    pub(super) fn read<T>(&self, work: impl FnOnce(&mut Call<'_>) -> Result<T>) -> Result<T> {
        let _current = self.gpu.enter()?;
        self.catch_up()?;
        let channel = ManuallyDrop::new(self.gpu.channels.take(Role::Reader)?);
        let mut call = Call { cuda: self, channel, leases: Vec::new(), view: self.queue.finished.lock().clone() };
        let value = work(&mut call)?;
        call.wait().map(|()| value)
    }

    /// Runs `work` on the writer's channel, and leaves what it queued to finish.
    pub(super) fn write<T>(&self, work: impl FnOnce(&mut Call<'_>) -> Result<T>) -> Result<T> {
        let _current = self.gpu.enter()?;
        let mut pending = self.queue.pending.lock();
        let channel =
            ManuallyDrop::new(pending.channel.take().map_or_else(|| self.gpu.channels.take(Role::Writer), Ok)?);
        let mut call =
            Call { cuda: self, channel, leases: std::mem::take(&mut pending.leases), view: pending.view.clone() };
        let spent = call.leases.iter().filter(|lease| Arc::strong_count(lease) == 1).map(|lease| lease.bytes());
        let ready = if call.channel.is_idle() || spent.sum::<usize>() > MOST_SPENT { call.wait() } else { Ok(()) };
        let value = ready.and_then(|()| work(&mut call));
        match value {
            Ok(_) => pending.view = call.view.clone(),
            Err(_) => call.channel.recover(),
        }
        let channel;
        (channel, pending.leases) = call.suspend();
        if channel.is_idle() {
            self.gpu.channels.give_back(channel);
            // The old view's buffers are let go after its lock is.
            let _old = std::mem::replace(&mut *self.queue.finished.lock(), pending.view.clone());
            self.queue.queued_by.store(0, Relaxed);
            pending.leases.retain(|lease| Arc::strong_count(lease) > 1);
        } else {
            pending.channel = Some(channel);
            self.queue.queued_by.store(this_thread(), Relaxed);
        }
        value
    }

    /// Waits for the writer's work.
    pub(super) fn wait_for_writes(&self) -> Result<()> {
        if self.queue.queued_by.load(Relaxed) == 0 { Ok(()) } else { self.write(|call| call.wait()) }
    }

    /// Waits for the writer's work if this thread queued it.
    pub(super) fn catch_up(&self) -> Result<()> {
        if self.queue.queued_by.load(Relaxed) == this_thread() { self.wait_for_writes() } else { Ok(()) }
    }

    /// Changes the view of a device that nobody else uses, and that has no work pending.
    pub(super) fn change_view(&mut self, change: impl Fn(&mut View)) {
        change(&mut self.queue.pending.get_mut().view);
        change(self.queue.finished.get_mut());
    }
}

impl Drop for Cuda {
    fn drop(&mut self) {
        if self.wait_for_writes().is_err() {
            // In a forked child, the channel cannot be given back or destroyed.
            std::mem::forget(self.queue.pending.get_mut().channel.take());
        }
    }
}
