//! The cores that the helper threads may use. A host may pin its own threads, which must not confine the helpers for good.

use std::thread::JoinHandle;

/// A set of cores.
#[derive(Clone, Default, PartialEq)]
pub struct Cores([u64; 16]);

impl Cores {
    /// Adds the cores of another set, and returns whether any was new.
    pub fn add(&mut self, other: &Self) -> bool {
        let before = self.clone();
        self.0.iter_mut().zip(other.0).for_each(|(word, other)| *word |= other);
        *self != before
    }

    /// How many threads keep these cores busy, within the CPU quota of the process.
    pub fn count(&self) -> usize {
        let cores = self.0.iter().map(|word| word.count_ones() as usize).sum::<usize>();
        quota().min(cores).max(1)
    }
}

#[cfg(target_os = "linux")]
impl Cores {
    /// Those of the calling thread and of the main one.
    pub fn allowed() -> Self {
        let mut cores = Self::of(0);
        cores.add(&Self::of(std::process::id() as libc::pid_t));
        cores
    }

    /// Lets a thread run on these cores.
    pub fn give_to(&self, thread: &JoinHandle<()>) {
        use std::os::unix::thread::JoinHandleExt;
        // SAFETY: a thread whose handle is held has a valid id, and the size is that of the set.
        unsafe { libc::pthread_setaffinity_np(thread.as_pthread_t() as _, size_of::<Self>(), self.0.as_ptr().cast()) };
    }

    fn of(thread: libc::pid_t) -> Self {
        let mut cores = Self::default();
        // SAFETY: the size is that of the set.
        let known = unsafe { libc::sched_getaffinity(thread, size_of::<Self>(), cores.0.as_mut_ptr().cast()) } == 0;
        if known { cores } else { Self::all() }
    }

    fn take(&self) {
        // SAFETY: the size is that of the set.
        unsafe { libc::sched_setaffinity(0, size_of::<Self>(), self.0.as_ptr().cast()) };
    }
}

#[cfg(not(target_os = "linux"))]
impl Cores {
    /// All, where threads are not pinned.
    pub fn allowed() -> Self {
        Self::all()
    }

    /// Does nothing, where threads are not pinned.
    pub fn give_to(&self, _: &JoinHandle<()>) {}

    fn take(&self) {}
}

impl Cores {
    fn all() -> Self {
        Self([u64::MAX; 16])
    }
}

/// The parallelism that the standard library reports to a thread that is not pinned.
fn quota() -> usize {
    static QUOTA: once_cell::race::OnceNonZeroUsize = once_cell::race::OnceNonZeroUsize::new();
    let unpinned = || {
        Cores::all().take();
        std::thread::available_parallelism().ok()
    };
    let ask = || std::thread::Builder::new().spawn(unpinned).ok().and_then(|asker| asker.join().ok()?).ok_or(());
    QUOTA.get_or_try_init(ask).map_or(1, usize::from)
}
