//! Sharing jobs out among threads.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::{ThreadPool, ThreadPoolBuilder};

/// A solver's calling thread and its helpers, which are started when first needed.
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
        // The caller works too and starts at once, because waking a helper takes a good part of a small solve.
        shared_out(count, job, |work| {
            helpers.in_place_scope(|scope| {
                (0..helpers.current_num_threads().min(count.saturating_sub(1))).for_each(|_| scope.spawn(|_| work()));
                work();
            });
        })
    }
}

/// The results of `job` for 0 to `count`, in that order, made on all cores.
///
/// The threads end with the call, so a process may fork afterwards. If none can be started, the caller works alone.
pub fn on_all_cores<T: Send + Sync>(count: usize, job: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let threads = if count > 1 { cores().min(count) } else { 1 };
    shared_out(count, job, |work| {
        std::thread::scope(|scope| {
            for _ in 1..threads {
                let _ = std::thread::Builder::new().name("estimator".into()).spawn_scoped(scope, work);
            }
            work();
        });
    })
}

/// Gives `run` a function that takes jobs until none is left, which any number of threads may call at once.
fn shared_out<T: Send + Sync>(
    count: usize,
    job: impl Fn(usize) -> T + Sync,
    run: impl FnOnce(&(dyn Fn() + Sync)),
) -> Vec<T> {
    let (results, next): (Vec<_>, _) = ((0..count).map(|_| OnceLock::new()).collect(), AtomicUsize::new(0));
    run(&|| {
        while let index = next.fetch_add(1, Ordering::Relaxed)
            && index < count
        {
            results[index].get_or_init(|| job(index));
        }
    });
    results.into_iter().filter_map(OnceLock::into_inner).collect()
}

fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}
