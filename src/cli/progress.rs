//! Shows on a terminal how far long work has come.

use std::io::{self, IsTerminal};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use optimizer::estimate::FitProgress;

/// Work that ends sooner shows no progress.
pub const QUIET: Duration = Duration::from_secs(1);
/// How often progress is shown from then on.
pub const PROGRESS_PERIOD: Duration = Duration::from_millis(200);
const PARTS: f64 = 1000.0;

/// Shows the share of a `fit` that is done.
pub fn with_bar<T>(fit: impl FnOnce(&FitProgress) -> T) -> T {
    let progress = &FitProgress::default();
    let update = |bar: &ProgressBar| {
        let (fitted, users) = progress.users();
        bar.set_message(format!("{fitted} of {users} users"));
        bar.set_position((progress.share() * PARTS) as u64);
    };
    shown("fitting {wide_bar} {percent:>3} %  {msg}", update, || fit(progress))
}

/// Shows what is being `done` and for how long, where its end cannot be foreseen.
pub fn with_clock<T>(done: impl Fn() -> String + Send, work: impl FnOnce() -> T) -> T {
    shown("{msg}: {elapsed}", move |bar| bar.set_message(done()), work)
}

fn shown<T>(template: &str, update: impl Fn(&ProgressBar) + Send, work: impl FnOnce() -> T) -> T {
    if !io::stderr().is_terminal() {
        return work();
    }
    let (is_working, ended) = mpsc::channel::<()>();
    let show = move || {
        let goes_on_after = |wait| ended.recv_timeout(wait) == Err(RecvTimeoutError::Timeout);
        if !goes_on_after(QUIET) {
            return;
        }
        let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
        let bar = ProgressBar::new(PARTS as u64).with_style(style).with_elapsed(QUIET);
        while goes_on_after(PROGRESS_PERIOD) {
            update(&bar);
        }
        bar.finish_and_clear();
    };
    std::thread::scope(|scope| {
        // With no thread to spare, the work goes on unseen.
        let _ = std::thread::Builder::new().name("progress".into()).spawn_scoped(scope, show);
        let _ends_with_the_work = is_working;
        work()
    })
}
