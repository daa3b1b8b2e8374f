//! Deciding a survey's next step.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::choice::{Score, Visited};
use super::evidence::Evidence;
use super::tour::tour;
use super::{Progress, Stage, Step, Survey, SurveyError, without_error};
use crate::channel::{Point, Scene};
use crate::estimate::{ENOUGH_POINTS, Sounding, estimate_all};
use crate::solver::{Admission, Settings, SolveError, Solver};

/// Points before the first fit. Fewer than this seldom determine anything.
const FIRST_TOUR: usize = 8;
/// Each later tour adds a third to the points, and at least this many.
const LEAST_TOUR: usize = 4;
/// More points have stopped helping when the placement made without the last tour loses less than this.
/// The one made with it loses less again, and the refinements win back most of the rest.
const USEFUL_TOUR_DB: f64 = 0.5;
/// From this many points on, a tour that lowers the models' mean error by less than `STALLED_DB` ends the sounding too.
/// Before that, a model may stay useless for a while and then become good at once.
const PATIENT_POINTS: usize = 48;
const STALLED_DB: f64 = 0.3;
/// A model this good can be carried over twice the distance.
const WIDENING_ERROR_DB: f64 = -15.0;
/// A refinement must promise this much.
const USEFUL_REFINEMENT_DB: f64 = 0.02;
/// A combination of points must beat the best whole step by this much, since it is the best of many more.
const COMBINATION_MARGIN_DB: f64 = 0.1;

/// A placement on the model.
#[derive(Clone, Debug)]
pub struct ModelPlacement {
    positions_m: Vec<Point>,
    promised: Score,
    /// The mean error of the models that it was made on.
    error_db: f64,
}

impl Survey {
    /// What to do next. This fits models and searches, so it can take a while; setting `interrupt` ends it.
    /// Until something is recorded, asking again gives the same step.
    ///
    /// # Errors
    ///
    /// If it was interrupted, or if the solver cannot take this kind of scene with its settings.
    pub fn next_step(&mut self, solver: &mut Solver, interrupt: &AtomicBool) -> Result<Step, SurveyError> {
        while self.ahead.is_empty() {
            let mut next = self.clone();
            next.refit(interrupt);
            let decided = match next.progress.clone() {
                Progress::Sounding { proposal } => next.sound(proposal, solver, interrupt),
                Progress::Refining { first_step, proposal } => next.refine(first_step, proposal, solver, interrupt),
            };
            if interrupt.load(Ordering::Relaxed) {
                return Err(SurveyError::Interrupted);
            }
            decided?;
            *self = next;
        }
        Ok(self.ahead[0].clone())
    }

    #[inline(never)]
    fn refit(&mut self, interrupt: &AtomicBool) {
        if self.fitted_steps == self.steps() {
            return;
        }
        let sounding = |(user, window): (&Evidence, &super::Window)| Sounding {
            region_m: Some(window.bounds_m()),
            ..user.sounding.clone()
        };
        let soundings: Vec<Sounding> = self.evidence.iter().zip(&self.windows).map(sounding).collect();
        for (user, fit) in self.evidence.iter_mut().zip(estimate_all(&soundings, interrupt)) {
            user.fit = Some(fit.map(Arc::new));
        }
        self.fitted_steps = self.steps();
    }

    /// Plans another tour, or ends the sounding. `earlier` was proposed before the last tour.
    #[inline(never)]
    fn sound(
        &mut self,
        earlier: Option<ModelPlacement>,
        solver: &mut Solver,
        interrupt: &AtomicBool,
    ) -> Result<(), SurveyError> {
        let (steps, left) = (self.steps(), self.points.saturating_sub(self.steps()));
        let proposal = (steps > 0 && left > 0).then(|| self.propose(None, solver, interrupt)).transpose()?;
        let change = earlier.as_ref().zip(proposal.as_ref());
        let has_stalled = steps >= PATIENT_POINTS
            && change.is_some_and(|(earlier, now)| earlier.error_db - now.error_db < STALLED_DB);
        let has_helped = change.is_none_or(|(earlier, now)| {
            let stale = Score::at(&self.search_scene(), &earlier.positions_m, &lenient(solver));
            now.promised.beats(&stale, USEFUL_TOUR_DB)
        });
        let movable = self.evidence.iter().zip(&self.windows).filter(|(_, window)| !window.is_point());
        let is_modelled = movable.into_iter().all(|(user, _)| user.is_modelled() || user.is_only_noise());
        let has_widened = left >= LEAST_TOUR && !has_stalled && self.widen_windows();
        // On fewer points, one more path found in a refinement would make the final model untrusted.
        if left == 0 || has_stalled || (steps >= ENOUGH_POINTS && is_modelled && !has_helped && !has_widened) {
            self.progress = Progress::Refining { first_step: steps, proposal: None };
            return Ok(());
        }
        let count = if steps == 0 { FIRST_TOUR } else { LEAST_TOUR.max(steps / 3) }.min(left);
        let repeat = (steps > FIRST_TOUR && self.needs_repeat()).then(|| self.standing_m.clone());
        let numbers = steps + usize::from(repeat.is_some())..steps + count;
        let stops = repeat.into_iter().chain(tour(&self.windows, numbers, &self.standing_m));
        self.ahead = stops.map(|positions_m| Step::Measure { stage: Stage::Sounding, positions_m }).collect();
        self.progress = Progress::Sounding { proposal };
        Ok(())
    }

    fn widen_windows(&mut self) -> bool {
        let mut has_widened = false;
        for (user, window) in self.evidence.iter().zip(&mut self.windows) {
            if window.can_widen() && user.trusted().is_some_and(|model| model.model_error_db < WIDENING_ERROR_DB) {
                window.widen();
                has_widened = true;
            }
        }
        has_widened
    }

    fn needs_repeat(&self) -> bool {
        self.evidence.iter().any(Evidence::needs_repeat)
    }

    /// Picks the next placement to measure, or the one to end on. `last` is the proposal that was just measured.
    #[inline(never)]
    fn refine(
        &mut self,
        first_step: usize,
        last: Option<ModelPlacement>,
        solver: &mut Solver,
        interrupt: &AtomicBool,
    ) -> Result<(), SurveyError> {
        let (steps, scene, settings) = (self.steps(), self.search_scene(), lenient(solver));
        let left = (first_step + self.refinements).saturating_sub(steps);
        let visited = Visited::new(&scene, &self.evidence, &settings, interrupt);
        let whole = visited.best_step(0..steps);
        let mixed = visited.improve(whole.clone());
        let is_mixed = mixed.score.beats(&whole.score, COMBINATION_MARGIN_DB);
        let best = if is_mixed { mixed } else { whole };
        // Starting where the last proposal ended keeps the measurements near one placement, where they add up.
        let start_m = last.as_ref().map(|last| &last.positions_m[..]);
        let proposal = (left > 0).then(|| self.propose(start_m, solver, interrupt)).transpose()?;
        let is_hopeful = |proposal: &ModelPlacement| match &last {
            None => steps == first_step,
            Some(last) => {
                // With one step left, expect the model to fall short of its promise as it did the last time.
                let shortfall_db = visited.best_step(steps - 1..steps).score.power_dbm - last.promised.power_dbm;
                let doubt_db = if left == 1 && is_mixed { shortfall_db.max(0.0) } else { 0.0 };
                proposal.promised.beats(&best.score, USEFUL_REFINEMENT_DB + doubt_db)
            }
        };
        let mut proposal = proposal.filter(is_hopeful);
        if let (Some(proposal), 1) = (&mut proposal, left) {
            // The last chance to find out whether these users are heard at all.
            for (index, _) in self.evidence.iter().enumerate().filter(|(_, user)| user.may_be_only_noise()) {
                proposal.positions_m[index] = best.positions_m[index];
            }
        }
        let measure = |positions_m| Step::Measure { stage: Stage::Refining, positions_m };
        self.ahead.push_back(match &proposal {
            Some(proposal) => measure(proposal.positions_m.clone()),
            // Its points may be old, and were chosen for looking good, so a spare step measures it afresh.
            None if left > 0 && last.is_some() && (is_mixed || self.needs_repeat()) => measure(best.positions_m),
            None => Step::Finish { positions_m: best.positions_m },
        });
        self.progress = Progress::Refining { first_step, proposal };
        Ok(())
    }

    /// The best placement on the model. A user that it cannot serve stays where it stands.
    fn propose(
        &self,
        start_m: Option<&[Point]>,
        solver: &mut Solver,
        interrupt: &AtomicBool,
    ) -> Result<ModelPlacement, SurveyError> {
        let scene = self.search_scene();
        let errors_db = self.evidence.iter().filter_map(Evidence::estimate).map(|model| model.model_error_db);
        let error_db = errors_db.sum::<f64>() / self.evidence.len() as f64;
        let mut proposal =
            ModelPlacement { positions_m: self.standing_m.clone(), promised: Score::default(), error_db };
        match solver.solve(&scene, start_m, interrupt) {
            Ok(solution) => {
                solution.served.iter().for_each(|served| proposal.positions_m[served.user] = served.position_m);
                proposal.promised = Score::of(&scene, &solution);
            }
            Err(SolveError::Infeasible(_)) => {}
            Err(error) => return Err(error.into()),
        }
        Ok(proposal)
    }

    /// Every model, good or not, since a proposal is measured before it is believed.
    fn search_scene(&self) -> Scene {
        let mut scene = self.scene_of(|user| user.estimate().filter(|_| !user.is_only_noise()));
        for user in &mut scene.users {
            user.paths = Arc::new(without_error((*user.paths).clone()));
        }
        Scene { outage: None, ..scene }
    }
}

/// Placements that serve only some users must still be told apart.
fn lenient(solver: &Solver) -> Settings {
    let mut settings = solver.settings().clone();
    settings.admission = Admission::AsMany;
    settings
}
