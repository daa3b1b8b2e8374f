//! The threads of a solver.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::{ThreadPool, ThreadPoolBuilder};

/// The calling thread and its helpers, which are started when first needed.
pub struct Threads {
    /// 0 means one a core.
    threads: usize,
    helpers: OnceLock<Option<ThreadPool>>,
}

impl Threads {
    pub fn new(threads: usize) -> Self {
        Threads { threads, helpers: OnceLock::new() }
    }

    /// None if the caller works alone, as it also does when no thread can be started.
    fn helpers(&self) -> Option<&ThreadPool> {
        let start = || {
            let cores = || std::thread::available_parallelism().map_or(1, usize::from);
            let helpers =
                Some(if self.threads == 0 { cores() } else { self.threads } - 1).filter(|&count| count > 0)?;
            ThreadPoolBuilder::new().num_threads(helpers).thread_name(|index| format!("solver-{index}")).build().ok()
        };
        self.helpers.get_or_init(start).as_ref()
    }

    /// The results of `job` for 0 to `count`, in that order. The calling thread works alone unless the jobs are `long`
    /// enough to pay for waking another.
    pub fn map<T: Send + Sync>(&self, long: bool, count: usize, job: impl Fn(usize) -> T + Sync) -> Vec<T> {
        let Some(helpers) = long.then(|| self.helpers()).flatten() else { return (0..count).map(job).collect() };
        let (results, next): (Vec<_>, _) = ((0..count).map(|_| OnceLock::new()).collect(), AtomicUsize::new(0));
        let work = || {
            while let index = next.fetch_add(1, Ordering::Relaxed)
                && index < count
            {
                results[index].get_or_init(|| job(index));
            }
        };
        // The caller works too and starts at once, because waking a helper takes a good part of a small solve.
        helpers.in_place_scope(|scope| {
            (0..helpers.current_num_threads().min(count.saturating_sub(1))).for_each(|_| scope.spawn(|_| work()));
            work();
        });
        results.into_iter().filter_map(OnceLock::into_inner).collect()
    }
}
