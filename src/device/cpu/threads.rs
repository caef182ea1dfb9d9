//! The one thread pool of the process.
//!
//! The caller always works too, so a job finishes even when the pool is busy with other handles, and a job of one task
//! never leaves the caller's thread. Tasks take no lock of an index.

use std::sync::atomic::{AtomicPtr, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rayon::{ThreadPool, ThreadPoolBuilder};

/// How long a caller that has run out of tasks waits awake for its helpers. Being woken costs about as much.
const SPIN: Duration = Duration::from_micros(200);

/// A pool and the process that made it. A forked child inherits the pool but not its threads.
struct Shared {
    process: u32,
    pool: Option<ThreadPool>,
}

/// Replaced with no lock, since a fork could leave one held for ever. What it has pointed at is never freed.
static SHARED: AtomicPtr<Shared> = AtomicPtr::new(std::ptr::null_mut());

/// The count of cores that the process may use.
pub fn cores() -> usize {
    static CORES: once_cell::race::OnceNonZeroUsize = once_cell::race::OnceNonZeroUsize::new();
    CORES.get_or_init(|| std::thread::available_parallelism().unwrap_or(std::num::NonZeroUsize::MIN)).get()
}

/// The pool of this process, or `None` if the system gives no threads.
fn pool() -> Option<&'static ThreadPool> {
    let process = std::process::id();
    loop {
        let current = SHARED.load(Ordering::Acquire);
        // SAFETY: the pointer is null or a box that was published below and is never freed.
        if let Some(shared) = unsafe { current.as_ref() }.filter(|shared| shared.process == process) {
            return shared.pool.as_ref();
        }
        let builder = ThreadPoolBuilder::new().num_threads(cores()).thread_name(|index| format!("grand-{index}"));
        let fresh = Box::into_raw(Box::new(Shared { process, pool: builder.build().ok() }));
        if SHARED.compare_exchange(current, fresh, Ordering::AcqRel, Ordering::Acquire).is_err() {
            // SAFETY: another thread won, so this box was never shared.
            drop(unsafe { Box::from_raw(fresh) });
        }
    }
}

/// Runs `work` on each task, on at most `threads` threads, in no fixed order.
pub fn for_each<T>(threads: usize, tasks: impl ExactSizeIterator<Item = T> + Send, work: impl Fn(T) + Sync) {
    let helpers = threads.min(tasks.len()).saturating_sub(1);
    let tasks = Mutex::new(tasks);
    let next = || tasks.lock().next();
    on_threads(helpers, &|| {
        while let Some(task) = next() {
            work(task);
        }
    });
}

fn on_threads(helpers: usize, drain: &(dyn Fn() + Sync)) {
    let Some(pool) = (helpers > 0).then(pool).flatten() else {
        return drain();
    };
    if rayon::current_thread_index().is_some() {
        // While it waits, a worker of the caller's own rayon pool takes up that pool's other jobs, which might call the
        // index whose lock it holds. Waiting for a plain thread only blocks.
        return std::thread::scope(|scope| {
            if std::thread::Builder::new().spawn_scoped(scope, || on_threads(helpers, drain)).is_err() {
                drain();
            }
        });
    }
    let helpers = helpers.min(pool.current_num_threads());
    let running = AtomicUsize::new(helpers);
    pool.in_place_scope(|scope| {
        for _ in 0..helpers {
            scope.spawn(|_| {
                drain();
                running.fetch_sub(1, Ordering::Relaxed);
            });
        }
        drain();
        let since = Instant::now();
        while running.load(Ordering::Relaxed) > 0 && since.elapsed() < SPIN {
            std::hint::spin_loop();
        }
    });
}
