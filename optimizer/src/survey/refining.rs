//! Measuring what the models propose, and ending on a placement that is confirmed.

use super::array::choice::VisitedRows;
use super::choice::{Eligible, Visited};
use super::error::SurveyError;
use super::evidence::{Evidence, Status};
use super::fault::Fault;
use super::placement::{Measured, Placement};
use super::proposal::{Proposal, Search};
use super::state::{Progress, Survey};
use super::step::Step;
use crate::channel::Point;
use crate::estimate::ENOUGH_POINTS;
use crate::solver::{Reason, Solver, Unserved};

/// A refinement must promise this much.
const USEFUL_REFINEMENT_DB: f64 = 0.02;
/// A combination of points must beat the best whole step by this much, since it is the best of many more.
const COMBINATION_MARGIN_DB: f64 = 0.1;
/// The placement that is being confirmed is given up for one that is better by more than this, which noise seldom is.
const SWITCHING_MARGIN_DB: f64 = 0.3;
/// The steps that it takes to confirm a placement: three measurements in a row, of which the first and last agree.
const STEPS_TO_CONFIRM: usize = 3;
/// A place that has not repeated after so many measurements will not.
const MOST_REPEATS: usize = 10;

impl Survey {
    /// Picks the next placement to measure, or the one to end on. `last` is the proposal that was just measured.
    pub(super) fn refine(
        &mut self,
        first_step: usize,
        last: Option<Proposal>,
        search: &Search,
        solver: &mut Solver,
    ) -> Result<(), SurveyError> {
        let (steps, steps_each) = (self.steps(), self.rig.lag() + 1);
        // Half of the steps are kept for closing, unless the sounding was so short that the models need them all.
        let is_sounded = self.fewest_points() >= ENOUGH_POINTS + steps - first_step;
        let left =
            self.steps_left().saturating_sub(if is_sounded { self.budget.refinements / 2 } else { 0 }) / steps_each;
        let is_doubtful = |user: &Evidence| !user.statuses[user.all().len() - 1].is_used();
        if left > 0 && last.is_some() && self.evidence.iter().any(is_doubtful) {
            // Either somebody passed by, or the model is wrong just where it matters.
            self.measure_next(self.standing_m().to_vec());
            return Ok(());
        }

        // Starting where the last proposal ended keeps the measurements near one placement, where they add up.
        let start_m = last.as_ref().map(|last| &last.positions_m[..]);
        let proposal = search.propose(solver, start_m, self.standing_m())?;
        self.inseparable.clone_from(&proposal.inseparable);
        let visited = self.visited(search, Eligible::Believed);
        let (best, is_mixed) = self.best_of(&*visited);
        let is_hopeful = match &last {
            None => left > 0 || proposal.promised.beats(&best.score, USEFUL_REFINEMENT_DB),
            Some(last) => {
                // With one step left, expect the model to fall short of its promise as it did the last time.
                let shortfall_db = visited.best_step(steps - 1..steps).score.cost_db - last.promised.cost_db;
                let doubt_db = if self.steps_left() == 1 && is_mixed { shortfall_db.max(0.0) } else { 0.0 };
                proposal.promised.beats(&best.score, USEFUL_REFINEMENT_DB + doubt_db)
            }
        };
        if left == 0 || !is_hopeful {
            self.has_run_out |= is_hopeful;
            self.progress = Progress::Closing { first_step, target_m: best.positions_m };
            return Ok(());
        }
        let mut positions_m = proposal.positions_m.clone();
        if self.steps_left() == 1 {
            // The last chance to find out whether these users are heard at all.
            for (index, _) in self.evidence.iter().enumerate().filter(|(_, user)| user.may_be_only_noise()) {
                positions_m[index] = best.positions_m[index];
            }
        }
        (0..steps_each).for_each(|_| self.measure_next(positions_m.clone()));
        self.progress = Progress::Refining { first_step, last: Some(proposal) };
        Ok(())
    }

    /// Checks the rig, and measures the origin and then `target_m` until each is confirmed or no step is left.
    pub(super) fn close(&mut self, first_step: usize, mut target_m: Vec<Point>, search: &Search) {
        let (left, lag) = (self.steps_left(), self.rig.lag());
        let is_checked = self.rig.check_from.is_some_and(|first| first >= first_step) || lag > 0;
        if !is_checked && (left > 1 || (left == 1 && self.is_newest_step_at(&target_m))) {
            return self.begin_check();
        }
        let is_origin_open = |user: &Evidence| needs_confirming(user, user.origin_index(), user.origin_m);
        // The origin also shows how far a gain has drifted by the end.
        let has_use = matches!(self.rig.fault, None | Some(Fault::Gain { .. }));
        if has_use && left > STEPS_TO_CONFIRM && self.evidence.iter().any(is_origin_open) {
            return self.measure_next(self.stood_m[0].clone());
        }

        // After a lasting change, old and new measurements cannot be compared.
        if left > STEPS_TO_CONFIRM + lag && self.evidence.iter().all(|user| user.changed_at.is_none()) {
            let visited = self.visited(search, Eligible::Believed);
            let best = self.best_of(&*visited).0;
            if visited.at(&target_m).is_some_and(|target| best.score.beats(&target.score, SWITCHING_MARGIN_DB)) {
                target_m = best.positions_m;
            }
        }
        // The target was chosen for looking good, and its points may be old. So it is measured afresh, and last.
        let is_open = |(user, &at_m): (&Evidence, &Point)| needs_confirming(user, user.current_at(at_m), at_m);
        let is_settled = self.is_newest_step_at(&target_m)
            && !self.evidence.iter().zip(&target_m).any(is_open)
            && !self.needs_averaging(&target_m, search);
        let is_on_its_way =
            self.stood_m.iter().rev().take(lag).take_while(|at_m| self.are_same_places(at_m, &target_m));
        if !is_settled && left + is_on_its_way.count() > lag && left > 0 {
            self.measure_next(target_m.clone());
        } else {
            let visited = self.visited(search, Eligible::Current);
            let positions_m = visited.at(&target_m).unwrap_or_else(|| self.best_of(&*visited).0).positions_m;
            self.ahead.push_back(Step::Finish { positions_m });
        }
        self.progress = Progress::Closing { first_step, target_m };
    }

    /// Whether noise keeps a user unserved at `target_m`, which the mean of more measurements has less of.
    fn needs_averaging(&self, target_m: &[Point], search: &Search) -> bool {
        let is_within_error = |unserved: &Unserved| matches!(unserved.reason, Reason::WithinError { served: 1.., .. });
        self.stood_m.iter().filter(|at_m| self.are_same_places(at_m, target_m)).count() < MOST_REPEATS
            && self
                .conclude(target_m, &search.lenient)
                .is_ok_and(|solution| solution.unserved.iter().any(is_within_error))
    }

    fn is_newest_step_at(&self, positions_m: &[Point]) -> bool {
        self.are_same_places(&self.stood_m[(self.steps() - 1).saturating_sub(self.rig.lag())], positions_m)
    }

    fn visited<'a>(&self, search: &'a Search, eligible: Eligible) -> Box<dyn Measured + 'a> {
        if self.cell.array_scene().is_some() {
            let may_mix = eligible == Eligible::Believed && self.steps_left() > 0;
            return Box::new(VisitedRows::new(search, &self.evidence, eligible, may_mix));
        }
        let problem = search.problem_without(&self.inseparable);
        Box::new(Visited::new(problem, &self.evidence, &self.inseparable, eligible, &search.lenient, search.interrupt))
    }

    /// The best placement measured, and whether it mixes steps.
    fn best_of(&self, visited: &dyn Measured) -> (Placement, bool) {
        let whole = visited.best_step(0..self.steps());
        let mixed = visited.improved(whole.clone());
        if mixed.score.beats(&whole.score, COMBINATION_MARGIN_DB) { (mixed, true) } else { (whole, false) }
    }
}

/// Whether another measurement at `place_m` may still confirm or replace the one of this `index`.
fn needs_confirming(user: &Evidence, index: Option<usize>, place_m: Point) -> bool {
    let there =
        user.all()[user.first_current()..].iter().filter(|measured| user.is_same_place(measured.position_m, place_m));
    (1..MOST_REPEATS).contains(&there.count()) && index.is_none_or(|index| user.statuses[index] != Status::Confirmed)
}
