//! The tours over the windows, and when they end.

use super::budget::POINTS_PER_WINDOW;
use super::error::SurveyError;
use super::evidence::{Evidence, Status};
use super::proposal::{Proposal, Search};
use super::state::{Progress, Survey};
use super::step::{Stage, Step};
use super::tour::{Window, shortened};
use crate::channel::Point;
use crate::estimate::ENOUGH_POINTS;
use crate::solver::Solver;

/// Points before the first fit. Fewer than this seldom determine anything.
const FIRST_TOUR: usize = 8;
/// Each later tour adds a third to the points, and at least this many.
const LEAST_TOUR: usize = 4;
/// More points have stopped helping when the placement made without the last tour loses less than this.
/// The one made with it loses less again, and the refinements win back most of the rest.
const USEFUL_TOUR_DB: f64 = 0.5;
/// A tour that lowers the models' mean error by less than this ends the sounding too, once a window has had its points.
/// Before that, a model may stay useless for a while and then become good at once.
const STALLED_DB: f64 = 0.3;
/// A model worse than this can hide a better placement, so it gets more points for as long as they improve it.
const ROUGH_MODEL_DB: f64 = -15.0;
/// How far a window's side grows once its model is better than so many dB. Plane waves hold over twice the distance. The
/// curved waves of a room leave a larger error, and need new points nearer to the old.
const WIDENINGS: [(f64, f64); 2] = [(-25.0, 2.0), (-10.0, 1.5)];
/// With fewer refinements there is no step among them to check the rig.
const REFINEMENTS_TO_CHECK: usize = 2;

impl Survey {
    /// Plans another tour, or ends the sounding. `earlier` was proposed before the last tour, on models of that error.
    pub(super) fn sound(
        &mut self,
        earlier: Option<(Proposal, f64)>,
        search: &Search,
        solver: &mut Solver,
    ) -> Result<(), SurveyError> {
        let (steps, left, points) = (self.steps(), self.steps_left(), self.fewest_points());
        let is_needed = steps > 0 && (left > 0 || earlier.is_some());
        let proposal = is_needed.then(|| search.propose(solver, None, self.standing_m())).transpose()?;
        let error_db = self.mean_error_db();
        // Earlier measurements that hold may be all that is needed.
        let is_all_recalled = !self.has_toured && self.movable().all(|user| user.recalled > 0);
        let (has_helped, has_improved) = match (&earlier, &proposal) {
            (Some((earlier, earlier_error_db)), Some(now)) => (
                now.promised.beats(&search.score(&earlier.positions_m), USEFUL_TOUR_DB),
                earlier_error_db - error_db >= STALLED_DB,
            ),
            _ => (!is_all_recalled, !is_all_recalled),
        };
        let has_stalled = points >= self.patient_points() && !has_improved;
        // On fewer points, one more path found in a refinement would make the final model untrusted.
        let is_modelled =
            points >= ENOUGH_POINTS && self.movable().all(|user| user.is_modelled() || user.is_only_noise());
        let has_widened = (is_all_recalled || !has_stalled) && self.widen_windows(left);
        let is_rough = self.movable().filter_map(Evidence::trusted).any(|model| model.model_error_db > ROUGH_MODEL_DB);
        let is_done = !has_widened && (has_stalled || (is_modelled && !has_helped && !(is_rough && has_improved)));
        let needs_check = self.rig.check_from.is_none() && steps > 0;
        let is_last_chance = needs_check && self.budget.refinements < REFINEMENTS_TO_CHECK;
        if left == 0 || is_done {
            if left > 0 && is_last_chance {
                self.begin_check();
            } else {
                self.has_run_out = !is_done && self.movable().next().is_some();
                self.progress = Progress::Refining { first_step: steps, last: None };
            }
            return Ok(());
        }

        // A model may fail because of the rig, which is better known early.
        let is_unexplained = points > FIRST_TOUR && self.movable().any(|user| user.predictive().is_none());
        let count = if points < FIRST_TOUR { FIRST_TOUR - points } else { LEAST_TOUR.max(points / 3) }.min(left);
        let checks_first = needs_check && (is_unexplained || (is_last_chance && count == left));
        self.plan_tour(count - usize::from(checks_first), checks_first);
        if checks_first {
            self.begin_check();
        }
        // A fit to so few points takes what it cannot explain for noise. If no later step will show the real noise,
        // the last one repeats the one before it.
        let is_whole_survey = steps == 0 && count == left && self.budget.refinements < REFINEMENTS_TO_CHECK;
        if is_whole_survey && (2..FIRST_TOUR).contains(&count) {
            self.ahead[count - 1] = self.ahead[count - 2].clone();
        }
        // A wider window has a larger error and other placements, so it is not compared with the last.
        self.progress = Progress::Sounding { earlier: proposal.filter(|_| !has_widened).map(|now| (now, error_db)) };
        Ok(())
    }

    fn movable(&self) -> impl Iterator<Item = &Evidence> {
        self.evidence.iter().zip(&self.windows).filter(|(_, window)| !window.is_point()).map(|(user, _)| user)
    }

    /// How many measurements each user that moves has at least.
    pub(super) fn fewest_points(&self) -> usize {
        self.movable().map(|user| user.all().len()).min().unwrap_or(self.steps())
    }

    fn patient_points(&self) -> usize {
        (POINTS_PER_WINDOW as f64 * self.windows.iter().map(Window::growth).fold(1.0, f64::max).sqrt()) as usize
    }

    fn mean_error_db(&self) -> f64 {
        let errors_db = self.evidence.iter().filter_map(Evidence::estimate).map(|model| model.model_error_db);
        errors_db.sum::<f64>() / self.evidence.len() as f64
    }

    /// Widens the windows whose models are good, if the steps that are `left` can fill them. Tells whether any was.
    fn widen_windows(&mut self, left: usize) -> bool {
        let mut has_widened = false;
        for (user, window) in self.evidence.iter().zip(&mut self.windows) {
            let Some(model) = user.trusted().filter(|_| left >= LEAST_TOUR.max(user.all().len() / 3)) else { continue };
            if let Some(&(_, factor)) = WIDENINGS.iter().find(|(error_db, _)| model.model_error_db < *error_db) {
                has_widened |= window.widen(factor);
            }
        }
        has_widened
    }

    /// Puts a tour of `count` stops ahead. It measures each user's outliers again, and otherwise new places.
    fn plan_tour(&mut self, count: usize, from_origin: bool) {
        let places_m = |(user, window): (&Evidence, &Window)| {
            let is_doubtful = |&index: &usize| user.statuses[index] == Status::Outlier && !user.is_repeated(index);
            let doubtful = (user.recalled..user.all().len()).filter(is_doubtful).take(count / 2);
            let mut places_m: Vec<Point> =
                doubtful.map(|index| window.bounds_m().clamp(user.all()[index].position_m)).collect();
            let measured_m = user.all().iter().map(|measured| measured.position_m).collect();
            places_m.extend(window.new_points_m(measured_m, count - places_m.len(), user.recalled > 0));
            places_m
        };
        let places_m: Vec<Vec<Point>> = self.evidence.iter().zip(&self.windows).map(places_m).collect();
        let mut stops: Vec<Vec<Point>> =
            (0..count).map(|stop| places_m.iter().map(|of_user| of_user[stop]).collect()).collect();
        // The origin comes first, so that the last check of the rig spans the whole survey.
        let origin = (self.steps() == 0).then(|| stops.remove(0));
        let start_m =
            origin.as_deref().unwrap_or_else(|| if from_origin { &self.stood_m[0] } else { self.standing_m() });
        let stops = shortened(stops, start_m);
        let measure = |positions_m| Step::Measure { stage: Stage::Sounding, positions_m };
        self.has_toured = true;
        self.ahead = origin.into_iter().chain(stops).map(measure).collect();
    }
}
