//! What a survey has found.

use std::sync::Arc;

use super::error::SurveyError;
use super::evidence::{Evidence, Status};
use super::fault::{Fault, is_of_the_rig};
use super::state::Survey;
use super::step::Step;
use super::tour::Window;
use super::tracking::Tracking;
use crate::channel::{Paths, Point, Region, Scene, User};
use crate::estimate::Warning;
use crate::solver::{Settings, Solution, evaluate};

/// How well one user's channel is known.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct UserFit {
    /// How far a new measurement is expected to lie from the model, relative to its power. None with no model.
    pub error_db: Option<f64>,
    /// What is wrong with the measurements, and the cure.
    pub warnings: Vec<String>,
    /// The part of the user's region that was searched.
    pub searched_m: Region,
}

impl Default for UserFit {
    fn default() -> Self {
        UserFit { error_db: None, warnings: Vec::new(), searched_m: Region::point(Point::zeros()) }
    }
}

/// A user's channel at the place of its measurement of some index.
type PathsAt = fn(&Evidence, usize) -> Paths;

impl Survey {
    /// The powers and combiners for the surveyed users at `positions_m` and the kept ones after them. Each surveyed
    /// user's come from its newest undisturbed measurement there, or from the mean of several if that serves more users.
    ///
    /// # Errors
    ///
    /// If an antenna was never measured where it stands, or the users cannot be served.
    pub fn conclude(&self, positions_m: &[Point], settings: &Settings) -> Result<Solution, SurveyError> {
        let served =
            |solution: &Result<Solution, SurveyError>| solution.as_ref().map_or(0, |solution| solution.served.len());
        let on_newest = self.serve(positions_m, settings, Evidence::paths_at_index);
        if served(&on_newest) == self.scene.users.len() {
            return on_newest;
        }
        let on_mean = self.serve(positions_m, settings, Evidence::mean_paths_at_index);
        if served(&on_mean) > served(&on_newest) { on_mean } else { on_newest }
    }

    fn serve(&self, positions_m: &[Point], settings: &Settings, paths_at: PathsAt) -> Result<Solution, SurveyError> {
        let mut scene = Scene::clone(&self.scene);
        for ((user, evidence), &position_m) in scene.users.iter_mut().zip(&self.evidence).zip(positions_m) {
            *user = self
                .pinned(user, evidence, position_m, paths_at)
                .ok_or(SurveyError::NotMeasuredThere { id: user.id.clone() })?;
        }
        let kept_m = scene.users[self.evidence.len()..].iter().map(|user| user.region_m.min);
        Ok(evaluate(&scene, &positions_m.iter().copied().chain(kept_m).collect::<Vec<_>>(), settings)?)
    }

    /// `user`, held to `position_m` and with the channel that the survey measured there.
    fn pinned(&self, user: &User, evidence: &Evidence, position_m: Point, paths_at: PathsAt) -> Option<User> {
        let index = evidence.newest_at(position_m).filter(|&index| index >= evidence.recalled)?;
        let mut paths = paths_at(evidence, index);
        if let Some(Fault::Gain { .. }) = self.rig.fault {
            // Nothing tells which gain is the true one, and the lowest promises no rate that may be missed.
            let fresh = evidence.repeats.iter().filter(|repeat| repeat.earlier >= evidence.recalled);
            let believed = fresh.filter(|repeat| evidence.statuses[repeat.later].is_used());
            let rise = believed.map(|repeat| repeat.difference.gain()).fold(1.0, f64::max);
            paths.response.gains_mut().iter_mut().for_each(|gain| *gain /= rise);
        }
        Some(User { paths: Arc::new(paths), region_m: Region::point(evidence.all()[index].position_m), ..user.clone() })
    }

    /// The channels as last fitted, each over the part of its region that was searched, and after them the kept users.
    /// A user whose model predicts badly is held where the survey leaves it, with the channel measured there.
    pub fn model(&self) -> Scene {
        self.scene_of(|user, window_m| Some(user.limited(user.trusted()?.paths.clone(), window_m)))
    }

    pub(super) fn scene_of(&self, model: impl Fn(&Evidence, &Region) -> Option<Paths>) -> Scene {
        let resting_m = match self.ahead.front() {
            Some(Step::Finish { positions_m }) => positions_m,
            _ => self.standing_m(),
        };
        let mut scene = Scene::clone(&self.scene);
        for (index, (user, evidence)) in scene.users.iter_mut().zip(&self.evidence).enumerate() {
            let window_m = self.windows[index].bounds_m();
            if let Some(paths) = model(evidence, &window_m) {
                (user.paths, user.region_m) = (Arc::new(paths), window_m);
            } else if let Some(pinned) = self.pinned(user, evidence, resting_m[index], Evidence::paths_at_index) {
                *user = pinned;
            } else if let Some(newest) = evidence.measured_at(resting_m[index]).or(evidence.fresh().last()) {
                *user = evidence.pinned(user, newest);
            }
        }
        scene
    }

    /// Each surveyed user's channel as it was measured at its origin, or at the nearest point of its region. None if it
    /// was not measured there undisturbed, or the rig does not repeat.
    pub fn at_origin(&self) -> Vec<Option<Arc<Paths>>> {
        self.evidence.iter().map(Evidence::at_origin).collect()
    }

    /// Each surveyed user's fit, as of the last [`Survey::next_step`].
    pub fn fits(&self) -> Vec<UserFit> {
        let fit = |(user, window): (&Evidence, &Window)| {
            let searched_m = window.bounds_m();
            let error_db = user.estimate().and_then(|model| user.limited(model.paths.clone(), &searched_m).error_db);
            UserFit { error_db, warnings: user_warnings(user, window, self.rig.fault), searched_m }
        };
        self.evidence.iter().zip(&self.windows).map(fit).collect()
    }

    /// What concerns the whole survey, each with its cure: a fault of the rig, measurements that were left out, and
    /// whatever was cut down.
    pub fn warnings(&self) -> Vec<String> {
        let fault = self.rig.fault.map(|fault| fault.to_string());
        let is_unchecked = self.rig.check_from.is_none() && self.evidence.iter().any(Evidence::needs_repeat);
        let unchecked = (is_unchecked && self.is_finished()).then(|| {
            "too few steps were allowed to check the rig, and no model vouches for it: allow more points or refinements".into()
        });
        let discarded = self.naming(|user| self.discarded.contains(&user)).map(|ids| {
            format!(
                "the earlier measurements of {ids} do not repeat, and were not used: \
                 the room, the radio or a slide's mounting has changed"
            )
        });
        [fault, unchecked, discarded, self.disturbed_steps()].into_iter().flatten().chain(self.cuts()).collect()
    }

    /// Whether the survey has ended because more steps would not have helped, with nothing cut down.
    pub fn has_converged(&self) -> bool {
        self.is_finished() && !self.has_run_out && self.cuts().is_empty()
    }

    /// Follows the channels from here on.
    pub fn tracking(&self) -> Tracking {
        Tracking::new(self.model(), self.evidence.iter().cloned().zip(self.windows.iter().map(Window::bounds_m)))
    }

    fn is_finished(&self) -> bool {
        matches!(self.ahead.front(), Some(Step::Finish { .. }))
    }

    /// The names of the surveyed users that are `chosen` by their index, if there are any.
    fn naming(&self, chosen: impl Fn(usize) -> bool) -> Option<String> {
        let ids = (0..self.evidence.len()).filter(|&user| chosen(user)).map(|user| self.scene.users[user].id.as_str());
        Some(ids.collect::<Vec<_>>().join(", ")).filter(|ids| !ids.is_empty())
    }

    /// An outlier may be the model's failing. Only one that another measurement of its place contradicts is reported.
    fn disturbed_steps(&self) -> Option<String> {
        let was_disturbed = |user: &Evidence, index: usize| match user.statuses[index] {
            Status::Outvoted => true,
            Status::Outlier => user.newest_at(user.all()[index].position_m).is_some_and(|other| {
                user.agreement(index.min(other), index.max(other)).is_some_and(|agreement| agreement.differs())
            }),
            _ => false,
        };
        let steps =
            (0..self.steps()).filter(|step| self.evidence.iter().any(|user| was_disturbed(user, user.recalled + step)));
        let steps = steps.map(|step| step.to_string()).collect::<Vec<_>>().join(", ");
        (!steps.is_empty() && self.rig.fault.is_none_or(|_| self.rig.lag() > 0)).then(|| {
            format!(
                "disturbed measurements were left out, in steps {steps}: \
                 if nobody walked through, look for a gain that jumps or a loose cable"
            )
        })
    }

    fn cuts(&self) -> Vec<String> {
        let narrowed = self.naming(|user| !self.windows[user].is_whole()).map(|ids| {
            format!(
                "only a part of the region of {ids} was searched, the one nearest the origin: \
                 to search elsewhere, set region_m; to search wider, allow more points or average longer"
            )
        });
        let is_cut =
            |user: &Evidence| user.trusted().is_some_and(|model| model.paths.departures.len() > user.most_paths);
        let pruned = self.naming(|user| is_cut(&self.evidence[user])).map(|ids| {
            format!(
                "the models of {ids} were cut to {} paths each, and error_db counts that: \
                 with fewer users or antennas they can be larger",
                self.evidence[0].most_paths
            )
        });
        self.budget.warnings(self.has_run_out).into_iter().chain(narrowed).chain(pruned).collect()
    }
}

fn user_warnings(user: &Evidence, window: &Window, fault: Option<Fault>) -> Vec<String> {
    // The estimator counts only the measurements that it was given, so the survey names the steps itself.
    let is_named = fault.is_some_and(|fault| fault != Fault::Unsteady);
    let is_told =
        |warning: &&Warning| !(matches!(warning, Warning::LeftOut(_)) || (is_named && is_of_the_rig(warning)));
    match &user.fit {
        _ if user.is_only_noise() => {
            vec!["its measurements hold no more signal than noise: check that it sends, or average longer".into()]
        }
        Some(Ok(estimate)) => estimate.warnings.iter().filter(is_told).map(ToString::to_string).collect(),
        Some(Err(error)) if !window.is_point() => vec![error.to_string()],
        _ => Vec::new(),
    }
}
