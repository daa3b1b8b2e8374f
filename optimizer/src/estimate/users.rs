//! Estimating one user, or all of a base station's side by side.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use super::array::pooling;
use super::fitted_user::FittedUser;
use super::input::error::EstimateError;
use super::input::progress::{FitProgress, Watch};
use super::input::sounding::Sounding;
use super::prediction::Estimate;

/// Estimates one user's channel. Setting `interrupt` from another thread ends it.
///
/// # Errors
///
/// If the measurements are malformed, too large or cannot determine anything. Those that look like noise give an
/// estimate with an error near 0 dB and [`Warning::PoorFit`](crate::estimate::Warning::PoorFit).
pub fn estimate(sounding: &Sounding, interrupt: &AtomicBool) -> Result<Estimate, EstimateError> {
    estimate_all(std::slice::from_ref(sounding), interrupt).swap_remove(0)
}

/// Estimates the users of one base station, on all cores. One user's error does not stop the others.
///
/// What the users' paths show of the base station's antennas makes each estimate better than [`estimate`] would.
pub fn estimate_all(soundings: &[Sounding], interrupt: &AtomicBool) -> Vec<Result<Estimate, EstimateError>> {
    estimate_all_watched(soundings, interrupt, &FitProgress::default())
}

/// [`estimate_all`], which another thread can follow in `progress`.
pub fn estimate_all_watched(
    soundings: &[Sounding],
    interrupt: &AtomicBool,
    progress: &FitProgress,
) -> Vec<Result<Estimate, EstimateError>> {
    estimate_again(soundings, &[], interrupt, progress)
}

/// A user on one frequency waits for the others, to be pooled with them. Any other is finished by its own thread,
/// which also frees its memory.
enum Outcome<'a> {
    ToPool(Box<FittedUser<'a>>),
    Finished(Box<Estimate>),
}

/// The same, with each user's search beginning at its `earlier` estimate from most of the same measurements.
pub(crate) fn estimate_again(
    soundings: &[Sounding],
    earlier: &[Option<&Estimate>],
    interrupt: &AtomicBool,
    progress: &FitProgress,
) -> Vec<Result<Estimate, EstimateError>> {
    progress.begin(soundings.len());
    let watches: Vec<Watch> = soundings.iter().map(|_| Watch::new(interrupt, progress)).collect();
    let mut outcomes = side_by_side(soundings.len(), |index| {
        let user = FittedUser::new(&soundings[index], earlier.get(index).copied().flatten(), &watches[index]);
        let outcome = user.map(|mut user| match user.narrow_field() {
            Some(_) => Outcome::ToPool(Box::new(user)),
            None => Outcome::Finished(Box::new(user.finish())),
        });
        watches[index].count_user();
        outcome
    });
    pooling::pool(outcomes.iter_mut().flatten().filter_map(|outcome| match outcome {
        Outcome::ToPool(user) => user.narrow_field(),
        Outcome::Finished(_) => None,
    }));
    let finished = |outcome| match outcome {
        Outcome::ToPool(user) => user.finish(),
        Outcome::Finished(estimate) => *estimate,
    };
    outcomes.into_iter().map(|outcome| outcome.map(finished)).collect()
}

/// The results of `job` for 0 to `count`, in that order.
///
/// The threads end with the call, so a process may fork afterwards. If none can be started, the caller works alone.
pub(crate) fn side_by_side<T: Send + Sync>(count: usize, job: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let (results, next): (Vec<_>, _) = ((0..count).map(|_| OnceLock::new()).collect(), AtomicUsize::new(0));
    let work = || {
        while let index = next.fetch_add(1, Ordering::Relaxed)
            && index < count
        {
            results[index].get_or_init(|| job(index));
        }
    };
    let threads = if count > 1 { std::thread::available_parallelism().map_or(1, usize::from).min(count) } else { 1 };
    std::thread::scope(|scope| {
        for _ in 1..threads {
            let _ = std::thread::Builder::new().name("estimator".into()).spawn_scoped(scope, work);
        }
        work();
    });
    results.into_iter().filter_map(OnceLock::into_inner).collect()
}
