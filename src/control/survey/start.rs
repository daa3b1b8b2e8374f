//! What a survey begins with, once it is known which slides can take part.

use std::sync::Arc;

use message::Refusal;
use optimizer::estimate::Measurement;
use optimizer::survey::{MAX_POINTS, StepLimits, Survey};

use super::measured::EarlierStep;
use super::members::Members;
use super::method::Method;
use super::request::Asked;
use super::run::SurveyRun;
use super::scan::{CheckedPoints, Scan};
use crate::control::mount::restricted;
use crate::control::notes::ModelNote;
use crate::control::testbed::Testbed;

impl<C: Clone + PartialEq> SurveyRun<C> {
    /// Leaves out the users that have no position. `earlier` is None unless it was asked for, and could be read.
    pub(super) fn start(
        &mut self,
        asked: Asked,
        earlier: Option<Vec<EarlierStep>>,
        testbed: &mut Testbed<C>,
    ) -> Result<Method, Refusal> {
        let (surveyed, admission) = (self.setup.scene().users.len(), self.config.solver.admission);
        self.members = Members::gather(&self.cell, surveyed, &self.notes, admission, testbed)?;
        match asked {
            Asked::Scan(points) => self.start_scan(points, earlier, testbed),
            Asked::Survey(limits) => {
                self.leave_out_the_lost(testbed);
                Ok(Method::Survey(Box::new(self.start_survey(limits, earlier)?)))
            }
        }
    }

    fn start_scan(
        &mut self,
        points: CheckedPoints,
        earlier: Option<Vec<EarlierStep>>,
        testbed: &mut Testbed<C>,
    ) -> Result<Method, Refusal> {
        self.members.check_all_free(testbed)?;
        let mut scan = Scan::new(self.setup.clone(), points);
        if let Some(earlier) = earlier {
            let first_step = earlier.last().map_or(0, |last| last.step + 1);
            match scan.resume(earlier) {
                Some(recalled) => {
                    (self.steps, Arc::make_mut(&mut self.setup).antennas) = (first_step, scan.antennas());
                    testbed.actions.reply(&self.asker, recalled);
                    let is_complete = scan.open_point().is_none();
                    self.warnings
                        .extend(is_complete.then(|| "this scan was complete, so no point was measured again".into()));
                }
                None => self.warnings.push(
                    "there was no scan of these users, points and frequencies to resume, so this one began anew".into(),
                ),
            }
        }
        Ok(Method::Scan(Box::new(scan)))
    }

    fn leave_out_the_lost(&mut self, testbed: &Testbed<C>) {
        let lost: Vec<String> =
            self.setup.ids().filter(|id| self.members.left_out.iter().any(|user| user.id == *id)).collect();
        for (id, slide) in lost.iter().filter_map(|id| Some((id, self.config.slide_of(id)?))) {
            self.notes.set(id, ModelNote::NotSurveyed(testbed.slides[slide].status.state.name()));
        }
        self.setup = Arc::new(self.setup.without(lost));
    }

    fn start_survey(&mut self, limits: StepLimits, earlier: Option<Vec<EarlierStep>>) -> Result<Survey, Refusal> {
        let reaches: Vec<_> = self.members.all().map(|member| (member.index, member.reach_m())).collect();
        let (problem, subcarriers_hz) = (restricted(&self.cell, &reaches), self.setup.subcarriers_hz.clone());
        let start_m = self.members.moved().iter().map(|member| member.start_m - member.mount.origin_m).collect();
        if self.members.moves_array {
            let survey = Survey::of_array(&problem, subcarriers_hz, limits, start_m);
            return Ok(survey.map_err(|error| Refusal::invalid(error.to_string()))?.reading(self.setup.reads));
        }
        let mut scene = problem.scene().clone();
        let kept = scene.users.split_off(self.members.surveyed.len());
        scene.antennas_m.iter_mut().zip(&self.members.array).for_each(|(at_m, member)| *at_m = member.start_m);
        let fresh = Survey::new(scene, subcarriers_hz, limits, start_m)
            .reading(self.setup.reads)
            .keeping(kept)
            .posed_as(&problem);
        Ok(match earlier {
            Some(earlier) => self.with_earlier(fresh, &earlier),
            None => fresh,
        })
    }

    fn with_earlier(&mut self, fresh: Survey, earlier: &[EarlierStep]) -> Survey {
        let of_users: Vec<_> = self.members.surveyed.iter().map(|member| of_user(earlier, member.index)).collect();
        let unknown: Vec<String> =
            self.setup.ids().zip(&of_users).filter(|(_, own)| own.is_empty()).map(|(id, _)| id).collect();
        if !unknown.is_empty() {
            self.warnings.push(format!(
                "the journal holds no survey of {} at this carrier and these subcarriers, so this one began anew",
                unknown.join(", ")
            ));
        }
        if unknown.len() == of_users.len() {
            return fresh;
        }
        let mut recalled = fresh.clone();
        recalled.recall(of_users).map(|()| recalled).unwrap_or_else(|error| {
            self.warnings.push(format!("the journal's measurements are of no use ({error}), so this began anew"));
            fresh
        })
    }
}

/// A survey would keep only the last rows of a scan, so one with too many points is thinned evenly.
fn of_user(earlier: &[EarlierStep], user: usize) -> Vec<Measurement> {
    let own: Vec<_> = earlier.iter().flat_map(|step| &step.measurements).filter(|(index, _)| *index == user).collect();
    let count = own.len().min(MAX_POINTS);
    (1..=count).map(|kept| own[kept * own.len() / count - 1].1.clone()).collect()
}
