//! Estimating one user, or all of a base station's side by side.

use std::sync::atomic::AtomicBool;

use super::array::pooling;
use super::fitted_user::FittedUser;
use super::input::error::EstimateError;
use super::input::progress::{FitProgress, Watch};
use super::input::sounding::Sounding;
use super::prediction::Estimate;
use crate::kernels::on_all_cores;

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
    let mut outcomes = on_all_cores(soundings.len(), |index| {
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
