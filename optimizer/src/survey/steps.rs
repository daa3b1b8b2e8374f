//! Deciding a survey's next step.

use std::sync::atomic::{AtomicBool, Ordering};

use super::error::SurveyError;
use super::evidence::{Evidence, Status};
use super::fault::Fault;
use super::proposal::Search;
use super::recall;
use super::rig::{Check, Verdict};
use super::state::{Progress, Survey};
use super::step::Step;
use super::tour::Window;
use crate::estimate::Reads;
use crate::solver::Solver;

impl Survey {
    /// What to do next. This fits models and searches, so it can take a while; setting `interrupt` ends it.
    /// Until something is recorded, asking again gives the same step.
    ///
    /// # Errors
    ///
    /// If it was interrupted, or if the solver cannot take this kind of scene with its settings.
    pub fn next_step(&mut self, solver: &mut Solver, interrupt: &AtomicBool) -> Result<Step, SurveyError> {
        if !self.is_decided && (self.ahead.is_empty() || self.rig.is_checking) {
            // An interruption must change nothing, so a copy decides. It shares the measurements.
            let mut next = self.clone();
            let decided = next.decide(solver, interrupt);
            if interrupt.load(Ordering::Relaxed) {
                return Err(SurveyError::Interrupted);
            }
            decided?;
            *self = Survey { is_decided: true, ..next };
        }
        Ok(self.ahead[0].clone())
    }

    fn decide(&mut self, solver: &mut Solver, interrupt: &AtomicBool) -> Result<(), SurveyError> {
        if let (Some(first), true) = (self.rig.check_from, self.rig.is_checking) {
            self.continue_check(first);
        }
        while self.ahead.is_empty() && !interrupt.load(Ordering::Relaxed) {
            let is_recalling = matches!(self.progress, Progress::Recalling);
            if self.reads == Reads::GainDb {
                if is_recalling {
                    self.check_recalled()
                } else {
                    self.search_gains(interrupt)
                }
                continue;
            }
            // Earlier measurements are judged on their own model, before fresh ones are mixed in.
            if self.steps() == 0 || !is_recalling {
                self.refit(interrupt);
            }
            self.recognise_power_readings();
            if self.reads == Reads::GainDb || !self.ahead.is_empty() {
                continue;
            }
            // Every model counts, good or not, since a proposal is measured before it is believed.
            let scene = self.scene_of(|user, _| Some(user.estimate().filter(|_| !user.is_only_noise())?.paths.clone()));
            let search = Search::new(self.cell.clone(), scene, self.evidence.len(), solver, interrupt);
            match self.progress.clone() {
                Progress::Recalling => self.check_recalled(),
                Progress::Sounding { earlier } => self.sound(earlier, &search, solver)?,
                Progress::Refining { first_step, last } => self.refine(first_step, last, &search, solver)?,
                Progress::Closing { first_step, target_m } => self.close(first_step, target_m, &search),
            }
        }
        Ok(())
    }

    /// Measures another place of the check that began with the step `first`, or acts on its verdict.
    fn continue_check(&mut self, first: usize) {
        // The placement needs a step after the check.
        let may_go_on = self.steps_left() > usize::from(self.first_refinement().is_some());
        let (fault, users) = match Check::new(&self.evidence, first).verdict(may_go_on) {
            Verdict::Revisit(step) => return self.measure_next(self.stood_m[step].clone()),
            Verdict::Sound => (None, Vec::new()),
            Verdict::Faulty(fault, users) => (Some(fault), users),
        };
        // The earlier check had more steps to go by, and the later one more time to see a drift.
        let is_named = |fault: &Fault| *fault != Fault::Unsteady;
        (self.rig.is_checking, self.rig.fault) = (false, fault.filter(is_named).or(self.rig.fault).or(fault));
        for index in users {
            let user = &mut self.evidence[index];
            if let Some(Fault::StaleBuffers { depth }) = fault {
                let recalled = user.recalled;
                user.rewrite(|all| {
                    let sources_m = self.stood_m.iter().map(|stood_m| stood_m[index]);
                    all[recalled + depth..].iter_mut().zip(sources_m).for_each(|(read, at_m)| read.position_m = at_m);
                    (recalled, depth)
                });
            } else {
                user.changed_at = Some(user.recalled + first);
                user.statuses[user.recalled + first..].fill(Status::Unconfirmed);
                user.vote();
            }
        }
        self.budget.allow_slow_refinements(self.rig.lag() + 1);
    }

    /// Measures another recalled place, or keeps or discards each user's recalled measurements.
    fn check_recalled(&mut self) {
        let (step, may_go_on) = (self.steps(), self.steps_left() > 0);
        let holds = |user: &Evidence| if user.recalled == 0 { Some(true) } else { recall::holds(user, may_go_on) };
        let Some(verdicts) = self.evidence.iter().map(holds).collect::<Option<Vec<bool>>>().filter(|_| step > 0) else {
            let place_m = |(user, window): (&Evidence, &Window)| {
                recall::next_place_m(user).filter(|_| step > 0).unwrap_or_else(|| window.point_m(step))
            };
            return self.measure_next(self.evidence.iter().zip(&self.windows).map(place_m).collect());
        };
        for (index, user) in self.evidence.iter_mut().enumerate().filter(|(_, user)| user.recalled > 0) {
            if verdicts[index] {
                recall::adopt(user);
                self.windows[index].cover(user.all().iter().map(|measured| measured.position_m));
            } else {
                recall::discard(user);
                self.discarded.push(index);
            }
        }
        self.progress = Progress::Sounding { earlier: None };
    }
}
